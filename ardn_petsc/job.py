"""End an MPI job as a whole, so that one rank's failure leaves no other rank waiting."""

from __future__ import annotations

import sys
import time
from typing import Any

_GRACE_SECONDS = 3.0


class Job:
    """The ranks of PETSc's world, once `join` has been called."""

    def __init__(self) -> None:
        self._comm: Any = None

    def join(self) -> None:
        """Collective. A private communicator cannot be confused with the program's traffic."""
        from petsc4py import PETSc

        if PETSc.COMM_WORLD.size > 1:
            self._comm = PETSc.COMM_WORLD.tompi4py().Dup()

    def leave(self, status: int) -> None:
        """Return once every rank is leaving. A failed rank that is left alone aborts the job."""
        if self._comm is None:
            return
        from mpi4py import MPI

        if MPI.Is_finalized():
            return
        sys.stdout.flush()
        sys.stderr.flush()
        everyone_left = self._comm.Ibarrier()
        deadline = time.monotonic() + _GRACE_SECONDS
        while not everyone_left.Test():
            if status and time.monotonic() > deadline:
                MPI.COMM_WORLD.Abort(status)
            time.sleep(0.001)
