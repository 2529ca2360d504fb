"""Which states are physical, and how far a step may go: the user's limits, row by row."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from .._capi.objects import over_ranks
from ..reductions import Consensus, local_values
from ..spread import Array, Spread

_KEPT = 0.1  # of its distance from a limit, by an unknown whose step would cross that
ON_LIMIT = 1e-6  # of that distance: a step that ends so near is meant to, as for Dirichlet data
_COLLAPSED = 1e-4  # of the distance from a limit at the start


@dataclass(frozen=True, eq=False)
class Limits:
    """The limits on this rank's rows. `labels` has the number of each row's field."""

    fields: list[str]
    labels: Array
    lower: Array  # all three are infinite where there is none
    upper: Array
    max_change: Array
    valid: Callable[[PETSc.Vec], object] | None = None
    source: tuple[object, object] = (None, None)  # the declaration and the places that gave them

    @classmethod
    def none(cls, template: PETSc.Vec) -> Limits:
        """Return limits that never bind."""
        labels = np.zeros(template.getLocalSize(), int)
        return cls([""], labels, labels - np.inf, labels + np.inf, labels + np.inf)

    @property
    def is_positive(self) -> Array:
        """The mask of the rows that may come down to zero, and no further."""
        return self.lower == 0

    def is_outside(self, values: Array) -> Array:
        """Return the mask of the rows that are out of their range."""
        return (values.real < self.lower) | (values.real > self.upper)

    def clipped(self, values: Array) -> Array:
        """Return `values`, each moved to the end of its range if it is beyond that."""
        values = np.where(values.real < self.lower, self.lower, values)
        return np.where(values.real > self.upper, self.upper, values)

    def room(self, x: Array, move: Array) -> Array:
        """Return how far each unknown is from the limit toward which it moves."""
        return np.where(move.real < 0, x.real - self.lower, self.upper - x.real)

    def admits(self, point: PETSc.Vec, consensus: Consensus) -> bool:
        """Tell whether `point` is admissible. `valid` sees only points within the ranges."""
        if not consensus.all_agree(not self.is_outside(local_values(point)).any()):
            return False
        if (valid := self.valid) is None:
            return True
        return consensus.all_agree(bool(consensus.run(lambda: bool(valid(point)))))

    def excess(self, x: Array, move: Array) -> Array:
        """Return the factor by which each entry of the move to x + `move` is too long, or 1."""
        excess = np.maximum(np.abs(move) / self.max_change, 1)
        room, length = self.room(x, move), np.abs(move.real)
        rows = np.flatnonzero(length > (1 + ON_LIMIT) * room)
        with np.errstate(all="ignore"):
            excess[rows] = np.fmax(excess[rows], length[rows] / ((1 - _KEPT) * abs(room[rows])))
        return excess

    def collapsed(self, start: Array, x: Array, comm: PETSc.Comm) -> list[str]:
        """Name the fields that have come to lie on one of their limits everywhere. Collective."""
        before, now = (np.abs([v.real - self.lower, v.real - self.upper]) for v in (start, x))
        largest = Spread(comm).maxima_by(self.labels, [*before, *now], len(self.fields))
        has_collapsed = (largest[2:] < _COLLAPSED * largest[:2]).any(axis=0)
        return [name for name, has in zip(self.fields, has_collapsed, strict=True) if has]

    def names(self, rows: Array, comm: PETSc.Comm) -> str:
        """Name the fields of the rows of a mask, as in "k (3), omega (12)". Collective."""
        counts = over_ranks(comm, np.bincount(self.labels[rows], None, len(self.fields)))
        return ", ".join(f"{name} ({n})" for name, n in zip(self.fields, counts, strict=True) if n)
