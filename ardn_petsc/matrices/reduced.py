"""The matrices of a step with bounds, in which the unknowns that a bound holds do not move.

vinewtonrsls takes their rows and columns out of J. We leave only their diagonal, so that the
system keeps its size, and a preconditioner its grids and its splits.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._capi.mat import diagonal, has_settable_diagonal, nest_blocks
from .._capi.objects import identity
from ..reductions import local_values, set_local_values

Kept = Callable[[str, Callable[[], PETSc.Object]], Any]  # gives one object for a name, made once


def reduced(
    operator: PETSc.Mat, matrix: PETSc.Mat, is_free: PETSc.Vec, kept: Kept
) -> tuple[PETSc.Mat, PETSc.Mat]:
    """Return the two without the rows where `is_free` is 0. The user's own stay as they are.

    Each call gives the same objects, since preconditioners hold on to the first that they get.
    """
    copy = _reduced_copy(matrix, is_free, kept) if _stores_entries(matrix) else matrix
    if _stores_entries(operator):
        return copy if operator == matrix else _reduced_copy(operator, is_free, kept), copy
    shell = kept(
        f"reduced {identity(operator)}",
        lambda: PETSc.Mat().createPython(operator.getSizes(), comm=operator.comm),
    )
    shell.setPythonContext(_Reduced(operator, is_free, kept("free part", is_free.duplicate)))
    shell.setUp()
    shell.assemble()
    return shell, copy


def _reduced_copy(matrix: PETSc.Mat, is_free: PETSc.Vec, kept: Kept) -> PETSc.Mat:
    copy = kept(f"reduced {identity(matrix)}", lambda: _growable_like(matrix))
    matrix.copy(copy, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
    copy.diagonalScale(is_free, is_free)
    entries, held = diagonal(matrix), kept("held diagonal", is_free.duplicate)
    assert entries is not None
    sizes = np.where(entries == 0, 1, np.abs(entries))
    set_local_values(held, np.where(local_values(is_free), 0, sizes))
    copy.setDiagonal(held, PETSc.InsertMode.ADD_VALUES)
    copy.assemble()
    return copy


class _Reduced:
    """The context of a Python matrix, for an operator that stores no entries."""

    def __init__(self, operator: PETSc.Mat, is_free: PETSc.Vec, work: PETSc.Vec) -> None:
        self._operator, self._is_free, self._work = operator, is_free, work

    def mult(self, shell: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Apply the operator to the free rows, and the identity to the others."""
        is_free, values = local_values(self._is_free), local_values(x)
        set_local_values(self._work, is_free * values)
        self._operator.mult(self._work, y)
        set_local_values(y, np.where(is_free, local_values(y), values))


def _stores_entries(matrix: PETSc.Mat) -> bool:
    if matrix.getType() == PETSc.Mat.Type.NEST:
        return all(_stores_entries(block) for _, block, _ in nest_blocks(matrix))
    return has_settable_diagonal(matrix)


def _growable_like(matrix: PETSc.Mat) -> PETSc.Mat:
    copy = matrix.duplicate(copy=True)
    if near_null_space := matrix.getNearNullSpace():
        copy.setNearNullSpace(near_null_space)
    is_nest = copy.getType() == PETSc.Mat.Type.NEST
    for part in [block for _, block, _ in nest_blocks(copy)] if is_nest else [copy]:
        part.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATIONS, True)
    return copy
