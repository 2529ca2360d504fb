"""Operations on a Mat that petsc4py lacks, or that depend on the matrix's format."""

from __future__ import annotations

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from .library import Bool, Int, Pointer, call, comm_handle, get, outputs, wrap
from .objects import identity

_ROW_FORMATS = ("aij", "baij", "dense")
_MULT_TRANSPOSE = 5
_UNSUPPORTED = (56, 73)  # PETSC_ERR_SUP, and the wrong state that a shell reports instead


def has_rows(matrix: PETSc.Mat) -> bool:
    """Whether `matrix` holds assembled entries that `row_maxima` can read."""
    if not matrix:
        return False
    if is_nest(matrix):
        return all(has_rows(block) for _, block, _ in nest_blocks(matrix))
    return matrix.isAssembled() and _format(matrix).startswith(_ROW_FORMATS)


def has_settable_diagonal(matrix: PETSc.Mat) -> bool:
    """Whether `matrix` is assembled, in a format whose diagonal can be written."""
    return matrix.isAssembled() and _format(matrix).startswith((*_ROW_FORMATS, "sbaij"))


def has_transpose(matrix: PETSc.Mat) -> bool:
    """Whether products with the transpose are sure to work. A Python matrix claims them all."""
    if is_nest(matrix):
        return all(has_transpose(block) for _, block, _ in nest_blocks(matrix))
    if matrix.getType() == PETSc.Mat.Type.PYTHON:
        return hasattr(matrix.getPythonContext(), "multTranspose")
    return bool(outputs("MatHasOperation", (matrix, _MULT_TRANSPOSE), Bool)[0])


def is_factored(matrix: PETSc.Mat) -> bool:
    """Whether `matrix` holds factors in place of its entries."""
    return bool(get("MatGetFactorType", matrix, ctypes.c_int))


def _format(matrix: PETSc.Mat) -> str:
    return matrix.getType().removeprefix("seq").removeprefix("mpi")


def is_nest(matrix: PETSc.Mat) -> bool:
    """Whether `matrix` is made of blocks that are matrices themselves."""
    return bool(matrix.getType() == PETSc.Mat.Type.NEST)


def nest_blocks(nest: PETSc.Mat) -> Iterator[tuple[PETSc.IS, PETSc.Mat, bool]]:
    """Yield each block that is not null, with its rows and whether it is on the diagonal."""
    for i, rows in enumerate(nest.getNestISs()[0]):
        for j in range(nest.getNestSize()[1]):
            if block := nest.getNestSubMatrix(i, j):
                yield rows, block, i == j


def diagonal_blocks(matrix: PETSc.Mat) -> Iterator[tuple[NDArray[Any], PETSc.Mat]]:
    """Yield the matrix, or the innermost blocks on a nest's diagonal, with their local rows."""
    if not is_nest(matrix):
        yield np.arange(matrix.getLocalSize()[0]), matrix
        return
    for rows, block, is_diagonal in nest_blocks(matrix):
        for places, inner in diagonal_blocks(block) if is_diagonal else ():
            yield local_positions(rows, matrix)[places], inner


def pattern_of(matrix: PETSc.Mat) -> tuple[int, int]:
    """Return a value that changes when the matrix is another, or gains or loses entries."""
    return identity(matrix.handle), get("MatGetNonzeroState", matrix, ctypes.c_int64)


def own_part(matrix: PETSc.Mat) -> PETSc.Mat:
    """Return what holds this rank's part of the diagonal. If it can, one that is not collective."""
    is_square = len(set(matrix.getSize())) == 1
    is_plain = matrix.getType() == PETSc.Mat.Type.MPIAIJ and matrix.isAssembled()
    return matrix.getDiagonalBlock() if is_plain and is_square else matrix


def note_change(matrix: PETSc.Mat) -> None:
    """Have preconditioners see that a nest's blocks have changed. An assembly would alter them."""
    if is_nest(matrix):
        matrix.stateIncrease()
        for _, block, _ in nest_blocks(matrix):
            note_change(block)


def local_positions(rows: PETSc.IS, whole: PETSc.Mat | PETSc.Vec) -> NDArray[Any]:
    """Return where a block's rows lie within this rank's part of a nest, or of its vector."""
    return rows.getIndices() - whole.getOwnershipRange()[0]


def diagonal(matrix: PETSc.Mat) -> NDArray[Any] | None:
    """Return this rank's part of the diagonal, or None if the matrix cannot give it.

    In a null block it is zero.
    """
    if is_nest(matrix):
        values = np.zeros(matrix.getLocalSize()[0], PETSc.ScalarType)
        for places, block in diagonal_blocks(matrix):
            if (part := diagonal(block)) is None:
                return None
            values[places] = part
        return values
    is_python = matrix.getType() == PETSc.Mat.Type.PYTHON
    if is_python and not hasattr(matrix.getPythonContext(), "getDiagonal"):
        return None
    matrix = own_part(matrix)
    vector = matrix.createVecLeft()
    PETSc.Sys.pushErrorHandler("python")
    try:
        return matrix.getDiagonal(vector).getArray(readonly=True).copy()
    except PETSc.Error as error:
        if error.ierr not in _UNSUPPORTED:
            raise
        return None
    finally:
        PETSc.Sys.popErrorHandler()
        vector.destroy()


def lazy_sum(*terms: PETSc.Mat) -> PETSc.Mat:
    """Return an operator that applies the sum of the terms, without forming it."""
    handles = (Pointer * len(terms))(*[term.handle for term in terms])
    arguments = (comm_handle(terms[0].comm), Int(len(terms)), handles)
    total = wrap("Mat", outputs("MatCreateComposite", arguments, Pointer)[0])
    total.decRef()
    return total


def row_maxima(matrix: PETSc.Mat, result: PETSc.Vec, spare: PETSc.Vec) -> None:
    """Put the largest magnitude in each row into `result`. `spare` is overwritten."""
    if is_nest(matrix):
        values = np.zeros(result.getLocalSize())
        for rows, block, _ in nest_blocks(matrix):
            part, other = block.createVecLeft(), block.createVecLeft()
            row_maxima(block, part, other)
            places = local_positions(rows, matrix)
            values[places] = np.maximum(values[places], part.getArray(readonly=True).real)
            part.destroy()
            other.destroy()
        with result as entries:
            entries[:] = values
    elif matrix.getType() == PETSc.Mat.Type.MPIAIJ:
        # PETSc's own routine would allocate two vectors in each call.
        blocks = outputs("MatMPIAIJGetSeqAIJ", (matrix,), *[Pointer] * 3)[:2]
        with result as near, spare as far:
            for block, values in zip(blocks, (near, far), strict=True):
                view = PETSc.Vec().createWithArray(values, comm=PETSc.COMM_SELF)
                call("MatGetRowMaxAbs", Pointer(block), view, None)
                view.destroy()
            np.maximum(near, far, out=near)
    elif matrix.getType() == PETSc.Mat.Type.MPIDENSE:
        result.setArray(np.abs(matrix.getDenseArray(readonly=True)).max(axis=1, initial=0))
    else:
        call("MatGetRowMaxAbs", matrix, result, None)


@contextmanager
def stored_values(block: PETSc.Mat) -> Iterator[NDArray[Any]]:
    """Yield the values of a SeqAIJ matrix, row after row, for writing in place."""
    dtype = np.dtype(PETSc.ScalarType)
    size = int(block.getInfo(PETSc.Mat.InfoType.LOCAL)["nz_used"]) * dtype.itemsize
    address = Pointer()
    call("MatSeqAIJGetArray", block, ctypes.byref(address))
    try:
        memory: Any = (ctypes.c_char * size).from_address(address.value or 0)
        yield np.frombuffer(memory, dtype)
    finally:
        call("MatSeqAIJRestoreArray", block, ctypes.byref(address))
