"""Reductions over arrays that are spread over the ranks.

Each rank holds its own rows, and all get the same answers.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from ._capi.objects import over_ranks
from .reductions import set_local_values

Array = NDArray[Any]
_LEAST_SQUARE = 1e-280


class Entry(NamedTuple):
    """One entry of a spread array: its magnitude, and the rank and row that hold it."""

    size: float
    rank: int
    row: int  # among that rank's own


def write(vector: PETSc.Vec, values: Array) -> PETSc.Vec:
    """Copy `values` into this rank's part of `vector`, and return the vector."""
    set_local_values(vector, values)
    vector.stateIncrease()  # or a nest would remember its old norm
    return vector


class Spread:
    """Sums, norms and maxima over all ranks' rows. Every method but `owns` is collective."""

    def __init__(self, comm: PETSc.Comm) -> None:
        self.comm, self._petsc_comm = comm.tompi4py(), comm

    def totals(self, numbers: Any) -> Array:
        """Return the sum over the ranks of each of these numbers."""
        return over_ranks(self._petsc_comm, numbers)

    def sum(self, values: Any) -> Any:
        """Return the sum of all entries."""
        return self.totals(np.sum(values))[()]

    def count(self, mask: Any) -> int:
        """Return the number of true entries."""
        return int(self.sum(mask))

    def any(self, mask: Any) -> bool:
        """Whether any entry is true."""
        return self.count(mask) > 0

    def max(self, values: Any) -> float:
        """Return the largest magnitude. A NaN counts as infinite."""
        return self.maxima(values)[0]

    def maxima(self, *arrays: Any) -> list[float]:
        """Return the `max` of each array, in one reduction."""
        own = [np.max(_sizes(values), initial=0.0) for values in arrays]
        return over_ranks(self._petsc_comm, own, "MAX").tolist()

    def norm(self, values: Array) -> float:
        """Return the 2-norm, with scaling if the squares overflow or underflow."""
        return self.norms(values)[0]

    def norms(self, *arrays: Array) -> list[float]:
        """Return the `norm` of each array, as a rule in one reduction."""
        squares = self.dots(*((values, values) for values in arrays))
        return [
            math.sqrt(square) if _LEAST_SQUARE < square < math.inf else self._scaled_norm(values)
            for values, square in zip(arrays, squares, strict=True)
        ]

    def _scaled_norm(self, values: Array) -> float:
        top = self.max(values)
        return top * math.sqrt(self.sum(np.abs(values / top) ** 2)) if 0 < top < math.inf else top

    def dot(self, left: Array, right: Array) -> float:
        """Return the real part of the inner product."""
        return self.dots((left, right))[0]

    def dots(self, *pairs: tuple[Array, Array]) -> list[float]:
        """Return the `dot` of each pair, in one reduction."""
        return self.totals([float(np.vdot(left, right).real) for left, right in pairs]).tolist()

    def cosine(self, left: Array, right: Array) -> float:
        """Return the cosine of the angle between two arrays; 0 if either is zero or not finite."""
        sizes = self.norm(left), self.norm(right)
        if not all(0 < size < math.inf for size in sizes):
            return 0.0
        return float(self.sum(np.real(np.conj(left / sizes[0]) * (right / sizes[1]))))

    def sums_by(self, labels: Array, values: Array, count: int) -> Array:
        """Return the sum of `values` for each label from 0 to `count` - 1."""
        return self.totals(np.bincount(labels, values, count).astype(float))

    def maxima_by(self, labels: Array, arrays: Sequence[Array], count: int) -> Array:
        """Return each array's largest magnitude for each label, in one reduction."""
        maxima, counts = np.zeros((len(arrays), count)), np.bincount(labels, None, count)
        order = np.argsort(labels.astype(np.min_scalar_type(count)), kind="stable")  # by radix
        starts = (np.cumsum(counts) - counts)[counts > 0]
        for row, values in zip(maxima, arrays, strict=True):
            row[counts > 0] = np.maximum.reduceat(_sizes(values)[order], starts)
        return over_ranks(self._petsc_comm, maxima, "MAX")

    def largest(self, values: Array, count: int) -> list[Entry]:
        """Return up to `count` entries that are not zero, the largest in magnitude first."""
        sizes = _sizes(values)
        least = np.partition(sizes, -count)[-count] if len(sizes) > count else 0.0
        rows = [*np.flatnonzero(sizes > least), *np.flatnonzero(sizes == least)[:count]]

        def best(entries: list[Entry]) -> list[Entry]:
            return sorted(entries, key=lambda entry: (-entry.size, entry.rank, entry.row))[:count]

        own = [Entry(float(sizes[row]), self.comm.rank, int(row)) for row in rows if sizes[row]]
        return best(self.comm.allreduce(own, op=lambda a, b: best(a + b)))

    def at(self, values: Array, entry: Entry) -> Any:
        """Return, on all ranks, the value that `values` has at `entry`."""
        return self.comm.bcast(values[entry.row] if self.owns(entry) else None, root=entry.rank)

    def owns(self, entry: Entry) -> bool:
        """Whether this rank holds `entry`."""
        return bool(entry.rank == self.comm.rank)


def _sizes(values: Any) -> Array:
    sizes = np.abs(np.asarray(values)).astype(float)
    return np.where(np.isnan(sizes), np.inf, sizes)
