"""A solve that fails is solved again, and any other is left exactly as it was."""

import gc

import numpy as np
import pytest
import systems
from petsc4py import PETSc
from systems import ARDN, ROBUST, Reason, cause_of

import ardn_petsc
from ardn_petsc._capi.linesearch import stock_name

pytestmark = pytest.mark.any_ranks
BASIC = "-snes_linesearch_type basic -snes_max_it 6"
RAISING = "-snes_error_if_not_converged -ksp_error_if_not_converged"
RICHARDSON = "-npc_snes_type nrichardson -npc_snes_max_it 1 -npc_snes_linesearch_type basic"


def outcome(system):
    """All that a program can learn of a solve."""
    snes, code = system.snes, 0
    snes.setConvergenceHistory(reset=True)
    try:
        system.solve()
    except PETSc.Error as error:
        code = error.ierr
    counts = snes.its, snes.getFunctionEvaluations(), snes.getLinearSolveIterations()
    flags = snes.getErrorIfNotConverged(), snes.getKSP().getErrorIfNotConverged()
    settings = snes.getType(), snes.getTolerances(), snes.getMaxFunctionEvaluations(), flags
    return code, counts, settings, system.solution, snes.getConvergenceHistory()[0].copy()


@pytest.mark.parametrize(
    "solver",
    [
        *(f"-snes_linesearch_type {stock_name(name)}" for name in ("bt", "basic", "l2", "nleqerr")),
        *(f"-snes_type {name}" for name in ("newtontr", "qn", "ksponly")),
        *(RAISING, "-snes_mf_operator -ksp_type gmres", "-snes_lag_jacobian 2", ARDN, ROBUST),
    ],
)
def test_a_solve_that_converges_is_untouched(options, register, said, solver):
    options(solver)
    stock = systems.cubic()
    expected = outcome(stock)
    register(rescue=True)
    ours = systems.cubic()
    np.testing.assert_equal((outcome(ours), ours.points), (expected, stock.points))
    assert ours.snes.reason > 0
    assert said() == ""


@pytest.mark.parametrize(
    ("make", "solver"),
    [
        (systems.arctan, BASIC),
        (systems.arctan, f"{BASIC} {RAISING}"),
        (systems.arctan, f"{BASIC} -snes_lag_jacobian -2"),
        (systems.arctan, "-snes_max_funcs 3"),
        (systems.arctan, "-snes_max_it 1 -snes_error_if_not_converged"),
        (systems.coupled, "-snes_type newtontr -snes_max_it 4"),
        (systems.coupled, "-snes_max_it 4 -npc_snes_type nrichardson -npc_snes_max_it 1"),
        (systems.arctan, f"{ARDN} -snes_max_it 1 {RAISING} {RICHARDSON}"),
        (systems.singular_at_start, ""),
        (systems.singular_at_start, RAISING),
        (systems.singular_at_start, ARDN),
        (systems.coupled, f"{ROBUST} -snes_robust_stages newton,ptc -snes_max_it 4"),
    ],
)
def test_a_solve_that_fails_is_rescued_each_time(options, register, said, make, solver):
    options(solver)
    stock = make()
    code, _, settings, *_ = outcome(stock)
    assert code or stock.snes.reason < 0
    register(rescue=True)
    system = make()
    said()
    for number in (1, 2):
        assert outcome(system)[:3:2] == (0, settings)
        assert system.snes.reason > 0
        assert system.residual_norm < 1e-6
        (line,) = said().splitlines()
        assert line.startswith(f"ardn_petsc: rescued solve {number} (DIVERGED_")


def test_a_snes_from_before_that_reads_no_options(register):
    system = systems.singular_at_start()
    assert system.solve(configure=False) < 0
    register(rescue=True)
    assert system.solve(configure=False) > 0
    np.testing.assert_allclose(system.solution, [1, 2])


def test_a_test_of_the_programs_that_counts_steps_does_not_end_the_rescue(register):
    def test(snes, step, norms):
        return (
            Reason.CONVERGED_FNORM_ABS if norms[2] < 1e-9 else Reason.DIVERGED_MAX_IT * (step > 1)
        )

    register(rescue=True)
    system = systems.coupled()
    system.snes.setConvergenceTest(test)
    assert system.solve() > 0
    assert system.residual_norm < 1e-9


def test_the_right_hand_side_holds(options, register):
    options(BASIC)
    register(rescue=True)
    system = systems.arctan()
    assert system.solve(system.vector(0.5)) > 0
    np.testing.assert_allclose(system.solution, np.tan(0.5), rtol=1e-6)


@pytest.mark.skipif(PETSc.COMM_WORLD.size > 1, reason="only one rank can be sure of the error")
def test_a_dense_factorisation_that_raises(register):
    system = systems.singular_at_start()
    system.matrix = PETSc.Mat().createDense(2)
    system.matrix.setUp()
    system.connect(system.snes)
    register(rescue=True)
    assert system.solve() > 0
    assert system.residual_norm < 1e-6


def no_root_and_singular():
    return systems.scalar(lambda x: x * x + 1, lambda x: 2 * x, 0.0)


@pytest.mark.parametrize(
    ("make", "solver"),
    [
        (systems.rootless, ""),
        (systems.rootless, f"{BASIC} -snes_error_if_not_converged"),
        (systems.rootless, f"{ARDN} -snes_max_it 9"),
        (no_root_and_singular, "-ksp_error_if_not_converged"),
    ],
)
def test_a_failure_that_stands_is_the_programs_own(options, register, said, make, solver):
    options(f"{solver} -snes_robust_stages newton,lm")
    expected = outcome(stock := make())
    register(rescue=True)
    found = outcome(ours := make())
    if found[0] and "ksp" in solver:  # it has left before the SNES has counted anything
        expected, found = ((each[0], *each[2:]) for each in (expected, found))
    np.testing.assert_equal((found, ours.snes.reason), (expected, stock.snes.reason))
    np.testing.assert_equal(ours.points[-1], ours.solution)
    output = said()
    assert "could not rescue solve 1" in output
    assert output.count("Cause: local-minimum") == 1


@pytest.mark.parametrize("solver", ["-snes_max_it 2", f"{BASIC} -snes_convergence_test skip"])
def test_a_fixed_few_steps_are_left_alone(options, register, said, solver):
    options(solver)
    expected = outcome(systems.arctan())
    register(rescue=True)
    np.testing.assert_equal(outcome(systems.arctan()), expected)
    assert said() == ""


def test_inner_solves_are_left_alone(options, register, said):
    options("-inner_snes_linesearch_type basic -inner_snes_max_it 6")
    register(rescue=True)
    inner, outer, reasons = systems.arctan(), systems.cubic(), []
    inner.snes.setOptionsPrefix("inner_")
    outer.snes.setMonitor(lambda *_: reasons.append(inner.solve()))
    assert outer.solve() > 0
    assert max(reasons) < 0
    assert said() == ""


def test_another_method_than_newtons_is_not_rescued_and_we_say_so(options, register, said):
    options("-snes_type nrichardson -snes_max_it 5")
    register(rescue=True)
    assert systems.cubic().solve() < 0
    assert "its type, nrichardson, is not Newton's method" in said()


def time_stepped():
    """u' = -1000 arctan(u), by backward Euler. Full steps diverge unless the time step is short."""
    system, ts = systems.arctan([10.0] * 4), PETSc.TS().create()
    systems.SOLVERS.append(ts)

    def function(ts, time, u, rate, f):
        f.setArray(rate.array_r + 1000 * np.arctan(u.array_r))

    def jacobian(ts, time, u, rate, shift, operator, matrix):
        system.jacobian = lambda x: np.diag(shift + 1000 / (1 + x * x))
        system.compute_jacobian(None, u, operator, matrix)

    ts.setIFunction(function, system.x.duplicate())
    ts.setIJacobian(jacobian, system.matrix)
    ts.setFromOptions()
    system.x.set(10)
    ts.solve(system.x)
    return ts.getConvergedReason(), ts.getTime(), ts.getSNESFailures(), system.solution


@pytest.mark.parametrize(
    ("limits", "rescues"),
    [
        ("", 1),
        ("-ts_max_snes_failures -1", 0),
        ("-ts_max_snes_failures 2", 1),
        ("-ts_max_snes_failures -1 -ts_max_reject 1", 1),
    ],
)
def test_a_time_stepper_is_rescued_only_when_it_would_give_up(
    options, register, said, limits, rescues
):
    options(f"{BASIC} {limits} -ts_type beuler -ts_dt 1 -ts_max_steps 1 -ts_max_time 9")
    options("-ts_error_if_step_fails 0")
    stock = time_stepped()
    register(rescue=True)
    reason, time, _, u = ours = time_stepped()
    assert (stock[0] < 0, reason > 0) == (bool(rescues), True)
    assert said().count("rescued") == rescues
    np.testing.assert_allclose(u + 1000 * time * np.arctan(u), 10, rtol=1e-5)
    if not rescues:
        np.testing.assert_equal(ours, stock)


def damaged(start):
    """Each spring is softer for good once it has been stretched beyond 4."""
    longest = np.zeros(4)

    def stiffness(x):
        longest[:] = np.maximum(longest, abs(x))
        return np.where(longest > 4, 0.8, 1)

    return systems.scalar(
        lambda x: stiffness(x) * (np.arctan(x - 3) + np.arctan(3)) - np.arctan(3),
        lambda x: stiffness(x) / (1 + (x - 3) ** 2),
        start,
    )


@pytest.mark.parametrize("start", [0.5, 0.0], ids=["stretched", "at rest"])
@pytest.mark.parametrize("declared", ["", "-snes_linesearch_ardn_stateful"])
def test_a_residual_with_memory_gets_no_second_try(options, register, said, start, declared):
    options(f"{BASIC} {declared}")
    expected = outcome(stock := damaged(start))
    register(rescue=True)
    np.testing.assert_equal(outcome(ours := damaged(start)), expected)
    assert ours.snes.reason < 0
    assert "memory rules out a second try" in said()
    assert {tuple(x) for x in ours.points} == {tuple(x) for x in stock.points}
    assert len(ours.points) == len(stock.points) or not declared


@pytest.mark.parametrize("kind", ["vinewtonrsls", "vinewtonssls"])
def test_bounds_hold(options, register, said, kind):
    options(f"-snes_type {kind} -snes_linesearch_type basic -snes_max_it 4 -snes_atol 1e-10")
    options("-ksp_type gmres -pc_type jacobi")
    register(rescue=True)
    lower = np.array([1, -20, -20, -20, -20, 2])
    system = systems.arctan()
    system.snes.setFromOptions()
    system.snes.setVariableBounds(system.vector(lower), system.vector(20))
    for _ in range(2):  # the program's solver must still work afterwards
        assert system.solve(configure=False) > 0
        np.testing.assert_allclose(system.solution, np.maximum(lower, 0), atol=1e-6)
    assert said().count("rescued") == 2
    assert kind == "vinewtonssls" or (np.array(system.points) >= lower).all()


def two_roots():
    """From here the full steps of sin(3 x) = 0.5 raise the residual, and end at a negative root."""
    return systems.scalar(lambda x: np.sin(3 * x) - 0.5, lambda x: 3 * np.cos(3 * x), 0.48)


def test_an_answer_outside_the_declared_limits_is_a_failure(options, register, said):
    options("-snes_linesearch_type basic")
    stock = two_roots()
    assert stock.solve() > 0 > stock.solution[0]
    register(rescue=True)
    system = two_roots()
    ardn_petsc.set_limits(system.snes, positive=True)
    assert system.solve() > 0
    assert system.residual_norm < 1e-7 < system.solution.min()
    (line,) = said().splitlines()
    assert "but outside the declared limits" in line


def test_after_a_rescue_full_steps_that_raise_the_residual_are_checked(options, register, said):
    options("-snes_linesearch_type basic -snes_max_it 20")
    register(rescue=True)
    system, wandering = systems.arctan([10.0] * 4), two_roots()
    system.solve()
    said()
    vars(system).update(function=wandering.function, jacobian=wandering.jacobian)
    system.start = np.full(4, 0.47)
    assert system.solve() > 0
    np.testing.assert_allclose(system.solution, np.pi / 18, rtol=1e-6)
    assert "some of which raised the residual" in said()


class Mine(Exception):
    pass


@pytest.mark.parametrize("kind", [Mine, KeyboardInterrupt])
def test_the_programs_exception_reaches_it_as_before(options, register, kind):
    def caught():
        def fail(x):
            raise kind("mine")

        system = systems.cubic()
        system.function, pure = fail, system.function
        with pytest.raises((kind, PETSc.Error)) as info:
            system.solve()
        frames = {entry.name for entry in info.traceback}
        found = info.type, getattr(info.value, "ierr", 0), type(cause_of(info.value))
        return found, "solve" in frames, system, pure

    options(RAISING)
    expected = caught()[:2]
    register(rescue=True)
    *found, system, system.function = caught()
    assert tuple(found) == expected
    assert system.snes.getErrorIfNotConverged()
    gc.collect()
    system.x = system.x.duplicate()  # PETSc has left the old one locked
    assert system.solve() > 0


def test_an_exception_on_one_rank_within_a_rescue_leaves_the_failure(options, register, said):
    options(BASIC)
    expected = outcome(systems.arctan())
    register(rescue=True)
    system = systems.arctan()

    def touchy(x):
        if system.snes.max_it > 6 and PETSc.COMM_WORLD.rank == PETSc.COMM_WORLD.size - 1:
            raise Mine("not there")
        return np.arctan(x)

    system.function = touchy
    np.testing.assert_equal(outcome(system), expected)
    assert "RobustNewton met Mine: not there" in said()


def test_a_bad_option_of_ours_does_not_wait_for_a_failure(options, register):
    options("-snes_robust_stages nonsense")
    register(rescue=True)
    with pytest.raises((ardn_petsc.OptionError, PETSc.Error)) as info:
        systems.cubic().solve()
    assert "-snes_robust_stages must be" in str(cause_of(info.value))


def test_a_program_with_all_the_monitors_that_petsc_allows(options, register, said):
    names = ("", "_range", "_ratio", "_solution_update")
    options(BASIC + "".join(f" -snes_monitor{name}" for name in names))
    register(rescue=True)
    system = systems.arctan()
    system.snes.setMonitor(lambda *_: None)
    assert system.solve() == Reason.CONVERGED_FNORM_RELATIVE
    assert "rescued solve 1" in said()
