"""Carry an exception out of a ctypes callback, to the Python code that called PETSc.

petsc4py's own callbacks leave an exception pending, which one made with ctypes cannot do. So it
returns an error code, and the exception takes the place of the PETSc.Error that is made of that.
"""

from __future__ import annotations

import sys
from types import FrameType, TracebackType
from typing import Any

from petsc4py import PETSc

from .host import WRAPS_EXCEPTIONS
from .library import VERSION

# What petsc4py reports for an exception. Its older releases crash on -1 with none pending.
_CODE = -1 if WRAPS_EXCEPTIONS and VERSION < (3, 23) else 101
_IS_MADE_LATE = sys.version_info < (3, 12)  # only when a frame with a handler has been reached
_Place = tuple[FrameType, int, int]
_carried: list[tuple[BaseException, list[_Place]]] = []
_initialise = PETSc.Error.__init__


def carry(error: BaseException, caller: FrameType) -> int:
    """Have `caller` get `error` as it would from a callback of petsc4py's. Return the code."""
    places: list[_Place] = []
    frame: FrameType | None = caller
    while frame is not None and _IS_MADE_LATE:
        places.append((frame, frame.f_lasti, frame.f_lineno))
        frame = frame.f_back
    _carried[:] = [(error, places)]
    PETSc.Error.__init__ = _substitute
    return _CODE


def _substitute(self: Any, code: int = 0) -> None:
    _initialise(self, code)
    if code != _CODE:
        return
    PETSc.Error.__init__ = _initialise
    if WRAPS_EXCEPTIONS:
        self.__cause__ = _LateCause(self, _carried.pop()[0])
    else:  # no variable may hold it, or the traceback and it would keep each other alive
        raise _with_callers(*_carried.pop(), sys._getframe(1))


def _with_callers(error: BaseException, places: list[_Place], last: FrameType) -> BaseException:
    """Add to the traceback the frames up to `last`, which Python drops with the PETSc.Error."""
    for place in places:
        error.__traceback__ = TracebackType(error.__traceback__, *place)
        if place[0] is last:
            break
    return error


class _LateCause(Exception):
    """A stand-in for the cause of a new PETSc.Error, which petsc4py is about to clear."""

    def __init__(self, error: BaseException, cause: BaseException) -> None:
        self._error, self.__cause__ = error, cause

    def __del__(self) -> None:
        self._error.__cause__ = self.__cause__
