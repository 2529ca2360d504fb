"""Serve a C or Fortran program, which has no Python of its own to take arguments or exceptions."""

from __future__ import annotations

import ctypes
import functools
import os
import sys
import traceback
from collections.abc import Callable, Sequence
from typing import ParamSpec, TypeVar

from petsc4py import PETSc

from ..errors import InputError, UnsupportedBuildError
from .library import Pointer, call, comm_handle, outputs, symbol

_ERR_ARG_WRONG = 62
_ERR_LIB = 76
_LONGEST_MESSAGE = 1500  # PETSc's buffer has 2048 bytes

P = ParamSpec("P")
T = TypeVar("T")


def petsc_has_arguments() -> bool:
    """Whether the program gave its command line to PetscInitialize."""
    return bool(outputs("PetscGetArgs", (), ctypes.c_int, Pointer)[0])


def insert_arguments(arguments: Sequence[str]) -> None:
    """Put a command line, without the program's name, in the options database. Collective."""
    words = (ctypes.c_char_p * (len(arguments) + 1))(*map(os.fsencode, arguments))
    call("PetscOptionsInsertArgs", None, len(arguments), words)


def reports_errors(callback: Callable[P, T]) -> Callable[P, T]:
    """Decorate what petsc4py calls for PETSc, so that a compiled program prints its exceptions.

    petsc4py leaves an exception for the Python code that called PETSc, and returns a bare error
    code. Where there is no such code, the message would be lost.
    """

    @functools.wraps(callback)
    def reporting(*arguments: P.args, **keywords: P.kwargs) -> T:
        try:
            return callback(*arguments, **keywords)
        except PETSc.Error:
            raise  # PETSc has printed it
        except Exception as error:
            if sys._getframe().f_back is None:
                owner = next((a for a in arguments if isinstance(a, PETSc.Object)), None)
                _report(error, callback.__name__, owner)
            raise

    return reporting


def _report(error: Exception, function: str, owner: PETSc.Object | None) -> None:
    # PETSc prints an error on the first rank of the communicator that it is given.
    if isinstance(error, InputError | UnsupportedBuildError):
        code, text = _ERR_ARG_WRONG, str(error)
        comm = owner.comm if owner else PETSc.COMM_SELF
    else:
        code, text = _ERR_LIB, "".join(traceback.format_exception(error))
        comm = PETSc.COMM_SELF
    message = text[-_LONGEST_MESSAGE:].replace("%", "%%").encode(errors="replace")
    symbol("PetscError")(comm_handle(comm), 0, function.encode(), b"ardn_petsc", code, 0, message)
