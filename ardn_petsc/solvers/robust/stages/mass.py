"""The mass matrix of a pseudo-transient."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from ...._capi.mat import diagonal, has_rows, row_maxima
from ....engine.linear import product_with
from ....engine.solve import Solve
from ....engine.workspace import LazyVector
from ....matrices.copies import copy_of
from ....matrices.rows import estimate_rows, lone_diagonal
from ....reductions import local_values, set_local_values
from ....spread import Array, Spread


class Mass:
    """A diagonal matrix, with the size of each row of J and the sign of the first J's diagonal.

    That makes the flow independent of how each equation is scaled or signed. `labels` has the
    number of each row's field, if the rows of a field are to agree on their sign.
    """

    _signs, sizes, _scratch = LazyVector(), LazyVector(), LazyVector()
    _has_signs = False

    def __init__(self, solve: Solve, labels: Array | None = None) -> None:
        self.solve, self._labels = solve, labels

    def reset(self) -> None:
        """Take the signs from the next Jacobian."""
        self._has_signs = False

    def times(self, sigma: float) -> PETSc.Vec:
        """Return its diagonal times `sigma`, in a vector that lasts until the next call."""
        self._scratch.pointwiseMult(self._signs, self.sizes)
        self._scratch.scale(sigma)
        return self._scratch

    def measure(self, operator: PETSc.Mat, matrix: PETSc.Mat, units: Array | None = None) -> None:
        """Measure J's rows. With `units`, a stored J frees the flow of the unknowns' scales too."""
        stored = next(filter(has_rows, (operator, matrix)), None)
        if stored is not None and units is not None:
            scaled = copy_of(stored)
            set_local_values(self._scratch, units)
            scaled.diagonalScale(None, self._scratch)
            row_maxima(scaled, self.sizes, spare=self._scratch)
            scaled.destroy()
            set_local_values(self.sizes, local_values(self.sizes) / units)
        elif stored is not None:
            row_maxima(stored, self.sizes, spare=self._scratch)
        if self._has_signs:
            return
        entries = diagonal(stored or operator)
        if stored is None:
            norms, estimate = estimate_rows(operator, product_with(self.solve, operator))
            set_local_values(self.sizes, norms)
            entries = estimate if entries is None else entries
        assert entries is not None
        signs = entries / np.where(entries != 0, np.abs(entries), 1)
        if self._labels is not None:
            signs = np.where(self._are_outvoted(operator, entries, self._labels), -signs, signs)
        set_local_values(self._signs, signs)
        self._has_signs = True

    def _are_outvoted(self, operator: PETSc.Mat, entries: Array, labels: Array) -> Array:
        """Find the rows whose sign is not their field's, as where a source outweighs diffusion.

        A row with no entry but its diagonal, as of Dirichlet data, is in no doubt.
        """
        spread = Spread(operator.comm)
        is_alone = lone_diagonal(operator, product_with(self.solve, operator))[0]
        votes = spread.sums_by(labels, np.sign(entries.real), int(spread.max(labels)) + 1)
        return ~is_alone & (entries.real * votes[labels] < 0)
