"""Remove the read locks that PETSc puts on a callback's argument, and leaves if that fails."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc

from .library import Int, call, get, has_symbol


def lift_locks(vector: PETSc.Vec, most: float = float("inf")) -> int:
    """Remove up to `most` read locks, and return how many were removed.

    Optimised builds of older versions have none.
    """
    count = int(min(get("VecLockGet", vector, Int), most)) if has_symbol("VecLockGet") else 0
    for _ in range(count):
        call("VecLockReadPop", vector)
    return count


def unlock(vector: PETSc.Vec) -> None:
    """Remove the read lock that one failed callback has left."""
    lift_locks(vector, most=1)


@contextmanager
def unlocked(vector: PETSc.Vec) -> Iterator[None]:
    """Remove all read locks for the length of the block."""
    count = lift_locks(vector)
    try:
        yield
    finally:
        for _ in range(count):
            call("VecLockReadPush", vector)
