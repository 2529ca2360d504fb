"""Refuse at once a problem that is too large for PETSc's indices or for the memory."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ...errors import InputError


def refuse_if_too_large(what: str, unknowns: int, row_entries: int, bytes_per_unknown: int) -> None:
    """Raise on all ranks if PETSc's indices or any node's memory cannot hold the problem."""
    comm, indices = PETSc.COMM_WORLD.tompi4py(), np.iinfo(PETSc.IntType)
    if max(unknowns, row_entries * unknowns // comm.size) > indices.max:
        raise InputError(
            f"{what} on {comm.size} rank(s) overflows this PETSc's {indices.bits}-bit indices; "
            "make it smaller, or use a PETSc built --with-64-bit-indices"
        )
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    needed, present = unknowns * bytes_per_unknown * node.size / comm.size, _memory_of_node()
    node.Free()
    _, needed, present = comm.allreduce((needed / present, needed, present), op=MPI.MAX)
    if needed > present:
        raise InputError(
            f"{what} needs at least {needed / 2**30:.1f} GiB of memory on a node that has "
            f"{present / 2**30:.1f} GiB; make it smaller, or use more nodes"
        )


def _memory_of_node() -> int:
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    container_limit = Path("/sys/fs/cgroup/memory.max")
    if container_limit.exists() and (limit := container_limit.read_text().strip()).isdigit():
        return min(memory, int(limit))
    return memory
