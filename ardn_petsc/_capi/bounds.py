"""Read, compute and release the bounds of a SNES, as PETSc does only for its own VI solvers."""

from __future__ import annotations

import ctypes

from petsc4py import PETSc

from .library import VERSION, Bool, Pointer, call, get, outputs, wrap
from .snes import solver_type
from .snes_fields import snes_fields

_Callback = ctypes.PYFUNCTYPE(ctypes.c_int, Pointer, Pointer, Pointer)


def are_given(snes: PETSc.SNES, asks_dm: bool = True) -> bool:
    """Whether the variables have bounds: as vectors, from a callback, or from the DM."""
    fields = snes_fields()
    if fields.lower_bound.get(snes) or fields.bounds_callback.get(snes):
        return True
    return asks_dm and bool(get("DMHasVariableBounds", _dm(snes), Bool))


def are_ready(snes: PETSc.SNES) -> bool:
    """Whether the SNES holds its bounds as vectors."""
    return bool(snes_fields().lower_bound.get(snes))


def vectors(snes: PETSc.SNES) -> list[PETSc.Vec]:
    """Return the lower and the upper bound, once they `are_ready`."""
    # SNESVIGetVariableBounds is an error for bounds that came from a callback or the DM.
    fields = snes_fields()
    return [wrap("Vec", field.get(snes)) for field in (fields.lower_bound, fields.upper_bound)]


def compute(snes: PETSc.SNES, template: PETSc.Vec) -> None:
    """Compute the bounds by the callback or the DM, and store them as vinewtonrsls does."""
    fields, (lower, upper) = snes_fields(), (template.duplicate() for _ in range(2))
    try:
        lower.set(PETSc.NINFINITY)
        upper.set(PETSc.INFINITY)
        if callback := fields.bounds_callback.get(snes):
            call(_Callback(callback), snes, lower, upper)
        else:
            call("DMComputeVariableBounds", _dm(snes), lower, upper)
        for field, vector in ((fields.lower_bound, lower), (fields.upper_bound, upper)):
            vector.incRef()
            field.set(snes, vector.handle)
    finally:
        lower.destroy()
        upper.destroy()


def release(snes: PETSc.SNES) -> None:
    """Drop the SNES's references to its bounds, as the reset of vinewtonrsls does."""
    fields = snes_fields()
    for field in (fields.lower_bound, fields.upper_bound):
        call("VecDestroy", Pointer(snes.handle + field.offset))
    fields.has_users_bounds.set(snes, False)


def zero_active_rows(snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec, target: PETSc.Vec) -> None:
    """Zero `target` where `x` sits on a bound that the residual `f` pushes against."""
    address = outputs("SNESVIGetActiveSetIS", (snes, x, f), Pointer)[0]
    active = wrap("IS", address)
    active.decRef()
    target.isset(active, 0)
    active.destroy()


def leave_reduced_space(snes: PETSc.SNES) -> None:
    """Have the DM make whole vectors again, as vinewtonrsls does after its search.

    Until then a duplicate, be it ours or a callback's, has storage for the inactive set only.
    """
    call("PetscObjectCompose", _dm(snes), b"VI", None)


def has_lost_iterate(snes: PETSc.SNES) -> bool:
    """Whether X has been overwritten, as the VI solvers do after a failed search.

    They use it as scratch in their test for a local minimum.
    """
    reasons = PETSc.SNES.ConvergedReason
    has_tested = snes.getConvergedReason() in (
        reasons.DIVERGED_LINE_SEARCH,
        reasons.DIVERGED_LOCAL_MIN,
    )
    return bool(has_tested and solver_type(snes) in ("vinewtonrsls", "vinewtonssls"))


def takes_failure_for_success(snes: PETSc.SNES, xnorm: float) -> bool:
    """Whether the SNES would report a failed search as convergence.

    From 3.25, vinewtonrsls judges a failed search by ``-snes_stol``, as a step of norm 1.
    """
    is_small = snes.getTolerances()[2] * xnorm > 1
    return bool(VERSION >= (3, 25) and is_small and solver_type(snes) == "vinewtonrsls")


def _dm(snes: PETSc.SNES) -> Pointer:
    return Pointer(get("SNESGetDM", snes, Pointer))
