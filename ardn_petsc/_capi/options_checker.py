"""Run Python functions within every SNESSetFromOptions, through SNESAddOptionsChecker."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

from petsc4py import PETSc

from .callbacks import c_callback
from .host import may_start_again
from .library import call, wrap

_functions: list[Callable[[PETSc.SNES], None]] = []


def call_at_set_from_options(function: Callable[[PETSc.SNES], None]) -> bool:
    """Have `function(snes)` run in each SNESSetFromOptions, and return whether that is possible.

    It runs once the SNES has its type, and before the type and the line search read their options.
    """
    _functions.append(function)
    return _add_checker()


@cache
def _add_checker() -> bool:
    # PETSc never removes a checker, not even in PetscFinalize, which ends an embedded Python. A
    # program that then initialised PETSc again would call into freed memory.
    if may_start_again():
        return False
    PETSc.Sys.pushErrorHandler("python")  # which prints nothing
    try:
        call("SNESAddOptionsChecker", _checker)
    except PETSc.Error:  # the program has taken all five places
        return False
    finally:
        PETSc.Sys.popErrorHandler()
    return True


@c_callback
def _checker(address: int) -> None:
    snes = wrap("SNES", address)
    for function in _functions:
        function(snes)
