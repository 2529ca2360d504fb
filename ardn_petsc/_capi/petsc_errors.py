"""Start PETSc errors, as SETERRQ does."""

from __future__ import annotations

import traceback

from petsc4py import PETSc

from ..errors import InputError, UnsupportedBuildError
from .library import comm_handle, symbol

_ERR_ARG_OUTOFRANGE = 63
_ERR_LIB = 76
_CODE = "_petsc_error_code"
_LONGEST_MESSAGE = 1500  # PETSc's buffer has 2048 bytes


def start_error(code: int, text: str, function: str = "", comm: PETSc.Comm | None = None) -> int:
    """Return `code`. PETSc prints `text` on the first rank of `comm`, or else on this rank."""
    message = text[-_LONGEST_MESSAGE:].replace("%", "%%").encode(errors="replace")
    handle = comm_handle(comm or PETSc.COMM_SELF)
    symbol("PetscError")(handle, 0, function.encode(), b"ardn_petsc", code, 0, message)
    return code


def as_petsc_error(error: BaseException, function: str, owner: PETSc.Object | None) -> int:
    """Start a PETSc error that carries the message of `error`, and return its code.

    All ranks of `owner` refuse bad input together, so one prints it. Anything else may be one
    rank's alone.
    """
    notes = vars(error)  # it may pass through several callbacks, and is to be printed once
    if _CODE in notes:
        return notes[_CODE]
    if isinstance(error, InputError | UnsupportedBuildError):
        code = start_error(_ERR_ARG_OUTOFRANGE, str(error), function, owner.comm if owner else None)
    else:
        code = start_error(_ERR_LIB, "".join(traceback.format_exception(error)), function)
    return notes.setdefault(_CODE, code)
