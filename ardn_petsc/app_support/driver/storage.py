"""Save and load a solution in PETSc's binary format.

A DMDA's vectors are stored in the grid's natural order, so any number of ranks can read them.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
from petsc4py import PETSc

from ...files import on_first_rank, replacing

_VEC_FILE_CLASSID = 1211214


def save(solution: PETSc.Vec, path: str) -> None:
    """Write `solution` to `path`, whole or not at all. Collective."""
    with replacing(solution.comm, path) as draft:
        viewer = PETSc.Viewer().createBinary(draft, "w", comm=solution.comm)
        solution.view(viewer)
        viewer.destroy()
        on_first_rank(solution.comm, lambda: _check(draft, solution.size), f"cannot write {path!r}")


def load(start: PETSc.Vec, path: str) -> None:
    """Read the vector in `path` into `start`, or raise `InputError` if it does not fit.

    Collective.
    """
    # PETSc would find a fault on the reading rank alone, with the others left waiting.
    on_first_rank(start.comm, lambda: _check(path, start.size), f"cannot start from {path!r}")
    viewer = PETSc.Viewer().createBinary(path, "r", comm=start.comm)
    start.load(viewer)
    viewer.destroy()


def _check(path: str, size: int) -> None:
    index = np.dtype(PETSc.IntType).newbyteorder(">")
    header = np.fromfile(path, index, count=2)
    if len(header) and header[0] != _VEC_FILE_CLASSID:
        raise ValueError(f"it is not a PETSc binary vector with {8 * index.itemsize}-bit indices")
    if len(header) == 2 and header[1] != size:
        raise ValueError(
            f"it has the wrong size: {header[1]} unknowns, and this problem has {size}"
        )
    present = Path(path).stat().st_size
    expected = 2 * index.itemsize + size * np.dtype(PETSc.ScalarType).itemsize
    if present != expected:
        fault = "is truncated" if present < expected else "is too long"
        raise ValueError(f"it {fault}: {present} bytes where {expected} are expected")
