"""PETSc's Mat object."""

from __future__ import annotations

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from .library import Pointer, call, outputs

_ROW_FORMATS = ("aij", "baij", "dense")


def has_rows(matrix: PETSc.Mat) -> bool:
    """Whether `matrix` holds assembled entries that `row_maxima` can read."""
    if not matrix or not matrix.isAssembled():
        return False
    return matrix.getType().removeprefix("seq").removeprefix("mpi").startswith(_ROW_FORMATS)


def row_maxima(matrix: PETSc.Mat, result: PETSc.Vec, spare: PETSc.Vec) -> None:
    """Put the largest magnitude in each row into `result`. `spare` is overwritten."""
    if matrix.getType() == PETSc.Mat.Type.MPIAIJ:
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
    """Lend the values of a SeqAIJ matrix, row after row, for writing in place."""
    dtype = np.dtype(PETSc.ScalarType)
    size = int(block.getInfo(PETSc.Mat.InfoType.LOCAL)["nz_used"]) * dtype.itemsize
    address = Pointer()
    call("MatSeqAIJGetArray", block, ctypes.byref(address))
    try:
        memory: Any = (ctypes.c_char * size).from_address(address.value or 0)
        yield np.frombuffer(memory, dtype)
    finally:
        call("MatSeqAIJRestoreArray", block, ctypes.byref(address))
