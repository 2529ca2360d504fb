"""Suspend ``-fp_trap`` in a compiled program, before petsc4py has been imported."""

from __future__ import annotations

import ctypes
from collections.abc import Callable

_TRAP_OFF = 0


def suspend_traps() -> Callable[[], None]:
    """Return what resumes them. Importing NumPy computes with infinities."""
    program = ctypes.CDLL(None)
    program.PetscFPTrapPush(_TRAP_OFF)
    return program.PetscFPTrapPop
