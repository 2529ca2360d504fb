"""Array views, coordinates and spacings of a two-dimensional DMDA."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

Array = NDArray[Any]

# Im f(x + ih) / h is the derivative of f, with no cancellation however small h is.
COMPLEX_STEP = 1e-30


def owned_values(da: PETSc.DMDA, vector: PETSc.Vec, readonly: bool = False) -> Array:
    """View this rank's part of a global vector as [j, i], or as [j, i, field]."""
    columns, rows = da.getCorners()[1]
    shape = (rows, columns) if da.getDof() == 1 else (rows, columns, da.getDof())
    return vector.getArray(readonly=readonly).reshape(shape)


def owned_coordinates(da: PETSc.DMDA) -> tuple[Array, Array]:
    """Return this rank's x as a row and its y as a column, on the unit square."""
    (i0, i1), (j0, j1) = da.getRanges()
    mx, my = da.getSizes()
    return np.arange(i0, i1)[None, :] / (mx - 1), np.arange(j0, j1)[:, None] / (my - 1)


def spacings(da: PETSc.DMDA) -> tuple[float, float]:
    """Return hx and hy on the unit square."""
    mx, my = da.getSizes()
    return 1 / (mx - 1), 1 / (my - 1)
