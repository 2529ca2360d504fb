"""End an MPI job as a whole, so that one rank's failure leaves no other rank waiting."""

from __future__ import annotations

import os
import sys
import time
from typing import Any

_GRACE_SECONDS = 3.0
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")


def is_first_rank() -> bool:
    """Whether this is rank 0, going by mpiexec's environment variables, without asking MPI."""
    return all(os.environ.get(name, "0") == "0" for name in _RANK_VARIABLES)


def world_of_job() -> Any:
    """Return mpi4py's world, with MPI started as PETSc would start it; None if there is no job."""
    if "mpi4py.MPI" not in sys.modules:
        if not any(name in os.environ for name in _RANK_VARIABLES):
            return None
        import mpi4py

        mpi4py.rc.thread_level = vars(mpi4py.rc).get("thread_level", "funneled")
    from mpi4py import MPI

    return MPI.COMM_WORLD if MPI.Is_initialized() else None


def refuse(message: str) -> int:
    """Say why the job cannot start, before MPI has, and return the exit status.

    Later ranks wait for mpiexec to end them. They speak only if the first has not failed too.
    """
    if not is_first_rank():
        time.sleep(_GRACE_SECONDS)
    print(message, file=sys.stderr)
    return 2


class Job:
    """The ranks of MPI's world, which exit together or are aborted."""

    def __init__(self) -> None:
        self._comm: Any = None

    def join(self) -> None:
        """Make the private communicator on which `leave` waits. Collective on PETSc's world.

        Being private, it keeps clear of the program's messages.
        """
        from mpi4py import MPI
        from petsc4py import PETSc

        if PETSc.COMM_WORLD.size == MPI.COMM_WORLD.size > 1:
            self._comm = MPI.COMM_WORLD.Dup()

    def leave(self, status: int) -> None:
        """Return once every rank is leaving. A failed rank that cannot know that aborts the job."""
        mpi = sys.modules.get("mpi4py.MPI")
        if mpi is None or not mpi.Is_initialized() or mpi.Is_finalized():
            return
        if mpi.COMM_WORLD.size == 1 or (self._comm is None and status == 0):
            return
        sys.stdout.flush()
        sys.stderr.flush()
        everyone_left = None if self._comm is None else self._comm.Ibarrier()
        deadline = time.monotonic() + _GRACE_SECONDS
        while everyone_left is None or not everyone_left.Test():
            if status and time.monotonic() > deadline:
                mpi.COMM_WORLD.Abort(status)
            time.sleep(0.001)
