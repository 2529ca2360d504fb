"""Fill a DMDA's five-point matrix quickly, by writing into its storage.

PETSc's MatSetValues searches a row for each entry. Away from the edge of a rank's patch every row
has the same five entries in the same order, so those are written in place.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from petsc4py import PETSc

from ..._capi.mat import stored_values
from .grid import Array

# Called as (rows, columns, out), it puts the south, west, centre, east and north entries of that
# window of the rank's patch into out[..., 0] to out[..., 4].
Stencil = Callable[[slice, slice, Array], None]

_STRIP_POINTS = 16384  # few enough for a strip's temporaries to stay in the cache


def strips(first: int, end: int, width: int) -> Iterator[slice]:
    """Split the grid rows from `first` to `end` into cache-sized strips."""
    height = max(1, _STRIP_POINTS // width)
    return (slice(row, min(row + height, end)) for row in range(first, end, height))


def assemble(da: PETSc.DMDA, matrix: PETSc.Mat, stencil: Stencil) -> None:
    """Set every entry of `matrix`, which `da` created."""
    width, height = da.getCorners()[1]
    block = _plain_block(matrix, width, height)
    if block is None:
        _set_window(da, matrix, stencil, slice(0, height), slice(0, width))
    else:
        inner_rows, inner_columns = slice(1, height - 1), slice(1, width - 1)
        with stored_values(block) as values:
            edge, line = 4 * width - 2, 5 * width - 2  # entries in an outer and an inner grid row
            inner = values[edge:-edge].reshape(height - 2, line)[:, 4:-4].reshape(height - 2, -1, 5)
            for rows in strips(1, height - 1, width):
                stencil(rows, inner_columns, inner[rows.start - 1 : rows.stop - 1])
        for rows in (slice(0, 1), slice(height - 1, height)):
            _set_window(da, matrix, stencil, rows, slice(0, width))
        for columns in (slice(0, 1), slice(width - 1, width)):
            _set_window(da, matrix, stencil, inner_rows, columns)
    matrix.assemble()


def _plain_block(matrix: PETSc.Mat, width: int, height: int) -> PETSc.Mat | None:
    """The rank's diagonal block, if it is stored as the five-point pattern and nothing else."""
    if min(width, height) < 3 or matrix.getType() not in ("seqaij", "mpiaij"):
        return None
    if not matrix.isAssembled():
        return None
    block = matrix.getDiagonalBlock()
    entries = block.getInfo(PETSc.Mat.InfoType.LOCAL)["nz_used"]
    return block if entries == 5 * width * height - 2 * (width + height) else None


def _set_window(
    da: PETSc.DMDA, matrix: PETSc.Mat, stencil: Stencil, rows: slice, columns: slice
) -> None:
    (i0, j0), _ = da.getCorners()
    (ghost_i0, ghost_j0), (ghost_width, ghost_height) = da.getGhostCorners()
    j = np.arange(rows.start, rows.stop)[:, None, None] + j0 - ghost_j0
    i = np.arange(columns.start, columns.stop)[None, :, None] + i0 - ghost_i0
    near_j, near_i = j + np.array([-1, 0, 0, 0, 1]), i + np.array([0, -1, 0, 1, 0])
    exists = (near_j >= 0) & (near_j < ghost_height) & (near_i >= 0) & (near_i < ghost_width)
    neighbours = np.where(exists, near_j * ghost_width + near_i, -1).astype(PETSc.IntType)
    values = np.empty(neighbours.shape, PETSc.ScalarType)
    stencil(rows, columns, values)
    neighbours = neighbours.reshape(-1, 5)
    matrix.setValuesLocalRCV(neighbours[:, 2:3].copy(), neighbours, values.reshape(-1, 5))
