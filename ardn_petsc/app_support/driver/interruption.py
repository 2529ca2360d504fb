"""Stop a solve in good order when a batch scheduler, or the user, sends a signal."""

from __future__ import annotations

import signal
from types import FrameType

from petsc4py import PETSc

from ..._capi import snes as c_snes
from ..._capi.objects import over_ranks

_STOPPED = PETSc.SNES.ConvergedReason.DIVERGED_MAX_IT  # on which our solvers leave the best iterate


class Interruption:
    """A SNES monitor that ends the solve on all ranks, once any of them has had a signal.

    `number` is then that signal's. A second Ctrl-C does not wait for the step to end.
    """

    number = 0

    def __init__(self) -> None:
        self._received = 0
        for each in (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1):
            signal.signal(each, self._receive)

    def __call__(self, snes: PETSc.SNES, iteration: int, norm: float) -> None:
        self.number = int(over_ranks(snes.comm, int(self._received), "MAX"))
        if self.number and snes.getConvergedReason() <= 0:
            snes.setErrorIfNotConverged(False)
            c_snes.set_reason(snes, _STOPPED)
            snes.setConvergenceTest(lambda *_: _STOPPED)  # before 3.20, the test comes next

    def checkpoint(self) -> None:
        """Raise `InterruptedError` if the monitor has seen a signal."""
        if self.number:
            raise InterruptedError(str(self))

    def __str__(self) -> str:
        return f"stopped by {signal.Signals(self.number).name}"

    def _receive(self, number: int, frame: FrameType | None) -> None:
        if number == self._received == signal.SIGINT:
            raise KeyboardInterrupt
        self._received = number
