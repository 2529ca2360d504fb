"""PETSc's SNES object."""

from __future__ import annotations

import atexit
import ctypes
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from petsc4py import PETSc

from .callbacks import c_callback
from .library import (
    VERSION,
    Bool,
    Int,
    Pointer,
    Real,
    call,
    get,
    getter,
    outputs,
    symbol,
    wrap,
)
from .locks import unlock
from .objects import anywhere, identity
from .petsc_errors import as_petsc_error
from .settings import SNES_JACOBIAN_LAG, SNES_PRECONDITIONER_LAG, SNES_RAISES, temporarily
from .snes_fields import snes_fields

_FUNCTION_PRECONDITIONED = 1
DIVERGED_NOT_FINITE = -4  # DIVERGED_FNORM_NAN, later DIVERGED_FUNCTION_NANORINF

# What newtonls does, by version.
TESTS_BEFORE_MONITORS = _HEEDS_SCHEDULE = VERSION >= (3, 20)
MEASURES_AFTER_UPDATE = VERSION >= (3, 22)
MATRIX_FREE = ("mffd", "shell", "python")  # types whose products may evaluate the residual
_NORM_ALWAYS = 1
DEFAULT_DIVERGENCE_TOLERANCE = 1e4
NO_DIVERGENCE_TOLERANCE = -3 if VERSION >= (3, 22) else -1  # from 3.22, -1 means the default
_Update = ctypes.PYFUNCTYPE(ctypes.c_int, Pointer, Int)
_Residual = ctypes.PYFUNCTYPE(ctypes.c_int, *[Pointer] * 3)
_Jacobian = ctypes.PYFUNCTYPE(ctypes.c_int, *[Pointer] * 5)
_JACOBIAN_EVENT = "SNESJacobianEval"
_get_objective = getter("SNESGetObjective", Pointer, None)
_get_jacobian = getter("SNESGetJacobian", *[Pointer] * 4)
_get_function = getter("SNESGetFunction", Pointer, Pointer, None)
_checks_jacobian_domain = getter("SNESGetCheckJacobianDomainError", Bool)
_compute_function, _compute_preconditioned = (
    symbol(name) for name in ("SNESComputeFunction", "SNESComputeFunctionDefaultNPC")
)

_python_solvers: dict[int, None] = {}  # in order of creation, which all ranks share
_taken_over: set[int] = set()
_tentative: set[int] = set()


def snes_callback(function: Callable[[PETSc.SNES], None]) -> Any:
    """Wrap `function(snes)` as a C function. Keep the result for as long as PETSc runs."""
    return c_callback(lambda address: function(wrap("SNES", address)))


def call_after_solves(snes: PETSc.SNES, callback: Any) -> None:
    """Have an `ending_callback` run as each solve ends. PETSc ignores a repeated request."""
    call("SNESConvergedReasonViewSet", snes, callback, None, None)


def call_before_solves(snes: PETSc.SNES, callback: Any) -> None:
    """Have a `snes_callback` see each start, unless the user has a function that computes it."""
    if not snes_fields().guess_callback.get(snes):
        call("SNESSetComputeInitialGuess", snes, callback, None)


def ending_callback(function: Callable[[PETSc.SNES], None]) -> Any:
    """A `snes_callback` that never fails: PETSc would run no such callback of any SNES again.

    Its exception is raised by the DM's monitor, the last thing that SNESSolve calls.
    """

    def guarded(snes: PETSc.SNES) -> None:
        try:
            function(snes)
        except BaseException as error:
            if snes.getErrorIfNotConverged() and snes.getConvergedReason() < 0:
                as_petsc_error(error, "callback", snes)  # PETSc's own error comes next
            else:
                _late_errors.append(error)
                dm = Pointer(get("SNESGetDM", snes, Pointer))
                call("DMMonitorSet", dm, _raise_late_error, None, None)

    return snes_callback(guarded)


_late_errors: list[BaseException] = []


@c_callback
def _raise_late_error(address: int) -> None:
    if _late_errors:
        raise _late_errors.pop()


def is_left_of_function(snes: PETSc.SNES) -> bool:
    """Whether a nonlinear preconditioner acts on the left, so that the KSP does not hold J."""
    return bool(snes.hasNPC() and snes.getNPCSide() == PETSc.PC.Side.LEFT)


def is_left_preconditioned(snes: PETSc.SNES) -> bool:
    """Whether the function being solved is the one that a nonlinear preconditioner defines."""
    return bool(
        snes.hasNPC()
        and is_left_of_function(snes)
        and get("SNESGetFunctionType", snes, ctypes.c_int) == _FUNCTION_PRECONDITIONED
    )


def users_function(address: int | None) -> Any:
    """Return the C function at `address`, unless it is none, or PETSc's own for F."""
    ours = None, _address_of("SNESComputeFunction"), _address_of("SNESComputeFunctionDefaultNPC")
    return None if address in ours else _Residual(address or 0)


def compute_residual(
    snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec, preconditioned: bool, function: Any = None
) -> None:
    """Evaluate F, its preconditioned form, or a `users_function`. An exception stays itself."""
    try:
        compute = function or (_compute_preconditioned if preconditioned else _compute_function)
        if status := compute(Pointer(snes.handle), Pointer(x.handle), Pointer(f.handle)):
            raise PETSc.Error(status)
    except BaseException:
        unlock(x)
        raise


def evaluations_left(snes: PETSc.SNES) -> float:
    """Count the evaluations that ``-snes_max_funcs`` still allows."""
    most = snes.getMaxFunctionEvaluations()
    return most - snes.getFunctionEvaluations() if most >= 0 else math.inf


def divergence_tolerance(snes: PETSc.SNES) -> float:
    """Return ``-snes_divergence_tolerance``, or infinity if it is off."""
    tolerance = get("SNESGetDivergenceTolerance", snes, Real)
    return tolerance if tolerance > 0 else math.inf


def non_finite_reason(snes: PETSc.SNES) -> int:
    """Why the latest residual is not finite."""
    if anywhere(snes.comm, snes_fields().function_domain_error.get(snes)):
        return PETSc.SNES.ConvergedReason.DIVERGED_FUNCTION_DOMAIN
    return DIVERGED_NOT_FINITE


def reason_name(snes: PETSc.SNES) -> str:
    """Name the SNES's reason. PETSc would read beyond its names for a program's own number."""
    if (reason := snes.getConvergedReason()) not in vars(PETSc.SNES.ConvergedReason).values():
        return f"the program's own reason {reason}"
    return get("SNESGetConvergedReasonString", snes, ctypes.c_char_p).decode()


def has_been_reset(snes: PETSc.SNES) -> bool:
    """Tell whether the SNES is reset, as it is while destroyed and not while its type changes."""
    return not snes_fields().residual.get(snes)


def guard_function(snes: PETSc.SNES) -> int:
    """Return the residual's address if a failed solve may leave another in its place, else 0."""
    return _get_function(Pointer(snes.handle))[1] if snes.getType() == "vinewtonssls" else 0


def restore_function(snes: PETSc.SNES, address: int) -> None:
    """Put back the residual from `guard_function`."""
    if address:
        call("SNESSetFunction", snes, None, Pointer(address), None)


def is_within_time_stepper(snes: PETSc.SNES) -> bool:
    """Tell whether the SNES belongs to a TS."""
    function = _get_function(Pointer(snes.handle))[1]
    return bool(function == _address_of("SNESTSFormFunction"))


def time_stepper(snes: PETSc.SNES) -> PETSc.TS | None:
    """Return the TS that the SNES belongs to, if any."""
    if not is_within_time_stepper(snes):
        return None
    return wrap("TS", outputs("SNESGetFunction", (snes, None, None), Pointer)[0])


@cache
def _address_of(function: str) -> int | None:
    return ctypes.cast(symbol(function), Pointer).value


def set_reason(snes: PETSc.SNES, reason: int) -> None:
    """Set the reason. From 3.20, PETSc refuses a failure under ``-snes_error_if_not_converged``."""
    if reason > 0 or not snes.getErrorIfNotConverged():
        snes.setConvergedReason(reason)
        return
    with temporarily((snes, SNES_RAISES, False)):
        snes.setConvergedReason(reason)


def seeks_convergence(snes: PETSc.SNES) -> bool:
    """Whether the norms decide when a solve ends, and not the count of steps alone."""
    is_skipped = snes_fields().convergence_test.get(snes) == _address_of("SNESConvergedSkip")
    return not (is_skipped or (_HEEDS_SCHEDULE and snes.getNormSchedule() != _NORM_ALWAYS))


def has_default_test(snes: PETSc.SNES) -> bool:
    """Tell whether the convergence test is PETSc's own."""
    return bool(snes_fields().convergence_test.get(snes) == _address_of("SNESConvergedDefault"))


def has_petscs_test(snes: PETSc.SNES) -> bool:
    """Tell whether the convergence test is PETSc's default, or that of its VI solvers."""
    return has_default_test(snes) or snes_fields().convergence_test.get(snes) == _test_with_bounds()


@cache
def _test_with_bounds() -> int | None:
    scratch = PETSc.SNES().create(PETSc.COMM_SELF)  # PETSc does not export the function
    try:
        scratch.setType("vinewtonrsls")
        return snes_fields().convergence_test.get(scratch)
    finally:
        scratch.destroy()


def test_convergence(snes: PETSc.SNES, step: int, xnorm: float, ynorm: float, fnorm: float) -> int:
    """The reason that newtonls would have after this step."""
    reasons = PETSc.SNES.ConvergedReason
    if _HEEDS_SCHEDULE and snes.getNormSchedule() != _NORM_ALWAYS:
        return reasons.CONVERGED_ITS if step >= snes.max_it else 0
    if math.isnan(xnorm + ynorm):  # petsc4py would refuse it
        xnorm, ynorm = 0.0, math.inf
    reason = snes.callConvergenceTest(step, xnorm, ynorm, fnorm)
    return reason or (reasons.DIVERGED_MAX_IT if step >= snes.max_it else 0)


def has_update(snes: PETSc.SNES) -> bool:
    """Tell whether SNESSetUpdate has been given a function."""
    return bool(snes_fields().update_callback.get(snes))


def run_update(snes: PETSc.SNES) -> None:
    """Call what SNESSetUpdate was given, in any language."""
    call(_Update(snes_fields().update_callback.get(snes)), snes, Int(snes.getIterationNumber()))


def checks_jacobian_domain(snes: PETSc.SNES) -> bool:
    """Tell whether the SNES is to heed a domain error of the Jacobian."""
    return _checks_jacobian_domain(Pointer(snes.handle))[0]


def take_jacobian_domain_error(snes: PETSc.SNES) -> bool:
    """Tell whether a rank's Jacobian has reported one. It is then forgotten."""
    flag = snes_fields().jacobian_domain_error
    has_error = anywhere(snes.comm, flag.get(snes))
    flag.set(snes, False)
    return has_error


def lags(snes: PETSc.SNES) -> bool:
    """Tell whether the Jacobian or the preconditioner is lagged."""
    return bool(SNES_JACOBIAN_LAG.read(snes) != 1 or SNES_PRECONDITIONER_LAG.read(snes) != 1)


def call_as_monitor(snes: PETSc.SNES, callback: Any) -> None:
    """Have a `snes_callback` run as a monitor. PETSc ignores a repeated request."""
    call("SNESMonitorSet", snes, callback, None, None)


def compute_jacobian_without_lag(snes: PETSc.SNES, x: PETSc.Vec) -> None:
    """Have the Jacobian and the preconditioner rebuilt, whatever the SNES's lags are."""
    operator, matrix, function, context = _get_jacobian(Pointer(snes.handle))
    with PETSc.Log.Event(_JACOBIAN_EVENT):
        call(_Jacobian(function), snes, x, *map(Pointer, (operator, matrix, context)))
    call("KSPSetReusePreconditioner", snes.getKSP(), Bool(False))


def matrix_states(snes: PETSc.SNES) -> list[int]:
    """Numbers that grow whenever the Jacobian's matrices change, alike on all ranks."""
    matrices = filter(None, _get_jacobian(Pointer(snes.handle))[:2])
    return [get("PetscObjectStateGet", Pointer(each), ctypes.c_int64) for each in matrices]


def has_objective(snes: PETSc.SNES) -> bool:
    """Tell whether the user has set an objective."""
    return _get_objective(Pointer(snes.handle))[0] != 0


def compute_objective(snes: PETSc.SNES, x: PETSc.Vec) -> float:
    """Evaluate the objective. A user's exception comes out as itself."""
    try:
        return float(outputs("SNESComputeObjective", (snes, x), Real)[0])
    except BaseException:
        unlock(x)
        raise


def jacobians(snes: PETSc.SNES) -> tuple[PETSc.Mat, PETSc.Mat]:
    """The operator and the preconditioning matrix. Either may be null."""
    return snes.getJacobian()[:2]


def is_matrix_free(snes: PETSc.SNES) -> bool:
    """Tell whether the operator stores no entries."""
    operator = snes.getJacobian()[0]
    return bool(operator) and operator.getType() in MATRIX_FREE


def residual_vector(snes: PETSc.SNES) -> PETSc.Vec:
    """The SNES's own vector for F, in a C program too."""
    return wrap("Vec", _get_function(Pointer(snes.handle))[0])


def layout_of(snes: PETSc.SNES) -> int:
    """A number that changes, on all ranks alike, when the SNES gets a new vector for F."""
    return identity(_get_function(Pointer(snes.handle))[0])


def set_up_matrices(snes: PETSc.SNES) -> None:
    """Create missing Jacobians and connect multigrid to the user's callbacks, as newtonls does."""
    call("SNESSetUpMatrices", snes)


def note_python_type(snes: PETSc.SNES, exists: bool) -> None:
    """Keep track of the SNES objects that have one of our solvers."""
    if exists:
        _python_solvers[snes.handle] = None
    else:
        _python_solvers.pop(snes.handle, None)


def has_our_solver(snes: PETSc.SNES) -> bool:
    """Tell whether one of our solvers is the SNES's context, or has `taken_over`."""
    return snes.handle in _python_solvers or snes.handle in _taken_over


@contextmanager
def taken_over(snes: PETSc.SNES) -> Iterator[None]:
    """Note that RobustNewton is at work on a SNES that keeps its own type."""
    _taken_over.add(snes.handle)
    try:
        yield
    finally:
        _taken_over.discard(snes.handle)


def is_taken_over(snes: PETSc.SNES) -> bool:
    """Tell whether the SNES is within `taken_over`."""
    return snes.handle in _taken_over


@contextmanager
def tentative(snes: PETSc.SNES) -> Iterator[None]:
    """Note that the SNES's solves are steps of a continuation, which copes with their failure."""
    _tentative.add(snes.handle)
    try:
        yield
    finally:
        _tentative.discard(snes.handle)


def is_tentative(snes: PETSc.SNES) -> bool:
    """Tell whether the SNES is within `tentative`."""
    return snes.handle in _tentative


def sequences_grids(snes: PETSc.SNES) -> bool:
    """Tell whether a solve refines the grid, as ``-snes_grid_sequence`` asks."""
    return bool(get("SNESGetGridSequence", snes, Int) > 0)


def solver_type(snes: PETSc.SNES) -> str:
    """Return the type of the solver at work, which is python while ours has `taken_over`."""
    return "python" if snes.handle in _taken_over else snes.getType()


@atexit.register
def _retire_at_exit() -> None:
    # PetscFinalize resets and destroys what Python's collector left it, after Python has gone.
    # Older petsc4py crashes there on a SNES of type python, so none may be left. The new type must
    # have a reset of its own, since 3.18 would keep the old one.
    if not PETSc.Sys.isFinalized():
        while _python_solvers:
            call("SNESSetType", Pointer(_python_solvers.popitem()[0]), b"qn")
