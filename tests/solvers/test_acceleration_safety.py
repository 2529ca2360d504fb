"""An accelerated solve keeps to its branch, and to all that a program may assume of its solver."""

import os

import hooks
import loops
import numpy as np
import pytest
from loops import LAPLACIAN, PROFILE, RAMP, Loop, N, Snaps, both
from systems import Reason, cause_of, whole

import ardn_petsc

pytestmark = pytest.mark.any_ranks
DRAWS = range(*map(int, os.environ.get("ARDN_TEST_DRAWS", "0:12").split(":")))


# The named seeds leave their branch under a looser check, with none of the kept Jacobian, or if
# the work of a failed attempt changes the turns of the stages.
@pytest.mark.parametrize("seed", [*DRAWS, 93, 117, 343, 515, 2817, 2995, 21126])
def test_loading_and_unloading_through_a_snap(seed):
    snaps = Snaps(seed)
    fast, plain = snaps.loop(), snaps.loop(accelerate=False)
    for load in snaps.loads:
        start = plain.start = fast.start
        reason = fast.step(load)
        if plain.step(load) > 0 and snaps.is_one_branch(start, plain.solution):
            assert reason > 0
            np.testing.assert_allclose(fast.solution, plain.solution, atol=1e-4)
        if reason < 0 or not snaps.is_one_branch(fast.solution, fast.solution):
            break


def test_an_arch_snaps_at_the_same_loads_both_ways():
    def make(**keywords):
        return Loop(
            lambda x, p: x * (x - 1) * (x - 2) - p * np.linspace(0.8, 1, 3),
            lambda x, p: np.diag(3 * x * x - 6 * x + 2),
            np.zeros(3),
            **keywords,
        )

    fast, plain = both(make, 0.6 * np.sin(np.linspace(0.05, 6.2, 120)))
    np.testing.assert_allclose(fast.roots, plain.roots, atol=1e-6)
    assert (np.max(fast.roots) > 2, fast.roots[-1].max() < 0.1) == (True, True)
    assert fast.accelerated > 40


def saturating(**keywords):
    return Loop(
        lambda x, p: np.arctan(x - p * PROFILE),
        lambda x, p: np.diag(1 / (1 + (x - p * PROFILE) ** 2)),
        np.zeros(N),
        **keywords,
    )


@pytest.mark.parametrize(("jump", "share"), [(3, 1), (30, 1), (0.02, 0.5)])
def test_at_trouble_the_solve_is_the_usual_one_with_its_whole_budget(jump, share):
    def shorten(x, y, w):
        y.scale(share)
        return share != 1, False

    fast, plain = saturating().run(RAMP), saturating(accelerate=False)
    kept = [hooks.set_post_check(each.snes, shorten) for each in (fast, plain)]
    plain.start = fast.start
    assert plain.step(RAMP[-1] + jump) > 0
    fast.snes.setTolerances(max_it=max(plain.snes.its, 4))
    fast.snes.setConvergenceHistory(100, reset=True)
    assert fast.step(RAMP[-1] + jump) > 0
    np.testing.assert_allclose(fast.solution, plain.solution, atol=1e-9)
    assert len(fast.snes.getConvergenceHistory()[0]) - 1 == fast.snes.its == plain.snes.its
    assert kept and (share == 1 or "accelerate" in fast.stages[-1])  # noqa: PT018


def test_the_loop_goes_on_after_a_failure_and_after_an_exception():
    loop = loops.loaded().run(RAMP[:10])
    assert loop.step(np.nan, advance=False) < 0
    function, calls = loop.function, iter(range(100))
    loop.function = lambda x: function(x) + 0 / (next(calls) - 2)
    with pytest.raises(Exception) as raised:  # noqa: PT011
        loop.step(RAMP[10])
    assert isinstance(cause_of(raised.value), ZeroDivisionError)
    loop.function = function
    assert max(loop.run(RAMP[10:]).reductions[-20:]) <= 1e-8
    assert loop.stages[-1] == {"accelerate"}


def test_every_move_passes_the_checks():
    loop, aims, moves, misses = loops.loaded(), [], [], []

    def pre_check(x, y):
        aims.append(whole(x) - whole(y))
        return False

    def post_check(x, y, w):
        moves.append(whole(w) - whole(x))
        misses.append(min(abs(whole(w) - aim).max() for aim in aims[-3:]))
        return False, False

    loop.snes.setLineSearchPreCheck(pre_check)
    kept = hooks.set_post_check(loop.snes, post_check)
    loop.run(RAMP)
    assert max(misses) < 1e-14
    loop.run([50])  # which is given up
    np.testing.assert_allclose(np.sum(moves, axis=0), loop.solution, atol=1e-12)
    assert (bool(kept), loop.accelerated) == (True, 28)


@pytest.mark.parametrize("kind", ["bounds", "limits"])
def test_no_trial_is_beyond_bounds_or_limits(kind):
    def make(**keywords):
        loop = loops.loaded(**keywords)
        if kind == "bounds":
            loop.snes.setVariableBounds(loop.vector(-1), loop.vector(top))
        else:
            ardn_petsc.set_limits(loop.snes, within={0: (-1, top)})
        return loop

    loads = [*RAMP, RAMP[-1] + 1e-4, *RAMP[::-1]]
    top = 0.5 if kind == "bounds" else np.max(loops.loaded().run(loads).roots) + 1e-3
    fast, plain = both(make, loads)
    assert np.max(fast.points) <= top
    np.testing.assert_allclose(fast.roots, plain.roots, atol=1e-7)
    assert fast.accelerated > 20


def test_a_positive_field_is_not_predicted_below_zero():
    def make(**keywords):
        return Loop(
            lambda x, p: x + x * x - np.maximum(p * PROFILE - 0.2, 1e-9),
            lambda x, p: np.diag(1 + 2 * x),
            np.ones(N),
            **keywords,
        )

    loop = make().run(RAMP[::-1])
    assert (np.min(loop.points) > 0, loop.accelerated > 20) == (True, True)


@pytest.mark.parametrize("linear", ["", "-ksp_type gmres -pc_type none"])
@pytest.mark.parametrize("since", [0, 12])
def test_fixed_rows_stay_where_they_are(options, linear, since):
    def is_fixed(p):
        return (np.arange(N) == 5) & (p >= RAMP[since])

    def jacobian(x, p):
        return np.where(is_fixed(p)[:, None], np.eye(N), LAPLACIAN + np.diag(3 * x * x))

    options(linear)
    loop = Loop(
        lambda x, p: np.where(is_fixed(p), 0, LAPLACIAN @ x + x**3 - p * PROFILE),
        jacobian,
        np.full(N, 0.01),
    ).run(RAMP)
    assert np.ptp([root[5] for root in loop.roots[max(since - 1, 0) :]]) < 1e-14
    assert loop.accelerated > 20


def test_a_constraint_is_not_taken_for_a_fixed_row():
    matrix = LAPLACIAN.copy()
    matrix[0], weights = np.eye(N)[0] - np.eye(N)[1], np.arange(N) > 0
    loop = Loop(
        lambda x, p: matrix @ x + weights * (x**3 - p * PROFILE),
        lambda x, p: matrix + np.diag(3 * weights * x * x),
        np.zeros(N),
    ).run(RAMP)
    assert (max(loop.reductions) <= 1e-8, loop.accelerated) == (True, 28)


@pytest.mark.parametrize(("onset", "declared"), [(0, True), (0, False), (0.3, False)])
def test_a_residual_with_memory(options, onset, declared):
    def make(**keywords):
        reached = np.full(N, float(onset))

        def residual(x, p):
            np.maximum(reached, x, out=reached)
            return x / (1 + reached - onset) - p * PROFILE

        def jacobian(x, p):
            return np.diag((1 - (x >= reached) * x / (1 + x - onset)) / (1 + reached - onset))

        return Loop(residual, jacobian, np.zeros(N), **keywords)

    options("-snes_linesearch_ardn_stateful" * declared)
    fast, plain = both(make, [*RAMP, *RAMP[-2::-1]])
    np.testing.assert_allclose(fast.roots, plain.roots, atol=1e-7)
    assert not any("accelerate" in stages for stages in fast.stages[17 if onset else 0 :])


def test_a_field_that_the_norm_hides_is_as_right_as_with_newton():
    def make(**keywords):
        def residual(x, p):
            u, c = x[::2], 1e9 * x[1::2]
            hidden = 1e-15 * (c + c**3 - 6 - 5 * np.sin(12 * p))
            return np.column_stack([u + u**3 - p * PROFILE[::2], hidden]).ravel()

        def jacobian(x, p):
            slopes = 1 + 3 * x[::2] ** 2, 1e-6 * (1 + 3e18 * x[1::2] ** 2)
            return np.diag(np.column_stack(slopes).ravel())

        loop = Loop(residual, jacobian, np.tile([0, 1.7e-9], N // 2), **keywords)
        fields = np.tile([0, 1], N // 2)[loop.rows]
        ardn_petsc.set_places(loop.snes, fields={"u": fields == 0, "c": fields == 1})
        return loop

    fast, plain = both(make, RAMP)
    np.testing.assert_allclose(np.array(fast.roots)[:, 1::2], np.array(plain.roots)[:, 1::2], 1e-5)


def test_the_programs_own_test_decides():
    loop = loops.loaded()
    loop.snes.setConvergenceTest(lambda snes, step, norms: 2 * int(norms[2] < 1e-14))
    for load in RAMP:
        assert loop.step(load) == Reason.CONVERGED_FNORM_ABS
        assert loop.residual_norm < 2e-14
    assert loop.accelerated > 10


@pytest.mark.parametrize(
    "given",
    [
        "-snes_ardn_error 1e-9",
        "-snes_linesearch_type basic",
        "-snes_linesearch_ardn_reuse",
        "-snes_lag_jacobian 2",
        "-snes_mf_operator -ksp_type gmres",
        "-snes_ksp_ew -ksp_type gmres -pc_type jacobi",
        "-ksp_type gmres -pc_type jacobi -ksp_guess_type fischer -ksp_error_if_not_converged",
    ],
)
def test_with_other_options(options, given):
    options(given)
    fast, plain = both(loops.loaded, RAMP)
    np.testing.assert_allclose(fast.roots, plain.roots, atol=1e-7)
    assert fast.accelerated


@pytest.mark.parametrize(
    "given",
    [
        "-snes_max_it 3",
        "-snes_max_funcs 20",
        "-snes_linesearch_damping 0.9",
        "-snes_linesearch_ardn_paper",
        "-snes_robust_stages ptc",
        "-snes_convergence_test skip -snes_max_it 5",
    ],
)
def test_it_stands_aside_for_a_program_that_wants_other_steps(options, given):
    options(given)
    fast, plain = loops.loaded(), loops.loaded(accelerate=False)
    for load in RAMP[:5]:
        assert fast.step(load) == plain.step(load)
    assert np.array_equal(fast.points, plain.points)


def test_callbacks_find_the_users_settings_and_the_last_residual_at_x(options):
    options("-ksp_type gmres -pc_type jacobi -ksp_rtol 1e-7")
    loop = loops.loaded()

    def monitor(snes, step, norm):
        assert np.array_equal(loop.points[-1], whole(snes.getSolution()).real)

    def residual(x):
        assert loop.snes.getKSP().rtol == 1e-7
        return function(x)

    def jacobian(x):
        assert np.array_equal(loop.points[-1], x)
        return derivative(x)

    function, derivative = loop.function, loop.jacobian
    loop.function, loop.jacobian = residual, jacobian
    loop.snes.setMonitor(monitor)
    for load in [*RAMP, 50]:
        loop.p = load
        assert loop.solve(configure=False) > 0
        loop.start = loop.solution
    assert loop.jacobians < 70


def test_a_matrix_that_the_program_has_overwritten_is_not_kept():
    loop = loops.loaded()
    for load in RAMP:
        before = loop.jacobians
        assert loop.step(load) > 0
        assert loop.jacobians > before
        loop.matrix.scale(1e12)
    assert (max(loop.reductions) <= 1e-8, loop.accelerated > 20) == (True, True)


def test_a_jacobian_that_is_far_too_large_cannot_end_a_solve_by_its_short_step():
    loop = loops.heated().run([1e-7] * 10)
    assert loop.step(1e3) > 0
    assert loop.reductions[-1] <= 1e-8


def test_a_continuation_keeps_its_own_steps():
    def points(**keywords):
        loop = loops.loaded(**keywords)
        loop.x.set(0)
        list(ardn_petsc.continuation(loop.snes, loop.x, lambda p: setattr(loop, "p", p), 0.1, 9))
        return loop.points

    assert np.array_equal(points(), points(accelerate=False))


def test_a_forced_step_from_an_exact_root(options):
    options("-snes_force_iteration")
    fast, plain = both(loops.loaded, [0, 0, 0, *RAMP])
    np.testing.assert_allclose(fast.roots, plain.roots, atol=1e-7)
    assert fast.accelerated == 28
