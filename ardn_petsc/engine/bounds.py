"""The bounds of a variational inequality, with the meaning that vinewtonrsls gives them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from petsc4py import PETSc

from .._capi import bounds as c_bounds
from ..matrices.reduced import reduced
from ..reductions import Term, after, local_values, norm, set_local_values
from ..spread import Array

if TYPE_CHECKING:
    from .solve import Solve


def projected(solve: Solve, values: Array) -> Array:
    """Return this rank's rows of a point, moved onto the bounds that they are beyond."""
    lower, upper = map(local_values, c_bounds.vectors(solve.snes))
    values = np.where(values.real < lower.real, lower, values)
    return np.where(values.real > upper.real, upper, values)


def project(solve: Solve, point: PETSc.Vec) -> None:
    """Move `point` within the bounds, if the solver keeps its trials there."""
    if solve.hides_rows:
        set_local_values(point, projected(solve, local_values(point)))


def free_rows(solve: Solve, point: PETSc.Vec, residual: PETSc.Vec) -> PETSc.Vec:
    """Return the residual without the rows that a bound holds; if any could, in `scratch`."""
    if not solve.hides_rows:
        return residual
    free = residual.copy(solve.work.scratch)
    c_bounds.zero_active_rows(solve.snes, point, residual, free)
    return free


def free_norm(
    solve: Solve, point: PETSc.Vec, residual: PETSc.Vec, metric: PETSc.Vec | None = None
) -> Term:
    """Return the term for the norm of `free_rows` in `metric`. It leaves those in `scratch`."""
    scratch = solve.work.scratch

    def fill() -> None:
        free = free_rows(solve, point, residual)
        free.copy(scratch) if metric is None else scratch.pointwiseMult(metric, free)

    return after(fill, norm(scratch))


def reduce(solve: Solve, operator: PETSc.Mat, matrix: PETSc.Mat) -> tuple[PETSc.Mat, PETSc.Mat]:
    """Choose the rows that a bound holds at the iterate, and return the matrices without them."""
    work = solve.work
    work.is_free.set(1)
    c_bounds.zero_active_rows(solve.snes, solve.x, solve.f, work.is_free)
    restrict(solve, solve.f.copy(work.free_f))
    return reduced(operator, matrix, work.is_free, work.kept)


def right_side(solve: Solve) -> PETSc.Vec:
    """Return F without the rows that a bound held when J was last evaluated."""
    return solve.work.free_f if solve.has_active_set else solve.f


def restrict(solve: Solve, vector: PETSc.Vec) -> None:
    """Zero `vector` in the rows that a bound held when J was last evaluated."""
    if solve.has_active_set:
        is_free = local_values(solve.work.is_free)
        set_local_values(vector, np.where(is_free, local_values(vector), 0))
