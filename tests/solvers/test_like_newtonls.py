"""With the same stock line search, our Python loop and newtonls cannot be told apart."""

import ctypes

import numpy as np
import pytest
import systems
from petsc4py import PETSc
from systems import ROBUST

from ardn_petsc._capi.library import Int, Pointer, Real, call, get
from ardn_petsc._capi.linesearch import stock_name

pytestmark = pytest.mark.any_ranks
IS_LAST = PETSc.COMM_WORLD.rank == PETSc.COMM_WORLD.size - 1
COUNTERS = {
    "SNESGetIterationNumber": Int,
    "SNESGetNumberFunctionEvals": Int,
    "SNESGetLinearSolveIterations": Int,
    "SNESGetLinearSolveFailures": Int,
    "SNESGetNonlinearStepFailures": Int,
    "SNESGetFunctionNorm": Real,
    "SNESGetUpdateNorm": Real,
    "SNESGetSolutionNorm": Real,
    "SNESGetConvergedReason": ctypes.c_int,
}
KRYLOV = "-ksp_type gmres -pc_type none"


def counters(snes):
    return {name: get(name, snes, kind) for name, kind in COUNTERS.items()}


def initial_function(system, events):
    call("SNESSetInitialFunction", system.snes, system.vector(2 * system.function(system.start)))


def update_in_c(system, events):
    @ctypes.CFUNCTYPE(ctypes.c_int, Pointer, Int)
    def update(snes, iteration):
        events.append(("update", iteration))
        return 0

    system.update = update
    call("SNESSetUpdate", system.snes, update)


def update_that_changes_f(system, events):
    system.snes.setUpdate(lambda snes, iteration: snes.getFunction()[0].scale(0.9))


def own_convergence_test(system, events):
    def test(snes, iteration, norms):
        events.append(("test", iteration, norms))
        return systems.Reason.CONVERGED_ITS if iteration == 3 else 0

    system.snes.setConvergenceTest(test)


def pre_check(system, events):
    system.snes.setLineSearchPreCheck(lambda x, y: events.append("pre-check") or y.scale(0.8) or 1)


def domain_error(kind, count):
    def spoil(system, events):
        def residual(snes, x, f):
            system.compute_residual(snes, x, f)
            if kind == "Function" and len(system.points) >= count:
                call("SNESSetFunctionDomainError", snes)

        def jacobian(snes, *arguments):
            system.compute_jacobian(snes, *arguments)
            if kind == "Jacobian" and snes.getIterationNumber() == count and IS_LAST:
                call("SNESSetJacobianDomainError", snes)

        system.snes.setFunction(residual, system.x.duplicate())
        system.snes.setJacobian(jacobian, system.matrix)

    spoil.__name__ = f"{kind}_domain_error_{count}"
    return spoil


def uphill(system, events):
    jacobian = system.jacobian
    system.jacobian = lambda x: -jacobian(x)


CONVERGING = [
    ("", None),
    ("-snes_rtol 0 -snes_atol 0", None),
    ("-snes_rtol 1e-3", None),
    ("-snes_force_iteration -snes_atol 1e9", None),
    ("-snes_lag_jacobian 2", None),
    (f"-snes_lag_preconditioner 2 {KRYLOV} -pc_type jacobi", None),
    (f"-snes_ksp_ew {KRYLOV}", None),
    (f"-snes_ksp_ew -snes_ksp_ew_version 1 {KRYLOV} -pc_type jacobi", None),
    ("-snes_mf_operator -ksp_type gmres", None),
    ("-ksp_type gmres -pc_type jacobi -ksp_diagonal_scale -ksp_diagonal_scale_fix", None),
    ("-snes_convergence_test skip -snes_max_it 30", None),
    ("-snes_error_if_not_converged -ksp_error_if_not_converged", None),
    *[(f"-snes_norm_schedule {s} -snes_max_it 9", None) for s in ("none", "finalonly")],
    *[("", each) for each in (initial_function, update_in_c, update_that_changes_f)],
    *[("", each) for each in (own_convergence_test, pre_check)],
]
FAILING = [
    ("-snes_max_it 0", None),
    ("-snes_max_it 2", None),
    ("-snes_max_funcs 3", None),
    ("-snes_divergence_tolerance 1.5", uphill),
    (f"{KRYLOV} -ksp_max_it 1", None),
    (f"{KRYLOV} -ksp_max_it 2 -snes_max_linear_solve_fail 3", None),
    ("", uphill),
    ("-snes_max_fail 3", uphill),
    ("", domain_error("Function", 1)),
    ("", domain_error("Function", 3)),
    ("-snes_check_jacobian_domain_error", domain_error("Jacobian", 1)),
    ("-snes_check_jacobian_domain_error 0", domain_error("Jacobian", 1)),
]


def observe(make, change):
    system, events = make(), []
    system.snes.setFromOptions()
    jacobian = system.jacobian
    system.jacobian = lambda x: events.append(("Jacobian", list(x))) or jacobian(x)
    system.snes.setMonitor(lambda snes, *both: events.append((both, counters(snes))))
    system.snes.setConvergenceHistory()
    if change is not None:
        change(system, events)
    system.solve(configure=False)
    history = [list(part) for part in system.snes.getConvergenceHistory()]
    return events, np.array(system.points), list(system.solution), history, counters(system.snes)


def compare(options, solver, make, change):
    options("-snes_type newtonls")
    stock = observe(make, change)
    options(solver)
    np.testing.assert_equal(observe(make, change), stock)


@pytest.mark.parametrize("search", ["bt", "basic", "l2", "cp", "nleqerr"])
@pytest.mark.parametrize(("given", "change"), CONVERGING + FAILING)
def test_the_first_stage_alone(options, search, given, change):
    options(f"-snes_linesearch_type {stock_name(search)} -snes_max_it 50 {given}")
    make = systems.coupled if search == "bt" else systems.cubic
    compare(options, systems.only("newton"), make, change)


@pytest.mark.parametrize(("given", "change"), CONVERGING)
def test_with_the_other_stages_in_reserve(options, given, change):
    options(f"-snes_linesearch_type bt -snes_ardn_error off {given}")  # some take over eight steps
    compare(options, ROBUST, systems.cubic, change)


def test_a_local_minimum(options):
    options("-snes_linesearch_type bt -snes_max_it 50")
    compare(options, systems.only("newton"), systems.rootless, None)
