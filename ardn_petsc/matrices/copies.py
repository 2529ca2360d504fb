"""Copies of the user's matrices, which we may scale and write to."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from petsc4py import PETSc

from .._capi.mat import diagonal, is_nest
from .._capi.mat_entries import allow_any_entries, copy_symmetry, diagonal_matrix, duplicate
from .._capi.objects import anywhere

_Structure = PETSc.Mat.Structure


def copy_of(matrix: PETSc.Mat, with_diagonal: bool = False) -> PETSc.Mat:
    """Return a copy of the same format. `with_diagonal`, it gets the diagonal that it lacks."""
    if is_nest(matrix):
        return _copy_of_nest(matrix, with_diagonal)
    copy = duplicate(matrix)
    # Other formats grow entry by entry. They seldom need to, as they store whole blocks.
    if with_diagonal and matrix.getType() in ("seqaij", "mpiaij") and _has_zero_diagonal(matrix):
        zeros = diagonal_matrix(matrix.getSizes()[0], matrix.comm)
        copy.axpy(1.0, zeros, _Structure.DIFFERENT_NONZERO_PATTERN)
        zeros.destroy()
    allow_any_entries(copy)
    _copy_traits(matrix, copy)
    return copy


def refresh(copy: PETSc.Mat, matrix: PETSc.Mat) -> None:
    """Give a `copy_of` the matrix its present values. Its pattern grows if that is needed."""
    for original, block in _pairs(matrix, copy):
        if not original:
            block.zeroEntries()
        elif not is_nest(original):
            # For a different pattern PETSc would rebuild the copy, which breaks BAIJ and SBAIJ.
            original.copy(block, _Structure.SUBSET_NONZERO_PATTERN)
    copy.assemble()  # so a nest learns of its blocks' changes, and they forget their traits
    for original, block in _pairs(matrix, copy):
        if original:
            _copy_traits(original, block)


def _pairs(matrix: PETSc.Mat, copy: PETSc.Mat) -> Iterator[tuple[PETSc.Mat, PETSc.Mat]]:
    """Yield the two, and then each block of the copy with its original, which may be null."""
    yield matrix, copy
    if matrix and is_nest(matrix):
        for i, j in np.ndindex(matrix.getNestSize()):
            if block := copy.getNestSubMatrix(i, j):
                yield from _pairs(matrix.getNestSubMatrix(i, j), block)


def _copy_of_nest(nest: PETSc.Mat, with_diagonal: bool) -> PETSc.Mat:
    rows, columns = nest.getNestISs()

    def copy_of_block(i: int, j: int) -> PETSc.Mat | None:
        if block := nest.getNestSubMatrix(i, j):
            return copy_of(block, with_diagonal and i == j)
        return diagonal_matrix(rows[i].getSizes(), nest.comm) if with_diagonal and i == j else None

    blocks = [[copy_of_block(i, j) for j in range(len(columns))] for i in range(len(rows))]
    copy = PETSc.Mat().createNest(blocks, rows, columns, nest.comm)
    for row in blocks:
        for block in filter(None, row):
            block.destroy()
    copy.assemble()
    return copy


def _has_zero_diagonal(matrix: PETSc.Mat) -> bool:
    entries = diagonal(matrix)
    return anywhere(matrix.comm, entries is None or not entries.all())


def _copy_traits(matrix: PETSc.Mat, copy: PETSc.Mat) -> None:
    copy_symmetry(matrix, copy)
    if near_null_space := matrix.getNearNullSpace():
        copy.setNearNullSpace(near_null_space)
