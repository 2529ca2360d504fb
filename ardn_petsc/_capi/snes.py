"""PETSc's SNES object."""

from __future__ import annotations

import atexit
import ctypes
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import numpy as np
from petsc4py import PETSc

from .callbacks import c_callback, unlock
from .library import VERSION, Bool, Int, Pointer, Real, call, get, has_symbol, outputs, wrap

_FUNCTION_PRECONDITIONED = 1
DIVERGED_NOT_FINITE = -4  # DIVERGED_FNORM_NAN, later DIVERGED_FUNCTION_NANORINF

_python_solvers: set[int] = set()


def snes_callback(function: Callable[[PETSc.SNES], None]) -> Any:
    """Wrap `function(snes)` as a C function. Keep the result for as long as PETSc runs."""
    return c_callback(lambda address: function(wrap("SNES", address)))


def call_after_solves(snes: PETSc.SNES, callback: Any) -> None:
    """Have a `snes_callback` run as each solve ends. PETSc ignores a repeated request."""
    call("SNESConvergedReasonViewSet", snes, callback, None, None)


def is_left_preconditioned(snes: PETSc.SNES) -> bool:
    """Whether the function being solved is the one that a nonlinear preconditioner defines."""
    return bool(
        snes.hasNPC()
        and snes.getNPCSide() == PETSc.PC.Side.LEFT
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


def non_finite_reason(f: PETSc.Vec) -> int:
    """Why a residual is not finite. For a domain error PETSc fills a rank's part with Inf."""
    values = f.getArray(readonly=True).real
    is_marked = values.size > 0 and bool(np.isposinf(values).all())
    if f.comm.tompi4py().allreduce(is_marked):
        return PETSc.SNES.ConvergedReason.DIVERGED_FUNCTION_DOMAIN
    return DIVERGED_NOT_FINITE


def reason_name(snes: PETSc.SNES) -> str:
    return get("SNESGetConvergedReasonString", snes, ctypes.c_char_p).decode()


def has_bounds(snes: PETSc.SNES) -> bool:
    """Whether the variables have bounds, as far as this PETSc can tell."""
    if has_symbol("SNESVIGetVariableBounds"):
        PETSc.Sys.pushErrorHandler("return")  # without bounds, the getter is an error
        try:
            with suppress(PETSc.Error):
                return any(outputs("SNESVIGetVariableBounds", (snes,), Pointer, Pointer))
        finally:
            PETSc.Sys.popErrorHandler()
    return bool(get("DMHasVariableBounds", snes.getDM(), Bool))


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
    return outputs("SNESGetObjective", (snes,), Pointer, Pointer)[0] is not None


def compute_objective(snes: PETSc.SNES, x: PETSc.Vec) -> float:
    try:
        return float(outputs("SNESComputeObjective", (snes, x), Real)[0])
    except BaseException:
        unlock(x)
        raise


def jacobians(snes: PETSc.SNES) -> tuple[PETSc.Mat, PETSc.Mat]:
    """The operator and the preconditioning matrix, in a C program too. Either may be null."""
    operator, matrix, _, _ = outputs("SNESGetJacobian", (snes,), *[Pointer] * 4)
    return (
        wrap("Mat", operator) if operator else PETSc.Mat(),
        wrap("Mat", matrix) if matrix else PETSc.Mat(),
    )


def residual_vector(snes: PETSc.SNES) -> PETSc.Vec:
    return wrap("Vec", outputs("SNESGetFunction", (snes,), *[Pointer] * 3)[0])


def zero_active_rows(snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec, target: PETSc.Vec) -> None:
    """Zero `target` where `x` sits on a bound that the residual `f` pushes against."""
    address = outputs("SNESVIGetActiveSetIS", (snes, x, f), Pointer)[0]
    active = wrap("IS", address)
    active.decRef()
    target.isset(active, 0)
    active.destroy()


def set_up_matrices(snes: PETSc.SNES) -> None:
    """Create missing Jacobians and connect multigrid to the user's callbacks, as newtonls does."""
    call("SNESSetUpMatrices", snes)


def note_python_type(snes: PETSc.SNES, exists: bool) -> None:
    """Keep track of the SNES of type python, for `_spare_at_exit`."""
    (_python_solvers.add if exists else _python_solvers.discard)(snes.handle)


@atexit.register
def _spare_at_exit() -> None:
    # PetscFinalize destroys what Python's collector left it, after Python has gone. petsc4py 3.18
    # crashes there on a SNES of type python, so one more reference keeps it from being destroyed.
    if VERSION < (3, 19) and not PETSc.Sys.isFinalized():
        for address in _python_solvers:
            call("PetscObjectReference", Pointer(address))


def add_linear_iterations(snes: PETSc.SNES, count: int) -> None:
    """Add to what SNESGetLinearSolveIterations reports, for which PETSc has no setter."""
    offset = _linear_iterations_offset()
    if offset is not None:
        Int.from_address(snes.handle + offset).value += count


@cache
def _linear_iterations_offset() -> int | None:
    # The counter follows the iteration number in struct _p_SNES. That is confirmed on a scratch
    # object through the public getter; where it does not hold, the counter is left alone.
    marker, width, search_bytes = 0x2A5D17C3, ctypes.sizeof(Int), 2048
    scratch = PETSc.SNES().create(PETSc.COMM_SELF)
    scratch.setIterationNumber(marker)
    try:
        for offset in range(width, search_bytes, width):
            if Int.from_address(scratch.handle + offset - width).value == marker:
                counter = Int.from_address(scratch.handle + offset)
                before, counter.value = counter.value, marker
                confirmed = scratch.getLinearSolveIterations() == marker
                counter.value = before
                return offset if confirmed else None
        return None
    finally:
        scratch.destroy()
