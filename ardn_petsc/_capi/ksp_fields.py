"""The state of a KSP for which PETSc has no setter, or no getter."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

from petsc4py import PETSc

from .fields import Field, beside, holding
from .library import Int, Pointer, call, get

_MARKER = 0x2A5D17C3


class KSPFields(NamedTuple):
    """The private fields of a KSP that we use."""

    total_iterations: Field
    pre_solve: Field
    pre_solve_context: Field
    post_solve: Field
    post_solve_context: Field


@cache
def ksp_fields() -> KSPFields:
    """Return the fields, which the first call finds on a scratch KSP."""
    ksp = PETSc.KSP().create(PETSc.COMM_SELF)
    try:
        ksp.setIterationNumber(_MARKER)
        latest = holding(ksp, Int, _MARKER)
        total = beside(ksp, latest, 1, lambda: get("KSPGetTotalIterations", ksp, Int))
        markers = range(_MARKER + 1, _MARKER + 5)
        call("KSPSetPreSolve", ksp, *map(Pointer, markers[:2]))
        call("KSPSetPostSolve", ksp, *map(Pointer, markers[2:]))
        return KSPFields(total, *(holding(ksp, Pointer, marker) for marker in markers))
    finally:
        ksp.destroy()
