"""Add a diagonal to a matrix for a while, and leave it bit for bit as it was.

Stored entries are shifted in place, since preconditioners hold on to the matrices that they were
first given. Any other operator is left alone, and a sum stands for it.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
from petsc4py import PETSc

from .._capi import pc as c_pc
from .._capi.mat import diagonal, has_settable_diagonal, lazy_sum, local_positions, nest_blocks
from ..reductions import local_values
from ..spread import Array


def shift_levels(pc: PETSc.PC, shift: PETSc.Vec, undo: ExitStack) -> None:
    """Shift the coarse operators of a multigrid, until `undo` is closed."""
    for level in range(pc.getMGLevels() - 1, 0, -1):
        operator, matrix = pc.getMGSmoother(level - 1).getOperators()
        fine, shift = shift, matrix.createVecLeft()
        undo.callback(shift.destroy)
        c_pc.restrict(pc, level, fine, shift)
        for each in [matrix] if operator == matrix else [operator, matrix]:
            _shift_entries(each, local_values(shift), undo)


def shifted(matrix: PETSc.Mat, shift: Array, undo: ExitStack) -> PETSc.Mat:
    """Return `matrix` + diag(`shift`), which lasts until `undo` is closed."""
    rest = _shift_entries(matrix, shift, undo)
    if rest is None:
        return matrix
    term = PETSc.Mat().createAIJ(matrix.getSizes(), nnz=(1, 0), comm=matrix.comm)
    everywhere = np.ones(len(rest), bool)
    _put_diagonal(term, rest, everywhere)
    total = lazy_sum(matrix, term)
    total.setNullSpace(matrix.getNullSpace())
    total.setTransposeNullSpace(matrix.getTransposeNullSpace())
    undo.callback(term.destroy)
    undo.callback(total.destroy)
    # Multigrid may keep the sum, which must then be the Jacobian again.
    undo.callback(_put_diagonal, term, 0 * rest, everywhere)
    return total


def _shift_entries(matrix: PETSc.Mat, shift: Array, undo: ExitStack) -> Array | None:
    """Shift what is stored. Return the rest of the shift, if any block stores no entries."""
    if has_settable_diagonal(matrix):
        undo.enter_context(_added(matrix, shift))
        return None
    if matrix.getType() != PETSc.Mat.Type.NEST:
        return shift
    rest, has_rest = np.zeros_like(shift), False
    undo.callback(matrix.assemble)  # which tells preconditioners that it has changed
    for rows, block, is_diagonal in nest_blocks(matrix):
        places = local_positions(rows, matrix)
        if is_diagonal and (left := _shift_entries(block, shift[places], undo)) is not None:
            rest[places], has_rest = left, True
    matrix.assemble()
    return rest if has_rest else None


@contextmanager
def _added(matrix: PETSc.Mat, shift: Array) -> Iterator[None]:
    saved = diagonal(matrix)
    assert saved is not None
    is_stored = saved != 0  # a constraint stays one, and its row may have no diagonal to set
    try:
        _put_diagonal(matrix, saved + shift, is_stored)
        yield
    finally:
        _put_diagonal(matrix, saved, is_stored)


def _put_diagonal(matrix: PETSc.Mat, values: Array, where: Array) -> None:
    rows = np.arange(*matrix.getOwnershipRange(), dtype=PETSc.IntType)[where, None]
    if rows.size:  # petsc4py would divide by the count
        matrix.setValuesRCV(rows, rows, values[where, None])
    matrix.assemble()
