"""What products with random vectors tell of a matrix's rows, even if it stores no entries."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from .._capi.snes import MATRIX_FREE
from ..spread import Array

Times = Callable[[Array], Array]  # the product, as a function of this rank's rows
_PROBES, _SAMPLES = 3, 32
_SIGNIFICANT = 4.0  # standard errors


def random_probes(generator: np.random.Generator, count: int) -> Array:
    """Draw a few vectors of `count` entries, each of either sign and none near zero."""
    shape = (_PROBES, count)
    return generator.choice((-1, 1), shape) * generator.uniform(0.5, 1.5, shape)


def lone_diagonal(matrix: PETSc.Mat, times: Times) -> tuple[Array, Array]:
    """Find the rows with no entry but their diagonal, as of Dirichlet data, by products `times`.

    Such a row scales its own entry of any vector by one and the same factor. Return a mask of this
    rank's, and the factors; that of another row is arbitrary, but zero only if the row is.
    """
    probes = random_probes(np.random.default_rng([matrix.comm.rank, 1]), matrix.getLocalSize()[0])
    with np.errstate(all="ignore"):
        first, *others = (times(probe) / probe for probe in probes)
        slack = tolerance_of_products(matrix) * np.abs(first)
        return np.all([np.abs(each - first) < slack for each in others], axis=0), first


def tolerance_of_products(matrix: PETSc.Mat) -> float:
    """Return the relative error to allow in a product, which may be taken by differences."""
    return 1e-5 if matrix.getType() in MATRIX_FREE else 1e-12


def estimate_rows(matrix: PETSc.Mat, times: Times) -> tuple[Array, Array]:
    """Estimate the norm of each row, and its diagonal entry where that stands out of the noise."""
    generator, count = np.random.default_rng(matrix.comm.rank), matrix.getLocalSize()[0]
    mean, squares = np.zeros(count, PETSc.ScalarType), np.zeros(count)
    for _ in range(_SAMPLES):
        sample = (signs := generator.choice((-1.0, 1.0), count)) * times(signs)
        mean += sample / _SAMPLES
        squares += np.abs(sample) ** 2 / _SAMPLES
    noise = np.sqrt(np.maximum(squares - np.abs(mean) ** 2, 0) / _SAMPLES)
    return np.sqrt(squares), np.where(np.abs(mean) > _SIGNIFICANT * noise, mean, 0)
