"""Which states are physical, and how far a step may go: the user's limits, row by row."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ..reductions import Consensus, local_values
from ..spread import Array

_KEPT = 0.1  # the share of its value that an unknown keeps, in a step that would cross zero
ON_ZERO = 1e-6  # of the value: a step that ends so near zero is meant to, as for Dirichlet data


@dataclass(frozen=True, eq=False)
class Limits:
    """The limits on this rank's rows. `labels` has the number of each row's field."""

    fields: list[str]
    labels: Array
    is_positive: Array
    max_change: Array  # infinite where there is none
    valid: Callable[[PETSc.Vec], object] | None = None
    source: tuple[object, object] = (None, None)  # the declaration and the places that gave them

    @classmethod
    def none(cls, template: PETSc.Vec) -> Limits:
        """Return limits that never bind."""
        labels = np.zeros(template.getLocalSize(), int)
        return cls([""], labels, labels > 0, labels + np.inf)

    def admits(self, point: PETSc.Vec, consensus: Consensus) -> bool:
        """Tell whether `point` is admissible. `valid` sees only points with the right signs."""
        has_signs = not (local_values(point).real < 0).any(where=self.is_positive)
        if not consensus.all_agree(has_signs):
            return False
        if (valid := self.valid) is None:
            return True
        return consensus.all_agree(bool(consensus.run(lambda: bool(valid(point)))))

    def excess(self, x: Array, move: Array) -> Array:
        """Return the factor by which each entry of the move to x + `move` is too long, or 1."""
        excess = np.maximum(np.abs(move) / self.max_change, 1)
        rows = np.flatnonzero(self.is_positive & (x.real + move.real < -ON_ZERO * x.real))
        with np.errstate(divide="ignore", over="ignore"):
            excess[rows] = np.fmax(excess[rows], -move.real[rows] / ((1 - _KEPT) * abs(x[rows])))
        return excess

    def names(self, rows: Array, comm: PETSc.Comm) -> str:
        """Name the fields of the rows of a mask, as in "k (3), omega (12)". Collective."""
        counts = comm.tompi4py().allreduce(np.bincount(self.labels[rows], None, len(self.fields)))
        return ", ".join(f"{name} ({n})" for name, n in zip(self.fields, counts, strict=True) if n)
