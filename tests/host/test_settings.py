"""What newtonls, vinewtonrsls and bt would have heeded is heeded, or refused with a message."""

import ctypes

import numpy as np
import pytest
import systems
from hooks import set_post_check
from petsc4py import PETSc
from solvers.test_bounds import membrane
from systems import ARDN, ROBUST, System, whole

import ardn_petsc
from ardn_petsc._capi.inspection import total_iterations
from ardn_petsc._capi.library import VERSION, Pointer, Real, call, wrap
from ardn_petsc._capi.linesearch import LineSearch
from ardn_petsc._capi.linesearch import Reason as SearchReason

pytestmark = pytest.mark.any_ranks
BT = "-snes_type newtonls -snes_linesearch_type bt"
VI = "-snes_type vinewtonrsls -snes_linesearch_type bt"
needs_real = pytest.mark.skipif(PETSc.ScalarType is not np.float64, reason="needs real scalars")

# Each changes a solve whose full steps pass, or is one that bt takes no notice of.
OPTIONS = [
    *("-snes_rtol 1e-3", "-snes_atol 1e-2", "-snes_stol 1e-7", "-snes_force_iteration"),
    *("-snes_max_it 2", "-snes_max_funcs 50", "-snes_max_fail 2", "-snes_divergence_tolerance 9"),
    *("-snes_max_linear_solve_fail 2", "-snes_check_jacobian_domain_error"),
    *("-snes_lag_jacobian 2", "-snes_lag_preconditioner 2", "-snes_lag_jacobian_persists"),
    *("-snes_lag_preconditioner_persists", "-snes_fd", "-snes_mf_operator"),
    *("-snes_ksp_ew", "-snes_ksp_ew -snes_ksp_ew_version 1 -snes_ksp_ew_rtol0 0.1"),
    *("-snes_linesearch_damping 0.99", "-snes_linesearch_alpha 0.1", "-snes_linesearch_max_it 3"),
    *("-snes_linesearch_minlambda 0.1", "-snes_linesearch_order 2", "-snes_linesearch_norms 0"),
    *("-snes_linesearch_rtol 0.5", "-snes_linesearch_atol 0.5", "-snes_linesearch_ltol 0.5"),
    *("-snes_linesearch_precheck_picard", "-snes_norm_schedule none -snes_max_it 3"),
    "-snes_convergence_test skip -snes_max_it 3",
]


def course(system):
    snes, reason = system.snes, system.solve()
    return reason, snes.getIterationNumber(), snes.getLinearSolveIterations(), system.solution


@pytest.mark.parametrize("solver", [ARDN, ROBUST])
@pytest.mark.parametrize("seed", range(len(OPTIONS)))
def test_drawn_options_do_what_they_do_with_bt(options, solver, seed):
    others = np.random.default_rng(seed).choice(OPTIONS, 2)
    options(" ".join(["-ksp_type gmres -pc_type jacobi -snes_rtol 1e-6", *others, OPTIONS[seed]]))
    options(BT)
    expected = course(systems.cubic())
    options(f"{ARDN} {solver}")
    np.testing.assert_equal(course(systems.cubic()), expected)


def trace_amounts():
    system = System(lambda c: 1e9 * c - [2, 3], lambda c: 1e9 * np.eye(2), [8e-9, 9e-9])
    system.snes.setVariableBounds(system.vector(0), system.vector(PETSc.INFINITY))
    return system


@needs_real
@pytest.mark.parametrize("solver", [VI, f"{VI} -snes_linesearch_type ardn", ROBUST])
def test_the_zero_tolerance(options, solver):
    options(f"{solver} -snes_vi_zero_tolerance 1e-20")
    system = trace_amounts()
    assert system.solve() > 0
    assert system.solution == pytest.approx([2e-9, 3e-9], abs=1e-18)


@needs_real
def test_the_monitor_of_the_active_set_prints_what_petscs_does(options, capfd):
    outputs = []
    for solver in (VI, ROBUST):
        options(f"{solver} -snes_vi_monitor -snes_max_it 1")
        membrane(0).solve()
        outputs.append(capfd.readouterr().out)
    assert outputs[1] == outputs[0]
    assert outputs[0].count("Active lower constraints") == 2 * (PETSc.COMM_WORLD.rank == 0)


def said(capfd):
    return PETSc.COMM_WORLD.tompi4py().bcast(capfd.readouterr().out)


@pytest.mark.parametrize(
    ("solver", "words"),
    [
        (f"{ROBUST} -snes_vi_monitor_residual", "Ignoring -snes_vi_monitor_residual"),
        (f"{ROBUST} -snes_vi_monitor_active", "Ignoring -snes_vi_monitor_active"),
        (f"{ARDN} -snes_linesearch_order 2", "the order of the line search is ignored"),
    ],
)
def test_one_line_names_what_is_ignored(options, capfd, solver, words):
    options(solver)
    assert systems.arctan().solve() > 0
    assert said(capfd).count(words) == 1


def test_a_residual_with_memory_gets_the_order_that_is_asked_for(options):
    second_cuts = []
    for order in (2, 3):
        options(f"{ARDN} -snes_linesearch_ardn_stateful -snes_linesearch_order {order}")
        system = systems.arctan(start=(10.0,) * 6)
        assert system.solve() > 0
        start, full, cut, again = (point[0] for point in system.points[:4])
        second_cuts.append((start - again) / (start - full))
    length, ratio = (start - cut) / (start - full), np.arctan(cut) / np.arctan(start)
    parabola = length**2 / (ratio**2 - 1 + 2 * length)
    assert second_cuts[0] == pytest.approx(parabola)
    assert second_cuts[1] != pytest.approx(parabola)


@pytest.mark.parametrize("solver", [ARDN, ROBUST, "attach"])
def test_alpha_from_c_after_the_options(options, solver):
    def steps(by_option):
        system = systems.arctan(start=(1.2,) * 4)
        if solver == "attach":
            ardn_petsc.attach(system.snes)
        system.snes.setFromOptions()
        if not by_option:
            call("SNESLineSearchBTSetAlpha", LineSearch.of(system.snes), Real(0.4))
        assert system.solve() > 0
        return ardn_petsc.search_of(system.snes).history.residuals

    options(solver * (solver != "attach"))
    usual, by_setter = steps(by_option=True), steps(by_option=False)
    options("-snes_linesearch_alpha 0.4")
    by_option = steps(by_option=True)
    assert by_option != usual
    assert by_setter == (by_option if VERSION < (3, 24, 1) else usual)  # since when PETSc drops it


def set_up(system):
    system.snes.setFromOptions()
    system.snes.setSolution(system.x)
    system.snes.setUp()
    return LineSearch.of(system.snes)


@pytest.mark.parametrize("solver", [BT, ARDN, ROBUST])
@pytest.mark.parametrize("make", [systems.cubic, systems.arctan])
def test_the_function_of_the_line_search(options, solver, make):
    options(solver)
    system, calls = make(), []

    @ctypes.CFUNCTYPE(ctypes.c_int, *[Pointer] * 3)
    def function(snes, x, f):
        calls.append(x)
        system.compute_residual(None, wrap("Vec", x), wrap("Vec", f))
        return 0

    call("SNESLineSearchSetFunction", set_up(system), function)
    assert system.solve(configure=False) > 0
    assert len(calls) == len(system.points) - 1 > 0
    np.testing.assert_array_equal(system.points[-1], system.solution)


@pytest.mark.parametrize("solver", [BT, ARDN, ROBUST, systems.only("ptc")])
def test_the_projection_of_the_line_search(options, solver):
    options(solver)
    system = systems.arctan(start=(10.0,) * 4)

    @ctypes.CFUNCTYPE(ctypes.c_int, Pointer, Pointer)
    def project(snes, address):
        (x := wrap("Vec", address)).setArray(np.maximum(x.array_r.real, -0.5))
        return 0

    call("SNESLineSearchSetVIFunctions", set_up(system), project, None, None)
    assert system.solve(configure=False) > 0
    assert np.min(system.points) == -0.5
    assert abs(whole(system.x)).max() < 1e-6


def test_the_norm_of_the_line_search_is_refused(options, capfd):
    options(ARDN)
    system, norm = systems.cubic(), ctypes.CFUNCTYPE(ctypes.c_int, *[Pointer] * 4)(lambda *_: 1)
    call("SNESLineSearchSetVIFunctions", set_up(system), None, norm, None)
    assert system.solve(configure=False) > 0
    assert said(capfd).count("SNESLineSearchSetVIFunctions is ignored") == 1


@pytest.mark.parametrize(
    "solver", [systems.only("lm"), f"{systems.only('ptc')} -snes_mf_operator -ksp_type preonly"]
)
def test_the_ksp_counts_the_steps_of_our_own_linear_solvers(options, solver):
    options(solver)
    system = systems.arctan()
    assert system.solve() > 0
    assert total_iterations(system.snes.getKSP()) == system.snes.getLinearSolveIterations() > 0


def test_a_failure_that_the_post_check_reports(options):
    outcomes = []
    for solver in (BT, ARDN, systems.only("newton")):
        options(solver)
        system = systems.cubic()
        system.snes.setFromOptions()
        search = LineSearch.of(system.snes)

        def check(x, y, w, search=search):
            search.set_reason(SearchReason.FAILED_REDUCT)
            return False, False

        system.kept = set_post_check(system.snes, check)
        outcomes.append(course(system))
    assert outcomes[0][0] == systems.Reason.DIVERGED_LINE_SEARCH
    np.testing.assert_equal(outcomes[1:], [outcomes[0]] * 2)


def picard(system):
    """A(x) x = b, with the matrix of the cubic's secants."""
    chain = system.jacobian(0 * system.start)
    system.jacobian = lambda x: chain + np.diag(x * x)

    @ctypes.CFUNCTYPE(ctypes.c_int, *[Pointer] * 4)
    def load(snes, x, b, context):
        wrap("Vec", b).set(1)
        return 0

    @ctypes.CFUNCTYPE(ctypes.c_int, *[Pointer] * 5)
    def matrix(snes, x, operator, preconditioning, context):
        system.compute_jacobian(None, wrap("Vec", x), system.matrix, system.matrix)
        return 0

    call("SNESSetPicard", system.snes, None, load, system.matrix, system.matrix, matrix, None)
    return load, matrix


SETTERS = {
    "Picard": picard,
    "CountersReset": lambda system: call("SNESSetCountersReset", system.snes, 0),
    "ComputeInitialGuess": lambda system: system.snes.setInitialGuess(lambda _, x: x.set(0.9)),
    "ConvergenceHistory": lambda system: system.snes.setConvergenceHistory(reset=False),
    "Update": lambda system: system.snes.setUpdate(lambda *_: system.points.append(None)),
    "KSP": lambda system: system.snes.setKSP(PETSc.KSP().create()),
}


@pytest.mark.parametrize("setter", SETTERS)
def test_a_setter_does_what_it_does_with_bt(options, setter):
    outcomes = []
    for solver in (BT, ARDN, ROBUST):
        options(f"{solver} -snes_rtol 1e-3")
        system = systems.cubic()
        system.kept = SETTERS[setter](system)
        courses, history = [course(system), course(system)], system.snes.getConvergenceHistory()
        outcomes.append((courses, history, system.snes.getFunctionEvaluations(), system.points))
    np.testing.assert_equal(outcomes[1:], [outcomes[0]] * 2)
