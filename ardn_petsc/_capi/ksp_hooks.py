"""The callbacks around a KSP's solve: the user's pre-solve and post-solve, and one of ours."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

from petsc4py import PETSc

from .callbacks import c_callback
from .ksp_fields import ksp_fields
from .library import Pointer, call, has_symbol, wrap

_Hook = ctypes.PYFUNCTYPE(ctypes.c_int, *[Pointer] * 4)


def run_hook(name: str, ksp: PETSc.KSP, right_side: PETSc.Vec, solution: PETSc.Vec) -> None:
    """Call what was given to KSPSetPreSolve or KSPSetPostSolve, by `name` "Pre" or "Post".

    Turn off Eisenstat-Walker on the SNES first, or its hooks run too.
    """
    if has_symbol(public := f"KSP{name}Solve"):
        call(public, ksp, right_side, solution)
        return
    fields = ksp_fields()
    if name == "Pre":
        function, context = fields.pre_solve.get(ksp), fields.pre_solve_context.get(ksp)
    else:
        function, context = fields.post_solve.get(ksp), fields.post_solve_context.get(ksp)
    if function:
        call(_Hook(function), ksp, right_side, solution, Pointer(context))


def has_post_solve(ksp: PETSc.KSP) -> bool:
    """Whether the user has given the KSP a post-solve.

    Eisenstat-Walker's does not count: a SNES may set it although it is not in use.
    """
    return ksp_fields().post_solve.get(ksp) not in (None, _post_solve_of_snes())


@cache
def _post_solve_of_snes() -> int | None:
    scratch = PETSc.SNES().create(PETSc.COMM_SELF)
    try:
        scratch.setUseEW(True)
        return ksp_fields().post_solve.get(scratch.getKSP())
    finally:
        scratch.destroy()


def ksp_callback(function: Callable[[PETSc.KSP], None]) -> Any:
    """Wrap `function(ksp)` as a C function. Keep the result for as long as PETSc runs."""
    return c_callback(lambda address: function(wrap("KSP", address)))


def call_after_linear_solves(ksp: PETSc.KSP, callback: Any) -> None:
    """Have a `ksp_callback` run once each solve has its reason. PETSc ignores a repeat."""
    call("KSPConvergedReasonViewSet", ksp, callback, None, None)
