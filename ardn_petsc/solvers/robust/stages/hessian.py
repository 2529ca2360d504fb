"""Find out, from a few products with J, whether F is the gradient of an energy."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from ...._capi.mat import diagonal
from ....engine.linear import product_with
from ....engine.solve import Solve
from ....fields.lookup import places_of
from ....matrices.rows import estimate_rows, lone_diagonal, random_probes, tolerance_of_products
from ....spread import Array, Spread
from ...stage import NotApplicable

# What may be skew: at first a share of J's couplings, and of all J once it has been symmetric. A
# crack's history field spoils the symmetry where it has stopped growing.
_SKEW, _LATER_SKEW = 0.02, 0.2


class Hessian:
    """What the latest Jacobian is like. The arrays are of this rank's rows.

    Attributes
    ----------
    is_data
        The rows that have only a diagonal entry, as those of Dirichlet data. They are no part of
        the gradient, and their columns may have been kept.
    diagonal
        Or, where J cannot tell it, an estimate.
    is_coupled
        Whether J has entries off its diagonal, among the other rows and columns.
    sign
        -1 if F is minus the gradient.
    """

    def __init__(self, solve: Solve) -> None:
        self.solve, self._spread = solve, Spread(solve.snes.comm)
        self._generator = np.random.default_rng(solve.snes.comm.rank)
        self._estimate: Array | None = None
        self.sign, self.has_been_symmetric = 0.0, False  # at some point other than the start

    def examine(self, operator: PETSc.Mat, matrix: PETSc.Mat) -> None:
        """Raise `NotApplicable` unless J can be the Hessian of an energy that has a minimum."""
        spread, count = self._spread, self.solve.x.getLocalSize()
        times, alike = product_with(self.solve, operator), tolerance_of_products(operator)
        is_alone, first = lone_diagonal(operator, times)
        is_infinite, has_others = spread.maxima(~np.isfinite(first), ~is_alone & (first != 0))
        if is_infinite:
            raise NotApplicable("J is not finite")
        self.is_data = is_alone & bool(has_others)
        self.diagonal = np.where(self.is_data, first, self._diagonal(operator, matrix))
        is_free, sizes = ~self.is_data, np.abs(self.diagonal)

        scales = is_free / np.sqrt(np.where(sizes > 0, sizes, 1))
        probes = random_probes(self._generator, count) * scales
        products = np.array([times(v) for v in probes])
        parts = scales * products[0], scales * (products[0] - self.diagonal * probes[0])
        zeros, *totals = spread.totals(
            [
                np.count_nonzero(is_free & (sizes == 0) & (first != 0)),
                *(np.vdot(part, part).real for part in parts),
                *(probes.conj() @ products.T).real.ravel(),
            ]
        )
        if zeros:
            raise NotApplicable("J has zeros on its diagonal, as that of a saddle point has")
        if not self.sign:
            self._choose_sign()
        (whole, coupling), gram = np.sqrt(totals[:2]), np.reshape(totals[2:], (len(probes), -1))
        self.is_coupled = bool(coupling > alike * whole)
        is_known = self.has_been_symmetric
        allowed = _LATER_SKEW * whole if is_known else _SKEW * coupling + alike * whole
        if not np.abs(gram - gram.T).max() <= allowed:
            raise NotApplicable("J is not symmetric")

    def _choose_sign(self) -> None:
        spread, solve, is_free = self._spread, self.solve, ~self.is_data
        is_negative = is_free & (self.diagonal.real < 0)
        self.sign = 1.0
        if not spread.any(is_negative):
            return
        places = places_of(solve.snes, solve.x)
        rows, negative = (
            spread.sums_by(places.labels, 1.0 * each, len(places.fields))
            for each in (is_free, is_negative)
        )
        # A single unknown may just as well stand on a hill of the energy.
        is_reversed = (negative == rows) & (rows > 1)
        if (is_reversed | (rows == 0)).all():
            self.sign = -1.0
        elif is_reversed.any():
            self.sign, field = 0.0, places.fields[int(np.argmax(is_reversed))]
            raise NotApplicable(f"J is that of a saddle point, with a negative block for {field}")

    def _diagonal(self, operator: PETSc.Mat, matrix: PETSc.Mat) -> Array:
        if (entries := diagonal(matrix)) is not None:
            return entries
        if self._estimate is None:  # it takes many products, so one must do
            norms, entries = estimate_rows(operator, product_with(self.solve, operator))
            self._estimate = norms * np.sign(entries.real)
        return self._estimate
