"""Stand between SNESSolve and the solver of each type, for which PETSc has no hook.

Each type's constructor is registered anew, as one that then replaces the method `solve`.
"""

from __future__ import annotations

import ctypes
import sys
from collections.abc import Callable
from typing import Any

from petsc4py import PETSc

from .callbacks import c_callback
from .library import Pointer, call, outputs, variable, wrap
from .petsc_errors import as_petsc_error
from .reraise import carry
from .snes_fields import snes_fields

_TYPES = (
    *("newtonls", "newtontr", "newtontrdc", "newtonal", "vinewtonrsls", "vinewtonssls", "python"),
    *("ksponly", "ksptransposeonly", "nrichardson", "ngmres", "qn", "shell", "ngs", "ncg", "fas"),
    *("ms", "nasm", "anderson", "aspin", "composite", "patch"),
)
Method = ctypes.PYFUNCTYPE(ctypes.c_int, Pointer)


class Status(Exception):
    """An error that PETSc has started, on its way through Python and back to PETSc as a code."""

    def __init__(self, code: int) -> None:
        super().__init__(code)
        self.code = code


def passing_callback(function: Callable[[int], None]) -> Any:
    """Make a `c_callback` whose exceptions reach the program as those of petsc4py's do."""
    return c_callback(function, _pass_on)


def _pass_on(error: BaseException) -> int:
    if isinstance(error, Status):
        return error.code
    if (caller := sys._getframe(1).f_back) is not None:
        return carry(error, caller)
    return error.ierr if isinstance(error, PETSc.Error) else as_petsc_error(error, "solve", None)


def call_at_set_type(function: Callable[[PETSc.SNES], None]) -> list[Any]:
    """Have `function(snes)` run as a SNES gets a type. Keep the result while PETSc runs."""

    def register(name: bytes, create: Any) -> Any:
        def construct(address: int) -> None:
            if status := create(address):
                raise Status(status)
            function(wrap("SNES", address))

        constructor = passing_callback(construct)
        call("SNESRegister", name, constructor)
        return constructor

    snes_fields()  # now, as it makes a SNES of its own, and a constructor is not re-entrant
    call("SNESInitializePackage")
    constructors = []
    for name in map(str.encode, _TYPES):
        if create := outputs(
            "PetscFunctionListFind_Private", (variable("SNESList"), name), Pointer
        )[0]:
            constructors.append(register(name, Method(create)))
    return constructors


def replace_solve(snes: PETSc.SNES, callback: Any) -> Any:
    """Have SNESSolve call `callback`. Return the `Method` that it replaces, if another."""
    field, ours = snes_fields().solve_method, Pointer.from_address(ctypes.addressof(callback)).value
    if (own := field.get(snes)) in (None, ours):
        return None
    field.set(snes, ours)
    return Method(own)
