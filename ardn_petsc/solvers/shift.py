"""Add a diagonal to the operators of a KSP for the length of one solve."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from .._capi import pc as c_pc
from .._capi.mat import has_rows
from .stage import NotApplicable


@contextmanager
def shifted_operators(ksp: PETSc.KSP, shift: PETSc.Vec) -> Iterator[None]:
    """Shift in place, since preconditioners hold on to the matrices that they were first given."""
    with ExitStack() as undo:
        _shift_pair(ksp, shift, undo)
        ksp.setOperators(*ksp.getOperators())
        preconditioner = ksp.getPC()
        if c_pc.has_own_coarse_operators(preconditioner):
            ksp.setUp()  # has the user's callback compute them, unshifted
            for level in range(preconditioner.getMGLevels() - 1, 0, -1):
                smoother = preconditioner.getMGSmoother(level - 1)
                fine, shift = shift, smoother.getOperators()[1].createVecLeft()
                undo.callback(shift.destroy)
                c_pc.restrict(preconditioner, level, fine, shift)
                _shift_pair(smoother, shift, undo)
        yield


def _shift_pair(ksp: PETSc.KSP, shift: PETSc.Vec, undo: ExitStack) -> None:
    operator, matrix = ksp.getOperators()
    for each in [operator] if operator == matrix else [operator, matrix]:
        undo.enter_context(_stored(each, shift) if has_rows(each) else _implicit(each, shift))


@contextmanager
def _stored(matrix: PETSc.Mat, shift: PETSc.Vec) -> Iterator[None]:
    saved = matrix.getDiagonal()
    diagonal = saved.getArray(readonly=True).copy()
    saved.destroy()
    rows = np.arange(*matrix.getOwnershipRange(), dtype=PETSc.IntType)[:, None]
    rows[diagonal == 0] = -1  # a constraint stays one, and its row may have no diagonal to set

    def put(values: NDArray[Any]) -> None:
        if rows.size:  # petsc4py would divide by the count
            matrix.setValuesRCV(rows, rows, values[:, None])
        matrix.assemble()

    put(diagonal + shift.getArray(readonly=True))
    try:
        yield
    finally:
        put(diagonal)


@contextmanager
def _implicit(operator: PETSc.Mat, shift: PETSc.Vec) -> Iterator[None]:
    try:
        operator.setDiagonal(shift, PETSc.InsertMode.ADD_VALUES)
    except PETSc.Error:
        raise NotApplicable(f"a matrix of type {operator.getType()} cannot be shifted") from None
    try:
        yield
    finally:
        shift.scale(-1)
        operator.setDiagonal(shift, PETSc.InsertMode.ADD_VALUES)
        shift.scale(-1)
