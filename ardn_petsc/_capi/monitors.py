"""Give a SNES one more monitor, for the length of a solve."""

from __future__ import annotations

from typing import Any

from petsc4py import PETSc

from .library import Pointer, symbol
from .snes_fields import MOST_MONITORS, snes_fields

_set_monitor = symbol("SNESMonitorSet")


class TemporaryMonitor:
    """A C function as the last of the SNES's monitors, if it `is_set`: there are only five."""

    def __init__(self, snes: PETSc.SNES, callback: Any) -> None:
        self._others = (monitors := snes_fields().monitors).get(snes)
        self.is_set = self._others < MOST_MONITORS
        if self.is_set:
            _set_monitor(Pointer(snes.handle), callback, None, None)
        self._count = monitors.get(snes)  # PETSc ignores a repeat

    def remove(self, snes: PETSc.SNES) -> None:
        """Take it off. PETSc can only cancel all, so it stays if another has been added since."""
        if self.is_set and (monitors := snes_fields().monitors).get(snes) == self._count:
            monitors.set(snes, self._others)
            self.is_set = False
