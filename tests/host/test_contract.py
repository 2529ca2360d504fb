"""What a program may do with stock PETSc, it may do with every solver of ours."""

import ctypes

import numpy as np
import pytest
import systems
from petsc4py import PETSc
from systems import ARDN, CAREFUL, PAPER, PINL, ROBUST, Reason, cause_of, only

import ardn_petsc
from ardn_petsc._capi.library import Pointer, call, wrap
from ardn_petsc._capi.linesearch import LineSearch
from ardn_petsc.solvers.robust.catalogue import NAMES

pytestmark = pytest.mark.any_ranks
WORLD = PETSc.COMM_WORLD
IS_LAST = WORLD.rank == WORLD.size - 1
STAGES = [only(name) for name in NAMES if name != "basic"]
EVERY_SOLVER = [ARDN, PAPER, ROBUST, PINL, *STAGES]
real_only = pytest.mark.skipif(PETSc.ScalarType is np.complex128, reason="needs real scalars")


def obstacle(snes):
    """x + x^3 = b on a DMDA, most of whose points the lower bound holds."""
    da = PETSc.DMDA().create(sizes=(200,), stencil_width=1)
    b = np.where(np.arange(*da.getRanges()[0]) < 150, -1.0, 1.0)

    def jacobian(snes, x, operator, matrix):
        diagonal = x.duplicate()
        diagonal.setArray(1 + 3 * x.array_r**2)
        matrix.setDiagonal(diagonal)

    snes.setDM(da)
    snes.setFunction(lambda snes, x, f: f.setArray(x.array_r + x.array_r**3 - b), None)
    snes.setJacobian(jacobian)
    x, lower, upper = (da.createGlobalVec() for _ in range(3))
    upper.set(9)
    return x, lower, upper


@real_only
@pytest.mark.parametrize("solver", ["vinewtonrsls", "vinewtonssls"])
@pytest.mark.parametrize(
    "more", ["", "_paper", "_diagnose -snes_linesearch_ardn_stagnation_threshold 1e9"]
)
def test_bounds_on_a_grid(options, solver, more):
    options(f"{ARDN} -snes_type {solver} -pc_type jacobi")
    options(f"-snes_linesearch_ardn{more}" if more else "")
    snes = PETSc.SNES().create()
    x, lower, upper = obstacle(snes)
    snes.setFromOptions()
    snes.setVariableBounds(lower, upper)
    snes.solve(None, x)
    assert snes.getConvergedReason() > 0
    assert x.max()[1] == pytest.approx(0.68233, abs=1e-5)
    assert x.sum() == pytest.approx(50 * 0.682328, abs=1e-3)
    assert ardn_petsc.search_of(snes).weights.array_r.size == x.getLocalSize()


@real_only
@pytest.mark.parametrize("solver", [ROBUST, PINL])
@pytest.mark.parametrize("how", ["vectors", "after a solve", "callback", "dm"])
def test_bounds_however_they_were_given(options, solver, how):
    options(f"{solver} -pc_type jacobi")
    snes = PETSc.SNES().create()
    x, lower, upper = obstacle(snes)

    @ctypes.CFUNCTYPE(ctypes.c_int, Pointer, Pointer, Pointer)
    def callback(owner, *bounds):
        for given, address in zip((lower, upper), bounds, strict=True):
            given.copy(wrap("Vec", address))
        return 0

    snes.setFromOptions()
    if how == "after a solve":
        snes.solve(None, x)
        x.zeroEntries()  # from the root, only luck would meet a relative tolerance
    if how == "callback":
        call("SNESVISetComputeVariableBounds", snes, callback)
    elif how == "dm":
        call("DMSetVariableBounds", snes.getDM(), callback)
    else:
        snes.setVariableBounds(lower, upper)
    if solver == PINL:
        with pytest.raises((PETSc.Error, ardn_petsc.InputError)) as caught:
            snes.solve(None, x)
        assert "PINL takes no bounds" in str(cause_of(caught.value))
        return
    snes.solve(None, x)
    assert snes.getType() == "python"
    assert snes.getConvergedReason() > 0
    assert x.sum() == pytest.approx(50 * 0.682328, abs=1e-3)
    snes.destroy()
    assert lower.getRefCount() == upper.getRefCount() == 1


@pytest.mark.parametrize("solver", EVERY_SOLVER)
def test_error_if_not_converged_raises_only_at_a_failure(options, solver):
    options(f"{solver} -snes_error_if_not_converged -ksp_error_if_not_converged")
    assert systems.cubic().solve() > 0
    options("-snes_max_funcs 2")
    system = systems.arctan()
    with pytest.raises(PETSc.Error) as caught:
        system.solve()
    assert caught.value.ierr == 91
    assert system.snes.getConvergedReason() == Reason.DIVERGED_FUNCTION_COUNT
    assert system.snes.getErrorIfNotConverged()
    assert system.snes.getKSP().getErrorIfNotConverged()


def test_the_forcing_term_outlives_a_failure(options):
    options(f"{ARDN} -snes_error_if_not_converged -snes_linesearch_ardn_forcing")
    options("-ksp_type gmres -pc_type none -snes_linesearch_ardn_reuse 0")
    system, tolerances = systems.cubic(), []
    jacobian = system.jacobian
    system.jacobian = lambda x: tolerances.append(system.snes.ksp.rtol) or jacobian(x)
    system.solve()
    first = tolerances.copy()
    system.snes.max_it = 2
    with pytest.raises(PETSc.Error):
        system.solve(configure=False)
    system.snes.max_it = 50
    tolerances.clear()
    system.solve(configure=False)
    assert tolerances == first
    assert len(set(first)) > 2


def test_the_ksps_error_comes_only_when_no_method_is_left(options):
    options(f"{ROBUST} -ksp_error_if_not_converged")
    system = systems.singular_at_start()
    assert system.solve() > 0
    np.testing.assert_allclose(system.solution, [1, 2], rtol=1e-6)
    options("-snes_robust_stages newton")
    with pytest.raises(PETSc.Error) as caught:
        systems.singular_at_start().solve()
    assert cause_of(caught.value).ierr == 91


def use_dense_matrix(system):
    system.matrix = PETSc.Mat().createDense([system.x.getSizes()] * 2)
    system.matrix.setUp()
    system.connect(system.snes)


@pytest.mark.parametrize("stage", ["nudge", "ptc", "lm"])
@pytest.mark.parametrize(
    ("is_dense", "solver"),
    [
        (False, "-ksp_type gmres -pc_type ilu"),
        (False, "-ksp_type gmres -pc_type icc -pc_factor_shift_type none"),
        (False, "-pc_type lu -pc_factor_in_place"),
        (False, "-ksp_type gmres -pc_type ilu -pc_factor_in_place"),
        (False, "-pc_type lu -pc_factor_mat_solver_type mumps"),
        (False, "-pc_type cholesky -pc_factor_mat_solver_type mumps"),
        (False, "-pc_type redundant -redundant_pc_type ilu"),
        (False, "-ksp_type gmres -pc_type bjacobi"),
        (False, "-ksp_type gmres -pc_type bjacobi -sub_pc_factor_in_place"),
        (False, "-ksp_type gmres -pc_type asm"),
        (False, "-ksp_type gmres -pc_type asm -sub_pc_type lu"),
        (True, "-pc_type lu"),
        (True, "-pc_type lu -pc_factor_in_place"),
        (True, "-pc_type cholesky"),
        (True, "-pc_type qr"),
        (True, "-ksp_type gmres -pc_type qr"),
        (True, "-pc_type redundant"),
    ],
)
def test_a_failed_factorisation_is_forgotten(options, stage, is_dense, solver):
    if "mumps" in solver and not PETSc.Sys.hasExternalPackage("mumps"):
        pytest.skip("needs MUMPS")
    if WORLD.size > 1 and not any(name in solver for name in ("mumps", "redund", "bjac", "asm")):
        pytest.skip("works on one rank only")
    PETSc.Log.begin()  # which checks that events begin and end in pairs
    options(f"{only(f'newton,{stage}')} {solver}")
    system = systems.singular_at_start()
    if is_dense:
        use_dense_matrix(system)
    assert system.solve() > 0
    np.testing.assert_allclose(system.solution, [1, 2], rtol=1e-6)
    system.start[:] = 1.1, 2.1  # as the next time step might
    assert system.solve(configure=False) > 0
    assert set(systems.stages(system.snes)) == {"newton"}


def test_what_was_set_on_mumps_outlives_its_failure(options):
    if not PETSc.Sys.hasExternalPackage("mumps"):
        pytest.skip("needs MUMPS")
    options(f"{ROBUST} -pc_type lu -pc_factor_mat_solver_type mumps -mat_mumps_icntl_14 57")
    system = systems.singular_at_start()
    jacobian = system.jacobian

    def forget_option(x):
        if np.any(x):
            PETSc.Options().delValue("mat_mumps_icntl_14")
        return jacobian(x)

    system.jacobian = forget_option
    assert system.solve() > 0
    assert system.snes.getKSP().getPC().getFactorMatrix().getMumpsIcntl(14) == 57


@pytest.mark.parametrize("solver", EVERY_SOLVER)
def test_a_residual_that_is_assembled_in_the_snes_own_vector(options, solver):
    options(solver)
    ordinary, system = systems.arctan(), systems.arctan()
    own = system.x.duplicate()

    def residual(snes, x, f):
        system.compute_residual(snes, x, own)
        if f != own:
            own.copy(f)

    system.snes.setFunction(residual, own)
    assert system.solve() == ordinary.solve()
    np.testing.assert_array_equal(system.points, ordinary.points)
    np.testing.assert_array_equal(systems.whole(own).real, np.arctan(system.solution))


@pytest.mark.parametrize(
    "solver", [ARDN, PAPER, ROBUST, *map(only, ("ptc", "lm", "flow", "homotopy", CAREFUL))]
)
@pytest.mark.parametrize("fix", ["", "-ksp_diagonal_scale_fix"])
def test_diagonal_scaling(options, solver, fix):
    options(f"{solver} -ksp_type gmres -pc_type jacobi -ksp_diagonal_scale {fix}")
    system = systems.scalar(lambda x: 1e4 * np.arctan(x), lambda x: 1e4 / (1 + x * x), 3.0)
    assert system.solve() > 0
    assert system.residual_norm < 1e-3
    assert system.snes.getIterationNumber() < 15


def lengths(system):
    return [step.step_length for step in ardn_petsc.search_of(system.snes).history]


def exponential():
    return systems.scalar(np.expm1, np.exp, 25.0)


@pytest.mark.parametrize("longest", [0.5, 1, 1.9])
def test_maxlambda(options, longest):
    options(f"{ARDN} -snes_linesearch_maxlambda {longest} -snes_max_it 10")
    options("-snes_linesearch_ardn_extension")
    options("-ksp_type gmres -snes_mf_operator")
    system = exponential()
    system.solve()
    assert max(lengths(system)) == min(longest, 1.8)


def test_an_extension_does_not_stick(options):
    options(f"{ARDN} -snes_linesearch_keeplambda -snes_rtol 0 -snes_atol 1e-10")
    options("-snes_linesearch_ardn_extension")
    options("-ksp_type gmres -snes_mf_operator")
    system = exponential()
    assert system.solve() > 0
    assert max(lengths(system)) > 1 == lengths(system)[-1]


class Trouble(Exception):
    pass


class CollectiveJacobi:
    def __init__(self, hook):
        self.hook = hook

    def apply(self, pc, x, y):
        y.pointwiseDivide(x, pc.getOperators()[1].getDiagonal())
        WORLD.barrier()
        self.hook()


@pytest.mark.parametrize("count", range(1, 9))
@pytest.mark.parametrize("where", ["residual", "Jacobian", "update", "monitor", "test", "PC"])
def test_an_exception_on_one_rank_is_raised_on_all_wherever_it_comes(options, where, count):
    if where == "PC" and PETSc.Sys.getVersion() >= (3, 19):
        pytest.skip("PETSc itself waits for the rank in KSPSolve")
    options(f"{ROBUST} -snes_robust_patience 1 -snes_linesearch_max_it 1")
    system, calls = systems.rootless(), []

    def hook(*_):
        calls.append(None)
        if len(calls) == count and IS_LAST:
            raise Trouble
        return 0

    system.snes.setFromOptions()
    function, jacobian = system.function, system.compute_jacobian
    monitor = ctypes.CFUNCTYPE(ctypes.c_int, Pointer, Pointer)(lambda *_: WORLD.barrier() or 0)
    call("SNESLineSearchMonitorSet", LineSearch.of(system.snes), monitor, None, None)
    if where == "residual":
        system.function = lambda x: function(x) + hook()
    elif where == "Jacobian":
        system.snes.setJacobian(lambda *all_of: jacobian(*all_of) or hook(), system.matrix)
    elif where == "PC":
        system.snes.getKSP().getPC().setType("python")
        system.snes.getKSP().getPC().setPythonContext(CollectiveJacobi(hook))
    else:
        name = {"update": "setUpdate", "monitor": "setMonitor", "test": "setConvergenceTest"}
        getattr(system.snes, name[where])(hook)
    with pytest.raises((Trouble, RuntimeError)):
        system.solve(configure=False)
    assert count <= len(calls) <= count + 1


def test_an_exception_on_one_rank_when_the_method_changes(options):
    options(only("newton,ptc"))
    system = systems.singular_at_start()
    function = system.function
    system.function = lambda x: function(x) + (len(system.points) == 2 and IS_LAST and 1 / 0)
    with pytest.raises((ZeroDivisionError, RuntimeError)):
        system.solve()
    assert len(system.points) == 2
