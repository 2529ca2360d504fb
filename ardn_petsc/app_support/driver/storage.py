"""Save and load a solution in PETSc's binary format.

A DMDA's vectors are stored in the grid's natural order, so any number of ranks can read them.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
from petsc4py import PETSc

from ...files import on_first_rank, replacing, require_room

_VEC_FILE_CLASSID = 1211214
_INDEX = np.dtype(PETSc.IntType).newbyteorder(">")


def save(solution: PETSc.Vec, path: str) -> None:
    """Write `solution` to `path`, whole or not at all. Collective."""
    failure = f"cannot write {path!r}"
    with replacing(solution.comm, path) as draft:
        require_room(solution.comm, draft, _bytes_for(solution.size), failure)
        viewer = PETSc.Viewer().createBinary(draft, "w", comm=solution.comm)
        try:
            solution.view(viewer)
        except PETSc.Error as error:  # the disk has filled up since
            raise OSError(f"{failure}: {str(error).splitlines()[-1]}") from None
        viewer.destroy()
        on_first_rank(solution.comm, lambda: _check(draft, solution.size), failure)


def size_in(path: str) -> int:
    """Return the size of the vector in `path`, or 0 if it has no header. Collective."""

    def read() -> int:
        header = np.fromfile(path, _INDEX, count=2)
        return int(header[1]) if len(header) == 2 else 0

    return on_first_rank(PETSc.COMM_WORLD, read, f"cannot start from {path!r}")


def load(start: PETSc.Vec, path: str) -> None:
    """Read the vector in `path` into `start`, or raise `InputError` if it does not fit.

    Collective.
    """
    # PETSc would find a fault on the reading rank alone, with the others left waiting.
    on_first_rank(start.comm, lambda: _check(path, start.size), f"cannot start from {path!r}")
    viewer = PETSc.Viewer().createBinary(path, "r", comm=start.comm)
    start.load(viewer)
    viewer.destroy()


def _bytes_for(size: int) -> int:
    return int(2 * _INDEX.itemsize + size * np.dtype(PETSc.ScalarType).itemsize)


def _check(path: str, size: int) -> None:
    header = np.fromfile(path, _INDEX, count=2)
    if len(header) and header[0] != _VEC_FILE_CLASSID:
        raise ValueError(f"it is not a PETSc binary vector with {8 * _INDEX.itemsize}-bit indices")
    if len(header) == 2 and header[1] != size:
        raise ValueError(
            f"it has the wrong size: {header[1]} unknowns, and this problem has {size}"
        )
    present = Path(path).stat().st_size
    expected = _bytes_for(size)
    if present != expected:
        fault = "is truncated" if present < expected else "is too long"
        raise ValueError(f"it {fault}: {present} bytes where {expected} are expected")
