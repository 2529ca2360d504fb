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

from .callbacks import c_callback, unlock
from .library import VERSION, Bool, Int, Pointer, Real, call, get, getter, outputs, symbol, wrap
from .snes_fields import snes_fields

_FUNCTION_PRECONDITIONED = 1
DIVERGED_NOT_FINITE = -4  # DIVERGED_FNORM_NAN, later DIVERGED_FUNCTION_NANORINF

# What newtonls does, by version.
TESTS_BEFORE_MONITORS = VERSION >= (3, 20)
MEASURES_AFTER_UPDATE = VERSION >= (3, 22)
_NORM_ALWAYS = 1
_DEFAULT_DIVERGENCE_TOLERANCE = 1e4
_Update = ctypes.PYFUNCTYPE(ctypes.c_int, Pointer, Int)
_get_objective = getter("SNESGetObjective", Pointer, Pointer)
_get_jacobian = getter("SNESGetJacobian", *[Pointer] * 4)
_get_function = getter("SNESGetFunction", *[Pointer] * 3)

_python_solvers: dict[int, None] = {}  # in order of creation, which all ranks share


def snes_callback(function: Callable[[PETSc.SNES], None]) -> Any:
    """Wrap `function(snes)` as a C function. Keep the result for as long as PETSc runs."""
    return c_callback(lambda address: function(wrap("SNES", address)))


def call_after_solves(snes: PETSc.SNES, callback: Any) -> None:
    """Have a `snes_callback` run as each solve ends. PETSc ignores a repeated request."""
    call("SNESConvergedReasonViewSet", snes, callback, None, None)


def is_left_of_function(snes: PETSc.SNES) -> bool:
    """Whether a nonlinear preconditioner acts on the left, so that the KSP does not hold J."""
    return bool(snes.hasNPC() and snes.getNPCSide() == PETSc.PC.Side.LEFT)


def is_left_preconditioned(snes: PETSc.SNES) -> bool:
    """Whether the function being solved is the one that a nonlinear preconditioner defines."""
    return bool(
        is_left_of_function(snes)
        and get("SNESGetFunctionType", snes, ctypes.c_int) == _FUNCTION_PRECONDITIONED
    )


def compute_residual(snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
    """Evaluate the function being solved. A user's exception comes out as itself."""
    preconditioned = is_left_preconditioned(snes)
    try:
        call(
            "SNESComputeFunctionDefaultNPC" if preconditioned else "SNESComputeFunction", snes, x, f
        )
    except BaseException:
        unlock(x)
        raise


def evaluations_left(snes: PETSc.SNES) -> float:
    most = snes.getMaxFunctionEvaluations()
    return most - snes.getFunctionEvaluations() if most >= 0 else math.inf


def divergence_tolerance(snes: PETSc.SNES) -> float:
    tolerance = get("SNESGetDivergenceTolerance", snes, Real)
    return tolerance if tolerance > 0 else math.inf


@contextmanager
def without_default_divergence_test(snes: PETSc.SNES) -> Iterator[None]:
    """Lift ``-snes_divergence_tolerance`` for a while, unless the user has changed it."""
    is_default = divergence_tolerance(snes) == _DEFAULT_DIVERGENCE_TOLERANCE
    if is_default:
        call("SNESSetDivergenceTolerance", snes, Real(1e100))
    try:
        yield
    finally:
        if is_default:
            call("SNESSetDivergenceTolerance", snes, Real(_DEFAULT_DIVERGENCE_TOLERANCE))


def non_finite_reason(snes: PETSc.SNES) -> int:
    """Why the latest residual is not finite."""
    if snes.comm.tompi4py().allreduce(bool(snes_fields().function_domain_error.get(snes))):
        return PETSc.SNES.ConvergedReason.DIVERGED_FUNCTION_DOMAIN
    return DIVERGED_NOT_FINITE


def reason_name(snes: PETSc.SNES) -> str:
    return get("SNESGetConvergedReasonString", snes, ctypes.c_char_p).decode()


def has_bounds(snes: PETSc.SNES) -> bool:
    """Whether the variables have bounds: as vectors, from a callback, or from the DM."""
    fields = snes_fields()
    if fields.lower_bound.get(snes) or fields.bounds_callback.get(snes):
        return True
    return bool(get("DMHasVariableBounds", Pointer(get("SNESGetDM", snes, Pointer)), Bool))


def is_within_time_stepper(snes: PETSc.SNES) -> bool:
    function = _get_function(snes)[1]
    return bool(function == _address_of("SNESTSFormFunction"))


@cache
def _address_of(function: str) -> int | None:
    return ctypes.cast(symbol(function), Pointer).value


def set_reason(snes: PETSc.SNES, reason: int) -> None:
    """From 3.20, PETSc's own setter refuses a failure under ``-snes_error_if_not_converged``."""
    if not snes.getErrorIfNotConverged():
        snes.setConvergedReason(reason)
        return
    snes.setErrorIfNotConverged(False)
    snes.setConvergedReason(reason)
    snes.setErrorIfNotConverged(True)


def _runs_convergence_test(snes: PETSc.SNES) -> bool:
    return VERSION < (3, 20) or snes.getNormSchedule() == _NORM_ALWAYS


def seeks_convergence(snes: PETSc.SNES) -> bool:
    """Whether the norms decide when a solve ends, and not the count of steps alone."""
    is_skipped = snes_fields().convergence_test.get(snes) == _address_of("SNESConvergedSkip")
    return _runs_convergence_test(snes) and not is_skipped


def test_convergence(snes: PETSc.SNES, xnorm: float, ynorm: float, fnorm: float) -> int:
    """The reason that newtonls would have at this iteration."""
    iteration, reasons = snes.getIterationNumber(), PETSc.SNES.ConvergedReason
    is_last = iteration >= snes.max_it
    if not _runs_convergence_test(snes):
        return reasons.CONVERGED_ITS if is_last else reasons.ITERATING
    reason = snes.callConvergenceTest(iteration, xnorm, ynorm, fnorm)
    return reason or (reasons.DIVERGED_MAX_IT if is_last else reasons.ITERATING)


def has_update(snes: PETSc.SNES) -> bool:
    return bool(snes_fields().update_callback.get(snes))


def run_update(snes: PETSc.SNES) -> None:
    """Call what SNESSetUpdate was given, in any language."""
    call(_Update(snes_fields().update_callback.get(snes)), snes, Int(snes.getIterationNumber()))


def take_jacobian_domain_error(snes: PETSc.SNES) -> bool:
    """Whether a rank's Jacobian has reported one that the SNES is to heed. It is then forgotten."""
    if not get("SNESGetCheckJacobianDomainError", snes, Bool):
        return False
    flag = snes_fields().jacobian_domain_error
    anywhere = snes.comm.tompi4py().allreduce(bool(flag.get(snes)))
    flag.set(snes, False)
    return bool(anywhere)


def lags(snes: PETSc.SNES) -> bool:
    return (
        get("SNESGetLagJacobian", snes, Int) != 1 or get("SNESGetLagPreconditioner", snes, Int) != 1
    )


def call_as_monitor(snes: PETSc.SNES, callback: Any) -> None:
    """Have a `snes_callback` run as a monitor. PETSc ignores a repeated request."""
    call("SNESMonitorSet", snes, callback, None, None)


@contextmanager
def without_lag(snes: PETSc.SNES) -> Iterator[None]:
    """Recompute the Jacobian and the preconditioner in every step, for a while."""
    lags = {part: get(f"SNESGetLag{part}", snes, Int) for part in ("Jacobian", "Preconditioner")}
    for part in lags:
        call(f"SNESSetLag{part}", snes, Int(1))
    try:
        yield
    finally:
        for part, lag in lags.items():
            call(f"SNESSetLag{part}", snes, Int(lag))


def has_objective(snes: PETSc.SNES) -> bool:
    return _get_objective(snes)[0] is not None


def compute_objective(snes: PETSc.SNES, x: PETSc.Vec) -> float:
    try:
        return float(outputs("SNESComputeObjective", (snes, x), Real)[0])
    except BaseException:
        unlock(x)
        raise


def jacobians(snes: PETSc.SNES) -> tuple[PETSc.Mat, PETSc.Mat]:
    """The operator and the preconditioning matrix, in a C program too. Either may be null."""
    operator, matrix, _, _ = _get_jacobian(snes)
    return (
        wrap("Mat", operator) if operator else PETSc.Mat(),
        wrap("Mat", matrix) if matrix else PETSc.Mat(),
    )


def residual_vector(snes: PETSc.SNES) -> PETSc.Vec:
    return wrap("Vec", _get_function(snes)[0])


def zero_active_rows(snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec, target: PETSc.Vec) -> None:
    """Zero `target` where `x` sits on a bound that the residual `f` pushes against."""
    address = outputs("SNESVIGetActiveSetIS", (snes, x, f), Pointer)[0]
    active = wrap("IS", address)
    active.decRef()
    target.isset(active, 0)
    active.destroy()


def leave_reduced_space(snes: PETSc.SNES) -> None:
    """Do now what vinewtonrsls does after its search: have the DM make whole vectors again.

    Until then a duplicate, be it ours or a callback's, has storage for the inactive set only.
    """
    call("PetscObjectCompose", Pointer(get("SNESGetDM", snes, Pointer)), b"VI", None)


def set_up_matrices(snes: PETSc.SNES) -> None:
    """Create missing Jacobians and connect multigrid to the user's callbacks, as newtonls does."""
    call("SNESSetUpMatrices", snes)


def note_python_type(snes: PETSc.SNES, exists: bool) -> None:
    """Keep track of the SNES of type python, for `_retire_at_exit`."""
    if exists:
        _python_solvers[snes.handle] = None
    else:
        _python_solvers.pop(snes.handle, None)


@atexit.register
def _retire_at_exit() -> None:
    # PetscFinalize resets and destroys what Python's collector left it, after Python has gone.
    # Older petsc4py crashes there on a SNES of type python, so none may be left. The new type must
    # have a reset of its own, since 3.18 would keep the old one.
    if not PETSc.Sys.isFinalized():
        while _python_solvers:
            call("SNESSetType", Pointer(_python_solvers.popitem()[0]), b"qn")
