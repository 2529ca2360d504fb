"""The matrices of a step with bounds, in which the unknowns that a bound holds do not move.

vinewtonrsls takes their rows and columns out of J. We leave only their diagonal, so that the
system keeps its size, and a preconditioner its grids and its splits.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._capi.mat import (
    diagonal,
    diagonal_blocks,
    has_settable_diagonal,
    is_nest,
    local_positions,
    nest_blocks,
)
from .._capi.mat_entries import put_diagonal
from .._capi.objects import identity
from ..reductions import local_values, set_local_values
from .copies import copy_of, refresh

# Gives the object of a name, and makes it anew only when the last argument, its source, changes.
Kept = Callable[[str, Callable[[], PETSc.Object], object], Any]


def reduced(
    operator: PETSc.Mat, matrix: PETSc.Mat, is_free: PETSc.Vec, kept: Kept
) -> tuple[PETSc.Mat, PETSc.Mat]:
    """Return the two without the rows where `is_free` is 0. The user's own stay as they are.

    The same two give the same objects again, as preconditioners hold on to the first that they get.
    """

    def reduce(name: str, original: PETSc.Mat) -> PETSc.Mat:
        if not _stores_entries(original):
            shell = kept(
                name, lambda: _Reduced.matrix(original, is_free), identity(original.handle)
            )
            shell.assemble()  # which marks it as changed
            return shell
        copy = kept(name, lambda: copy_of(original, with_diagonal=True), _identities(original))
        _refill(copy, original, is_free)
        return copy

    new_operator = reduce("reduced operator", operator)
    if not _stores_entries(matrix):  # a preconditioner may need its type or its context
        return new_operator, matrix
    return new_operator, new_operator if matrix == operator else reduce("reduced matrix", matrix)


class _Reduced:
    """The context of a Python matrix, for an operator that stores no entries."""

    @classmethod
    def matrix(cls, operator: PETSc.Mat, is_free: PETSc.Vec) -> PETSc.Mat:
        """Make the matrix. PETSc holds its parts, so that they go with it on all ranks at once."""
        shell = PETSc.Mat().createPython(operator.getSizes(), cls(), comm=operator.comm)
        shell.compose("operator", operator)
        shell.compose("is free", is_free)
        shell.compose("free part", free_part := is_free.duplicate())
        free_part.destroy()
        shell.setUp()
        return shell

    def mult(self, shell: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Apply the operator to the free rows, and the identity to the others."""
        is_free, values = local_values(shell.query("is free")), local_values(x)
        set_local_values(free_part := shell.query("free part"), is_free * values)
        shell.query("operator").mult(free_part, y)
        set_local_values(y, np.where(is_free, local_values(y), values))


def _stores_entries(matrix: PETSc.Mat) -> bool:
    if is_nest(matrix):
        return all(_stores_entries(block) for _, block, _ in nest_blocks(matrix))
    return has_settable_diagonal(matrix)


def _identities(matrix: PETSc.Mat) -> object:
    """Return a value that changes when the matrix, or any of its blocks, is another."""
    blocks = nest_blocks(matrix) if is_nest(matrix) else ()
    return identity(matrix.handle), [_identities(block) for _, block, _ in blocks]


def _refill(copy: PETSc.Mat, matrix: PETSc.Mat, is_free: PETSc.Vec) -> None:
    refresh(copy, matrix)
    _scale(copy, is_free, is_free)
    entries, is_held = diagonal(matrix), local_values(is_free) == 0
    assert entries is not None
    sizes = np.where((entries == 0) | ~np.isfinite(entries), 1, np.abs(entries))
    for places, block in diagonal_blocks(copy):
        put_diagonal(block, sizes[places], is_held[places])


def _scale(matrix: PETSc.Mat, left: PETSc.Vec, right: PETSc.Vec) -> None:
    """Scale rows and columns. An SBAIJ block stays one only if both get the very same vector."""
    if not is_nest(matrix):
        matrix.diagonalScale(left, right)
        return
    rows, columns = matrix.getNestISs()
    lefts = [_part(left, each) for each in rows]
    rights = lefts if left == right else [_part(right, each) for each in columns]
    for i, j in np.ndindex(matrix.getNestSize()):
        if block := matrix.getNestSubMatrix(i, j):
            _scale(block, lefts[i], rights[j])
    for part in (*lefts, *rights):
        part.destroy()


def _part(vector: PETSc.Vec, rows: PETSc.IS) -> PETSc.Vec:
    values = local_values(vector)[local_positions(rows, vector)]
    part = PETSc.Vec().createMPI(rows.getSizes(), comm=vector.comm)
    part.setArray(values)
    return part
