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
from .._capi.mat import (
    diagonal,
    diagonal_blocks,
    has_settable_diagonal,
    lazy_sum,
    note_change,
    own_part,
)
from .._capi.mat_entries import diagonal_matrix, put_diagonal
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
    term, everywhere = diagonal_matrix(matrix.getSizes()[0], matrix.comm), np.ones(len(rest), bool)
    put_diagonal(term, rest, everywhere)
    total = lazy_sum(matrix, term)
    total.setNullSpace(matrix.getNullSpace())
    total.setTransposeNullSpace(matrix.getTransposeNullSpace())
    undo.callback(term.destroy)
    undo.callback(total.destroy)
    # Multigrid may keep the sum, which must then be the Jacobian again.
    undo.callback(put_diagonal, term, 0 * rest, everywhere)
    return total


def _shift_entries(matrix: PETSc.Mat, shift: Array, undo: ExitStack) -> Array | None:
    """Shift what is stored. Return the rest of the shift, if any block stores no entries."""
    rest, has_rest = np.zeros_like(shift), False
    undo.callback(note_change, matrix)
    for places, block in diagonal_blocks(matrix):
        if has_settable_diagonal(block):
            undo.enter_context(_added(block, shift[places]))
        else:
            rest[places], has_rest = shift[places], True
    note_change(matrix)
    return rest if has_rest else None


@contextmanager
def _added(matrix: PETSc.Mat, shift: Array) -> Iterator[None]:
    saved = diagonal(matrix)
    assert saved is not None
    is_stored = saved != 0  # a constraint stays one, and its row may have no diagonal to set

    def put(values: Array) -> None:
        put_diagonal(own_part(matrix), values, is_stored)
        matrix.stateIncrease()

    try:
        put(saved + shift)
        yield
    finally:
        put(saved)
