"""Write to matrices, whatever their format and whichever options their owner has set."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from .library import Pointer, call, outputs

_SET_VALUES, _SOR = 0, 13  # among the MatOperations
_Option = PETSc.Mat.Option


def put_diagonal(matrix: PETSc.Mat, values: NDArray[Any], where: NDArray[Any]) -> None:
    """Set the diagonal in the rows of the mask `where`, and change nothing else. Collective."""
    rows = np.arange(*matrix.getOwnershipRange(), dtype=PETSc.IntType)[where, None]
    with _keeping_symmetry(matrix), _without_sorted_insertion(matrix):
        if rows.size:  # petsc4py would divide by the count
            matrix.setValuesRCV(rows, rows, values[where, None].astype(PETSc.ScalarType))
        matrix.assemble()


def diagonal_matrix(sizes: Any, comm: PETSc.Comm) -> PETSc.Mat:
    """Return an AIJ matrix that stores a diagonal of zeros. `sizes` are the local and global."""
    matrix = PETSc.Mat().createAIJ((sizes, sizes), nnz=(1, 0), comm=comm)
    put_diagonal(matrix, np.zeros(sizes[0]), np.ones(sizes[0], bool))
    return matrix


def duplicate(matrix: PETSc.Mat) -> PETSc.Mat:
    """Return a copy of a matrix that is no nest, without the faults of MatDuplicate."""
    with _without_sorted_insertion(matrix) as is_sorted:
        if is_sorted:  # its count of entries grows with each assembly, and a copy would overrun
            rows = np.arange(matrix.getSize()[0], dtype=PETSc.IntType)
            columns = np.arange(matrix.getSize()[1], dtype=PETSc.IntType)
            sets = [PETSc.IS().createGeneral(each, matrix.comm) for each in (rows, columns)]
            for index_set, size in zip(sets, matrix.getBlockSizes(), strict=True):
                index_set.setBlockSize(size)
            return matrix.createSubMatrix(*sets)
    copy = matrix.duplicate(copy=True)
    if matrix.getType() in ("seqbaij", "mpibaij"):  # only a preallocation gives it SOR
        sor = _operation(matrix.getDiagonalBlock(), _SOR)
        call("MatSetOperation", copy.getDiagonalBlock(), _SOR, Pointer(sor))
    return copy


def allow_any_entries(matrix: PETSc.Mat) -> None:
    """Take back, for a matrix of ours, any ban on new entries that it has inherited."""
    if "aij" in matrix.getType():
        matrix.setOption(_Option.NEW_NONZERO_LOCATIONS, True)
        matrix.setOption(_Option.NEW_NONZERO_ALLOCATION_ERR, False)


def copy_symmetry(source: PETSc.Mat, target: PETSc.Mat) -> None:
    """Pass on what is known of symmetry and definiteness, which Cholesky and GAMG go by."""
    call("MatPropagateSymmetryOptions", source, target)


@contextmanager
def _keeping_symmetry(matrix: PETSc.Mat) -> Iterator[None]:
    """Restore what an assembly forgets."""
    record = PETSc.Mat().create(PETSc.COMM_SELF)
    copy_symmetry(matrix, record)
    try:
        yield
    finally:
        copy_symmetry(record, matrix)
        record.destroy()


@contextmanager
def _without_sorted_insertion(matrix: PETSc.Mat) -> Iterator[bool]:
    """Suspend MAT_SORTED_FULL, and tell whether it was on. It has no getter.

    Under it, a SeqAIJ matrix takes any entry for the first of a whole row.
    """
    insert = _operation(matrix, _SET_VALUES)
    if matrix.getType().startswith("seqaij"):
        matrix.setOption(_Option.SORTED_FULL, False)
    is_sorted = _operation(matrix, _SET_VALUES) != insert
    try:
        yield is_sorted
    finally:
        if is_sorted:
            matrix.setOption(_Option.SORTED_FULL, True)


def _operation(matrix: PETSc.Mat, number: int) -> int | None:
    return outputs("MatGetOperation", (matrix, number), Pointer)[0]
