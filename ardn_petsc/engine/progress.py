"""How a solve is getting on: stagnation, a moving front, and the best iterate."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from petsc4py import PETSc

from .._capi.objects import over_ranks
from ..reductions import leaves
from ..spread import Array

if TYPE_CHECKING:
    from .workspace import Workspace

PROGRESS = 0.8  # the factor by which a norm must fall to count
_COARSE = 1000  # unknowns, up to which the usual progress is asked of every step
_LEAST_PACE = 0.1  # or on a huge mesh no other method would have a turn within the budget


def pace_at_front(unknowns: int) -> float:
    """Return the share of the usual progress that a step can make where a front holds it up.

    A front crosses only a few cells in a step, however small they are.
    """
    return min(1.0, max(_COARSE / unknowns, _LEAST_PACE))


class Stagnation:
    """A count of the steps since the norm last made progress."""

    def __init__(self, norm: float) -> None:
        self.steps: float = 0
        self._milestone = norm

    def note(self, norm: float, counts: float = 1) -> bool:
        """Follow one step, which `counts` as so many, and return whether it has made progress."""
        has_progressed = norm <= PROGRESS * self._milestone and norm != self._milestone  # 0 or inf
        self.steps += counts
        if has_progressed:
            self.steps, self._milestone = 0, norm
        return has_progressed


class ZeroRows:
    """The rows in which every residual so far has been exactly zero."""

    rows: list[Array] | None = None  # this rank's, for each of a vector's leaves

    @property
    def count(self) -> int:
        """How many this rank has."""
        return sum(map(len, self.rows or ()))

    def note(self, residual: PETSc.Vec) -> None:
        """Narrow them down by a finite residual."""
        parts = leaves(residual)
        if self.rows is None:
            self.rows = [np.flatnonzero(part.getArray(readonly=True) == 0) for part in parts]
        else:
            self.rows = [
                rows[part.getArray(readonly=True)[rows] == 0] if rows.size else rows
                for part, rows in zip(parts, self.rows, strict=True)
            ]

    def zero(self, vector: PETSc.Vec) -> None:
        """Zero `vector` in these rows, going by what has been seen so far."""
        for part, rows in zip(leaves(vector), self.rows or (), strict=False):
            part.getArray()[rows] = 0  # on every rank, or their cached norms would differ in age

    def values(self, vector: PETSc.Vec) -> Array:
        """Return this rank's entries of `vector` in these rows."""
        pairs = zip(leaves(vector), self.rows or (), strict=True)
        return np.concatenate([part.getArray(readonly=True)[rows] for part, rows in pairs])


class Front(ZeroRows):
    """A test for a sharp front, which moves by one cell in each step while the norm hardly falls.

    It shows in that equations which had been exactly zero no longer are. Each run has its own, so
    that no other stage's trials bear on it.
    """

    _total: int | None = None

    def has_advanced(self, residual: PETSc.Vec) -> bool:
        """Tell whether it has moved since the last call. Collective."""
        if (before := self._total) != 0:
            self.note(residual)
            self._total = int(over_ranks(residual.comm, self.count))
        return bool(before and self._total != before)


class BestIterate:
    """The iterate of the least norm among those offered.

    It makes its `point` unless given one. With a `name`, that stays in the workspace.
    """

    fnorm = math.inf

    def __init__(self, work: Workspace, point: PETSc.Vec = None, name: str | None = None) -> None:
        self._work, self.point, self._name = work, point, name

    def offer(self, x: PETSc.Vec, fnorm: float) -> None:
        """Keep `x` if it is the best so far."""
        if fnorm < self.fnorm:
            self.point, self.fnorm = x.copy(self.point or self._work.vector(self._name)), fnorm
