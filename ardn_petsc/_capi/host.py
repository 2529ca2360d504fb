"""Handle the arguments and exceptions of a C or Fortran program, which has no Python code."""

from __future__ import annotations

import ctypes
import functools
import os
import sys
from collections.abc import Callable, Sequence
from typing import ParamSpec, TypeVar

from petsc4py import PETSc

from ..errors import InputError, UnsupportedBuildError
from .library import VERSION, Pointer, call, outputs, symbol
from .petsc_errors import as_petsc_error

P = ParamSpec("P")
T = TypeVar("T")
WRAPS_EXCEPTIONS = VERSION >= (3, 22, 1)
_BoolPointer = ctypes.POINTER(ctypes.c_bool)


def petsc_has_arguments() -> bool:
    """Whether the program gave its command line to PetscInitialize."""
    return bool(outputs("PetscGetArgs", (), ctypes.c_int, Pointer)[0])


def may_start_again() -> bool:
    """Whether this is a compiled program whose MPI outlives PETSc."""
    return not sys.orig_argv and not ctypes.cast(symbol("PetscBeganMPI"), _BoolPointer)[0]


def insert_arguments(arguments: Sequence[str]) -> None:
    """Put a command line, without the program's name, in the options database. Collective."""
    words = (ctypes.c_char_p * (len(arguments) + 1))(*map(os.fsencode, arguments))
    call("PetscOptionsInsertArgs", None, len(arguments), words)


def reports_errors(callback: Callable[P, T]) -> Callable[P, T]:
    """Decorate what petsc4py calls for PETSc, so that the message of an exception is seen.

    petsc4py leaves an exception for the Python code that called PETSc, and returns a bare error
    code. Where there is no such code, the message would be lost. From 3.22 the caller gets a
    PETSc.Error, which shows nothing of its cause.
    """

    @functools.wraps(callback)
    def reporting(*arguments: P.args, **keywords: P.kwargs) -> T:
        try:
            return callback(*arguments, **keywords)
        except PETSc.Error:
            raise  # PETSc has printed it
        except Exception as error:
            is_hidden = WRAPS_EXCEPTIONS and isinstance(error, InputError | UnsupportedBuildError)
            if is_hidden or not sys.orig_argv or sys._getframe().f_back is None:
                owner = next((a for a in arguments if isinstance(a, PETSc.Object)), None)
                as_petsc_error(error, callback.__name__, owner)
            raise

    return reporting
