"""`continuation` without arclength: its points, and what it leaves of the user's solver."""

import itertools

import numpy as np
import paths
import pytest
from petsc4py import PETSc
from systems import ARDN, PINL, ROBUST, Reason

import ardn_petsc
from ardn_petsc import ContinuationError

pytestmark = pytest.mark.any_ranks
BASIC = "-snes_linesearch_type basic"
SOLVERS = ["", BASIC, ARDN, ROBUST, PINL, "-snes_type newtontr", "-snes_lag_jacobian 3"]


@pytest.mark.parametrize("solver", [*SOLVERS, "-snes_ksp_ew -ksp_type gmres -pc_type jacobi"])
def test_the_last_point_is_at_the_end_and_solved_in_full(options, solver):
    options(f"{solver} -snes_rtol 1e-10 -snes_stol 0")
    family = paths.winding()
    points = family.follow(0, 20)
    values = [point.parameter for point in points]
    assert (values[0], values[-1], family.p) == (0, 20, 20)
    assert all(before < after for before, after in itertools.pairwise(values))
    assert family.snes.getConvergedReason() > 0
    assert family.residual_norm < 1e-9
    assert [point.is_exact for point in points] == [True, *[False] * (len(points) - 2), True]


def test_a_solver_that_is_slow_however_short_the_step_is_waited_for(options):
    options(f"{BASIC} -snes_linesearch_damping 0.03 -snes_max_it 400 -snes_rtol 1e-3")
    family = paths.alike(lambda x, p: x + x**3 - p, lambda x, p: 1 + 3 * x * x)
    assert len(family.follow(0, 10)) < 15
    assert family.solution == pytest.approx(2, 1e-3)


def test_a_solver_that_is_not_newtons_follows_the_path(options):
    options("-snes_type qn -snes_max_it 200")
    family = paths.alike(lambda x, p: x + x**3 - p, lambda x, p: 1 + 3 * x * x)
    family.follow(0, 10)
    assert family.solution == pytest.approx(2, 1e-6)


def test_a_failed_step_is_never_seen(options, said):
    options(f"{BASIC} -snes_error_if_not_converged -ksp_error_if_not_converged")
    family = paths.winding()
    for point in family.path(0, 20, first_step=1, monitor=True):
        assert family.p == point.parameter
        assert family.solution == pytest.approx([family.p, 5 * np.sin(family.p)], abs=0.3)
        assert family.snes.getErrorIfNotConverged()
    lines = said().splitlines()
    assert lines[0].startswith("Continuation: parameter 0, steps 0")
    assert lines[1].startswith("Continuation: cutting the step to 20: ")
    assert lines[-1].startswith("Continuation: parameter 20, steps")


@pytest.mark.parametrize("arclength", [False, True])
@pytest.mark.parametrize("solver", ["", ARDN, ROBUST, "-snes_ardn_error 1e-9"])
def test_the_last_residual_before_a_point_is_at_that_point(options, solver, arclength):
    options(solver)
    family = paths.winding()
    for _ in family.path(0, 8, arclength=arclength):
        assert family.points[-1] == pytest.approx(family.solution, 1e-8)
    assert family.residual_norm < 1e-7


def test_loose_points_save_steps_and_exact_ones_are_solved():
    family = paths.bratu()
    loose = sum(point.steps for point in family.follow(0, 3.4))
    family, exact = paths.bratu(), 0
    for point in family.path(0, 3.4, exact=True):
        assert point.is_exact
        assert family.residual_norm < 1e-6
        exact += point.steps
    assert loose < 0.75 * exact


@pytest.mark.parametrize("seed", range(12))
def test_drawn_values_are_hit_exactly_and_in_order(seed):
    generator = np.random.default_rng(seed)
    is_log, arclength = seed % 2 == 1, seed % 3 == 2
    ends = generator.choice([-1, 1]) * 10 ** generator.uniform(-3, 3, 2)
    values = [*generator.uniform(min(ends), max(ends), generator.integers(1, 6)), ends[1]]
    family = paths.alike(lambda x, p: np.sinh(x) - p, lambda x, p: np.cosh(x), np.arcsinh(ends[0]))
    hit = []
    for point in family.path(*ends, log=is_log, arclength=arclength, values=values * 2):
        if point.is_exact:
            hit.append(point.parameter)
            assert family.solution == pytest.approx(np.arcsinh(point.parameter), 1e-6)
    assert hit == sorted([ends[0], *values], reverse=bool(ends[0] > ends[1]))
    if not arclength:
        assert min(ends) <= min(family.given) <= max(family.given) <= max(ends)


def test_the_logarithm_takes_equal_factors():
    family = paths.alike(lambda x, p: x - np.log10(p), lambda x, p: 1)
    points = family.follow(1, 1e-10, log=True, first_step=0.1, max_step=0.1)
    assert [point.parameter for point in points] == pytest.approx(10.0 ** -np.arange(11), 1e-9, 0)


def test_equal_ends_make_one_point():
    family = paths.bratu()
    assert [point.parameter for point in family.follow(2, 2)] == [2]
    assert family.residual_norm < 1e-6


def test_it_goes_on_from_a_start_that_is_solved_already(options):
    options("-snes_stol 0")
    family = paths.bratu()
    family.follow(0, 2)
    assert family.follow(2, 3)[0].steps <= 1
    assert family.residual_norm < 1e-6


@pytest.mark.parametrize("arclength", [False, True])
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_very_short_step_need_not_beat_rounding(options, solver, arclength):
    options(f"{solver} -snes_stol 0")
    family, values = paths.bratu(), [1e-9, 2, 2 + 1e-9, 3 - 1e-9]
    points = family.follow(0, 3, values=values, arclength=arclength)
    assert [point.parameter for point in points if point.is_exact] == [0, *values, 3]
    assert family.residual_norm < 1e-7


def test_a_residual_that_shrinks_along_the_path_is_still_solved():
    family = paths.alike(lambda x, p: x * x - p, lambda x, p: 2 * x, 1.0)
    family.follow(1, 1e-20, log=True)
    assert family.solution == pytest.approx(1e-10, 1e-2, 0)  # as -snes_rtol asks of the last step


def test_a_history_that_the_loop_commits_is_kept():
    plastic = np.zeros(4)

    def stress(x):
        return np.clip(x - plastic, -1, 1) + 0.1 * x

    family = paths.alike(lambda x, p: stress(x) - p, lambda x, p: 0.1 + (abs(x - plastic) < 1))
    for ends in ((0, 1.5), (1.5, 0)):
        for _ in family.path(*ends, exact=True):
            plastic[:] = np.clip(plastic, family.solution - 1, family.solution + 1)
    assert (plastic, family.solution) == (pytest.approx(4), pytest.approx(4 / 1.1))


@pytest.mark.parametrize("arclength", [False, True])
def test_the_settings_and_the_users_test_are_left_as_they_were(options, arclength):
    options("-snes_error_if_not_converged -ksp_error_if_not_converged -snes_max_it 17 -snes_ksp_ew")
    family, norms = paths.winding(), []
    snes, ksp = family.snes, family.snes.getKSP()

    def test(snes, step, sizes):
        norms.append(sizes[2])
        return Reason.CONVERGED_FNORM_ABS if sizes[2] < 1e-13 else Reason.ITERATING

    def settings():
        flags = snes.getErrorIfNotConverged(), ksp.getErrorIfNotConverged(), snes.getUseEW()
        return flags, snes.getTolerances(), snes.getMaxKSPFailures(), snes.getConvergenceTest()

    snes.setConvergenceTest(test)
    points = family.path(0, 6, arclength=arclength)
    before = settings()
    assert all(settings() == before for _ in points)
    assert family.residual_norm == pytest.approx(norms[-1], abs=1e-15)
    assert norms[-1] < 1e-13


@pytest.mark.parametrize("arclength", [False, True])
@pytest.mark.parametrize("solver", ["-snes_type vinewtonrsls", "-snes_type vinewtonssls", ROBUST])
def test_bounds_hold_at_every_point(options, solver, arclength):
    options(solver)
    family = paths.bratu(15)
    family.snes.setFromOptions()
    family.snes.setVariableBounds(family.vector(-1.0), family.vector(0.3))
    for _ in family.path(0, 10, arclength=arclength):
        assert family.solution.max() <= 0.3 + (1e-2 if "ssls" in solver else 0)
    is_held = family.solution > 0.3 - 1e-6
    residual = family.function(family.solution)
    assert residual[is_held].max() < 0
    assert abs(residual[~is_held]).max() < 1e-5


@pytest.mark.parametrize("arclength", [False, True])
def test_a_prediction_keeps_within_the_limits(options, arclength):
    options(ARDN)
    family = paths.alike(lambda x, p: np.log(x) + p, lambda x, p: 1 / x, 1.0)
    ardn_petsc.set_limits(family.snes, positive=True)
    family.follow(0, 12, arclength=arclength)
    assert family.solution == pytest.approx(np.exp(-12), 1e-6)
    assert np.min(family.points) > 0


def test_a_cut_step_is_neither_rescued_nor_diagnosed(options, register, said):
    options(f"{BASIC} -snes_linesearch_ardn_diagnose")
    register(rescue=True)
    family = paths.winding()
    family.follow(0, 20, first_step=1)
    assert family.residual_norm < 1e-6
    assert said() == ""


def test_the_diagnosis_of_a_problem_that_is_merely_hard_points_here(options):
    options(f"{BASIC} -snes_max_it 6")
    family = paths.winding()
    family.set(5)
    assert family.solve() < 0
    hard = [c for c in ardn_petsc.diagnose(family.snes).causes if c.name == "nonlinearity"]
    assert "ardn_petsc.continuation" in hard[0].advice


def test_a_hard_start_is_rescued(options, register):
    options(BASIC)
    register(rescue=True)
    family = paths.winding()
    family.follow(5, 6)
    assert family.solution == pytest.approx([6, 5 * np.sin(6)])


def test_the_database_overrides_the_keywords_under_the_prefix(options):
    options("-own_snes_continuation_max_step 0.25 -own_snes_continuation_first_step 0.25")
    family = paths.bratu()
    family.snes.setOptionsPrefix("own_")
    points = family.follow(0, 2, max_step=0.01)
    assert [point.parameter for point in points] == pytest.approx([0, 0.5, 1, 1.5, 2])


def failure_of(family, *ends, **keywords):
    """The error, once it is known to leave X and the parameter at the last point."""
    seen = []
    with pytest.raises(ContinuationError) as caught:
        seen.extend((point.parameter, family.solution) for point in family.path(*ends, **keywords))
    value, solution = seen[-1] if seen else (ends[0], family.start)
    assert caught.value.parameter == family.p == value
    assert np.array_equal(family.solution, solution)
    assert f"stopped at {value:.7g}" in str(caught.value)
    return caught.value


@pytest.mark.parametrize("solver", [*SOLVERS, "-snes_error_if_not_converged"])
def test_a_fold_is_named(options, solver):
    options(solver)
    error = failure_of(paths.bratu(), 0, 4)
    assert error.cause == "fold"
    assert error.parameter == pytest.approx(paths.BRATU_FOLD, abs=1e-3)
    assert "fold near 3.51" in str(error)
    assert "arclength=True" in str(error)


def test_a_short_step_is_not_taken_for_a_root(options):
    options("-snes_stol 0.05")
    error = failure_of(paths.bratu(), 0, 4, exact=True)
    assert error.parameter < paths.BRATU_FOLD + 2e-3


def test_a_loose_point_beyond_a_fold_is_taken_back():
    # The first unknown hides the second in the norms of the residual and of the steps.
    family = paths.Family(
        lambda x, p: np.array([x[0] - 100 * p - 10 * p**3, 1e-3 * (x[1] ** 2 + p - 1)]),
        lambda x, p: np.diag([1, 2e-3 * x[1]]),
        [0, 1],
    )
    values = []
    with pytest.raises(ContinuationError) as caught:
        values.extend(point.parameter for point in family.path(0, 2))
    assert max(values) > 1.1
    assert values == sorted(values)
    assert (caught.value.cause, caught.value.parameter) == ("fold", pytest.approx(1, abs=1e-3))
    assert family.p == caught.value.parameter
    assert family.residual_norm < 1e-6


@pytest.mark.parametrize("seed", range(10))
def test_the_fold_is_found_between_drawn_ends(seed):
    generator, fold = np.random.default_rng(seed), np.log(paths.BRATU_FOLD)
    ends = generator.uniform(-5, 0), fold + 10 ** generator.uniform(-1, 1)
    error = failure_of(paths.bratu_by_its_ends(), *ends)
    assert (error.cause, error.parameter) == ("fold", pytest.approx(fold, abs=1e-3))


@pytest.mark.parametrize("solver", ["", BASIC, ARDN, ROBUST])
@pytest.mark.parametrize("end", [3, 5, 18, 250])
def test_it_does_not_jump_past_a_fold_to_another_branch(options, solver, end):
    options(solver)
    error = failure_of(paths.s_curve(), -18, end)
    assert (error.cause, error.parameter) == ("fold", pytest.approx(2, abs=2e-3))


@pytest.mark.parametrize("arclength", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_a_prediction_does_not_cross_to_a_branch_that_comes_near(seed, arclength):
    generator, is_log = np.random.default_rng(seed), seed % 2 == 0
    centre, gap = generator.uniform(-3, 3), 10 ** generator.uniform(-3, -1)
    power = 1 if is_log else generator.uniform(2.5, 6)
    family = paths.alike(
        lambda x, p: (x - centre) ** 2 - p**power, lambda x, p: 2 * (x - centre), centre + 1
    )
    family.follow(1, gap ** (2 / power), log=is_log, arclength=arclength)
    assert family.solution - centre == pytest.approx(gap, 0.01)


@pytest.mark.parametrize("end", [1e-6, 1e-7, 1e-8, 1e-9])
def test_a_crossing_is_seen_after_a_prediction_that_was_not_finite(end):
    family = paths.alike(lambda x, p: x * x - p + 0 * np.sqrt(x + 0.3), lambda x, p: 2 * x, 1.0)
    family.follow(1, end, log=True)
    assert family.solution == pytest.approx(end**0.5, 0.01)


@pytest.mark.parametrize("power", [3, 4, 5, 6])
def test_a_crossing_is_judged_by_the_latest_step_of_the_arc(power):
    # At the start's X, the slope comes to have the sign that it has on the other branch.
    family = paths.alike(
        lambda x, p: (x * x - p**power) * np.exp(-3 * x),
        lambda x, p: (2 * x - 3 * (x * x - p**power)) * np.exp(-3 * x),
        1.0,
    )
    family.follow(1, 1e-6 ** (1 / power), arclength=True)
    assert family.solution == pytest.approx(1e-3, 0.01)


@pytest.mark.parametrize("arclength", [False, True])
def test_a_residual_that_ends_is_no_fold(arclength):
    family = paths.alike(lambda x, p: x + x**3 - p + 0 * np.sqrt(2 - p), lambda x, p: 1 + 3 * x * x)
    error = failure_of(family, 0, 3, arclength=arclength)
    assert (error.cause, error.parameter) == ("solver", pytest.approx(2, abs=1e-3))


@pytest.mark.parametrize("arclength", [False, True])
@pytest.mark.parametrize("solver", ["", ARDN, ROBUST])
@pytest.mark.parametrize("by_function", [False, True])
def test_a_path_that_leaves_the_limits_says_so(options, solver, by_function, arclength):
    options(solver)
    family = paths.alike(lambda x, p: x + x**3 - 2 + p, lambda x, p: 1 + 3 * x * x, 1.0)
    limits = {"valid": lambda x: (x.array_r.real > 0).all()} if by_function else {"positive": True}
    ardn_petsc.set_limits(family.snes, **limits)
    error = failure_of(family, 0, 3, arclength=arclength)
    assert (error.cause, error.parameter) == ("limits", pytest.approx(2, abs=1e-2))


def test_a_failure_at_the_start_gives_the_guess_back(options):
    options(f"{BASIC} -snes_error_if_not_converged")
    error = failure_of(paths.winding(), 5, 6)
    assert error.cause == "start"


@pytest.mark.parametrize("arclength", [False, True])
def test_an_exception_on_one_rank_reaches_all_and_leaves_the_last_point(arclength):
    family, seen = paths.bratu(), []

    def set_parameter(value):
        family.set(value)
        if value > 2 and family.x.comm.rank == 0:
            raise KeyError("too far")

    points = ardn_petsc.continuation(family.snes, family.x, set_parameter, 0, 3, False, arclength)
    with pytest.raises(Exception, match=r"too far|rank"):
        seen.extend((point.parameter, family.solution) for point in points)
    assert (family.p, list(family.solution)) == (seen[-1][0], list(seen[-1][1]))
    assert family.snes.getTolerances()[:2] == (1e-8, 1e-50)


@pytest.mark.parametrize(
    ("ends", "keywords", "words"),
    [
        ((0, np.inf), {}, "end must be a finite"),
        ((np.nan, 1), {}, "start must be a finite"),
        (("0", 1), {}, "start must be a finite"),
        ((0, 1j), {}, "end must be a finite"),
        ((-1e308, 1e308), {}, "is not finite"),
        ((-1, 1), {"log": True}, "one sign"),
        ((0, 1), {"log": True}, "neither may be zero"),
        ((0, 1), {"log": "no"}, "True or False"),
        ((0, 1), {"values": [2]}, "not between"),
        ((0, 1), {"values": 0.5}, "list of numbers"),
        ((0, 1), {"values": [np.nan]}, "finite"),
        ((0, 1), {"first_step": 0}, "first_step"),
        ((0, 1), {"exakt": True}, "exakt"),
    ],
)
def test_bad_input_is_refused_at_the_call_before_anything_changes(ends, keywords, words):
    family = paths.bratu(4)
    with pytest.raises(ValueError, match=words):
        family.path(*ends, **keywords)
    assert family.given == family.points == []


def test_wrong_objects_are_refused():
    family = paths.bratu(4)
    good = [family.snes, family.x, family.set]
    for place, words in enumerate(("PETSc.SNES", "PETSc.Vec", "a function")):
        with pytest.raises(TypeError, match=words):
            ardn_petsc.continuation(*good[:place], None, *good[place + 1 :], 0, 1)
    with pytest.raises(ardn_petsc.InputError, match="layout"):
        ardn_petsc.continuation(family.snes, PETSc.Vec().createMPI(5), family.set, 0, 1)


@pytest.mark.skipif(PETSc.COMM_WORLD.size == 1, reason="needs several ranks")
@pytest.mark.parametrize("other", [2, np.nan])
def test_ends_that_differ_between_ranks_are_refused_on_all(other):
    with pytest.raises(ardn_petsc.InputError):
        paths.bratu(4).path(0, other if PETSc.COMM_WORLD.rank else 1)
