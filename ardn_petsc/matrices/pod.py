"""Principal components of a few distributed vectors."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from ..reductions import inner, norm, reduce

_NOISE = 100 * sys.float_info.epsilon


def coefficients(basis: Sequence[PETSc.Vec], *vectors: PETSc.Vec) -> NDArray[Any]:
    """Compute basis^H vectors, in one reduction."""
    products = reduce(*[inner(vector, axis) for axis in basis for vector in vectors])
    return np.reshape(products, (len(basis), len(vectors)))


def principal_components(
    snapshots: Sequence[PETSc.Vec], count: int, new_vector: Callable[[], PETSc.Vec]
) -> list[PETSc.Vec]:
    """The leading left singular vectors of the centred snapshots, which are overwritten.

    Fewer than `count` come back if the others would be no more than rounding error.
    """
    noise = _NOISE * max(reduce(*map(norm, snapshots)))
    mean = new_vector()
    mean.zeroEntries()
    mean.maxpy([1 / len(snapshots)] * len(snapshots), snapshots)
    for snapshot in snapshots:
        snapshot.axpy(-1.0, mean)
    triangle = _orthonormalise(snapshots, noise)
    # One rank's answer serves all: LAPACK is free to choose signs differently on unlike nodes.
    comm = mean.comm.tompi4py()
    rotation, values = comm.bcast(np.linalg.svd(triangle)[:2] if comm.rank == 0 else None)
    components = []
    for column in rotation.T[: min(count, np.count_nonzero(values > noise))]:
        components.append(new_vector())
        components[-1].zeroEntries()
        components[-1].maxpy(column, snapshots)
    return components


def solve_small(matrix: Any, right_side: Any, comm: PETSc.Comm) -> Any:
    """Solve a projected system on one rank, so that all agree. Return None if it is singular."""
    solution = None
    if comm.rank == 0 and np.isfinite(matrix).all():
        with suppress(np.linalg.LinAlgError):
            values = np.linalg.svd(matrix, compute_uv=False)
            if values[-1] > _NOISE * values[0]:
                solution = np.linalg.solve(matrix, right_side)
    return comm.tompi4py().bcast(solution)


def _orthonormalise(vectors: Sequence[PETSc.Vec], noise: float) -> NDArray[Any]:
    """Factorise by QR in place, by Gram-Schmidt done twice, which squares no condition number."""
    triangle = np.zeros((len(vectors), len(vectors)), PETSc.ScalarType)
    for k, vector in enumerate(vectors):
        for _ in range(2 if k else 0):
            overlaps = coefficients(vectors[:k], vector)[:, 0]
            vector.maxpy(-overlaps, vectors[:k])
            triangle[:k, k] += overlaps
        (length,) = reduce(norm(vector))
        if length > noise / 10:
            triangle[k, k] = length
            vector.scale(1 / length)
        else:
            vector.zeroEntries()
    return triangle
