"""Let PETSc call Python without losing exceptions, which ctypes would print and drop."""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Generator
from typing import Any

from petsc4py import PETSc

from .host import reports_errors
from .library import Pointer, wrap
from .locks import unlock
from .objects import note_on, set_note
from .petsc_errors import as_petsc_error, start_error

_PARKED = "ardn_petsc.parked"
_MONITORS = "__monitor__"  # where petsc4py keeps the Python monitors of a SNES

# Every callback here needs only its first argument; C lets a callee ignore the others.
_Callback = ctypes.CFUNCTYPE(ctypes.c_int, Pointer)
_set_handled_exception = ctypes.PYFUNCTYPE(None, Pointer, Pointer, Pointer)(
    ("PyErr_SetExcInfo", ctypes.pythonapi)
)


def new_error(code: int, text: str) -> PETSc.Error:
    """Start a PETSc error, and return the exception that carries it on."""
    return PETSc.Error(start_error(code, text))


def c_callback(
    function: Callable[[int], None], on_error: Callable[[BaseException], int] | None = None
) -> Any:
    """Wrap `function(address)` as a C function. It is not re-entrant; keep a reference to it.

    The address is a PETSc object's. An exception becomes a PETSc error, unless `on_error` takes it.
    """

    # Python delivers a Ctrl-C that came during C code at the next line that it runs. In a function
    # that is before any `try`; a generator resumes inside one.
    def serve() -> Generator[int, int, None]:
        status = 0
        while True:
            try:
                while True:
                    address = None
                    # If our caller is handling an exception, Cython copies it into this frame.
                    _set_handled_exception(None, None, None)
                    address = yield status
                    function(address)
                    status = 0
            except GeneratorExit:
                return
            except BaseException as error:
                if on_error is not None:
                    status = on_error(error)
                else:
                    owner = wrap("Object", address) if address else None
                    status = as_petsc_error(error, "callback", owner)
                    del owner  # this frame outlives the object

    server = serve()
    next(server)
    return _Callback(server.send)


def park(snes: PETSc.SNES, error: BaseException) -> None:
    """Store `error` on the SNES, for its next monitor call to raise.

    A callback of petsc4py's can raise an exception, and one made with ctypes cannot.
    """
    if note_on(snes, _PARKED) is None:
        set_note(snes, _PARKED, (error, snes.getAttr(_MONITORS)))
        snes.setAttr(_MONITORS, None)
        snes.setMonitor(_raise_from_monitor)


def raise_parked(snes: PETSc.SNES) -> None:
    """Raise the exception that `park` stored, if any, and restore the SNES's own monitors."""
    parked = note_on(snes, _PARKED)
    if parked is not None:
        set_note(snes, _PARKED, None)
        snes.setAttr(_MONITORS, parked[1])
        try:
            raise parked[0]
        finally:
            del parked  # or the traceback and the exception would keep each other alive


@reports_errors
def _raise_from_monitor(snes: PETSc.SNES, iteration: int, norm: float) -> None:
    unlock(snes.getSolution())
    raise_parked(snes)
