"""The size of the terms that make up each equation, about |J| |X|, from a few products with J."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._capi import snes as c_snes
from .._capi.mat import has_rows
from ..matrices.rows import random_probes
from ..reductions import local_values, set_local_values
from ..spread import Array
from . import bounds, checks, evaluator
from .linear import product_with

if TYPE_CHECKING:
    from .solve import Solve

_MARGIN = 4.0  # a change of X that is larger by this must show a residual to be noise


class Terms:
    """The residual `f` at the iterate `x`, beside its terms. The arrays are of this rank's rows.

    `f` is zero in the rows that a bound holds. All the methods are collective.
    """

    def __init__(self, solve: Solve) -> None:
        matrices, self._solve = c_snes.jacobians(solve.snes), solve
        self._times = product_with(solve, next(filter(has_rows, matrices), matrices[0]))
        self.x = local_values(solve.x)
        self.f = local_values(bounds.free_rows(solve, solve.x, solve.f))
        self._probes = random_probes(np.random.default_rng(solve.x.comm.rank), len(self.x))

    def of(self, sizes: Array) -> Array:
        """Return the size of each row's terms, for unknowns of these sizes."""
        with np.errstate(all="ignore"):
            terms = np.max([np.abs(self._times(probe * sizes)) for probe in self._probes], axis=0)
        return np.where(np.isfinite(terms), terms, 0)

    @cached_property
    def here(self) -> Array:
        """The size of each row's terms at the iterate."""
        return self.of(self.x)

    def above(self, level: float, residual: Array | None = None) -> Array:
        """Return `f`, or another residual, without the rows that are below `level` of the terms."""
        residual = self.f if residual is None else residual
        return np.where(np.abs(residual) <= level * self.here, 0, residual)

    def changes(self, level: float, rows: Array | bool = True) -> Iterator[Array]:
        """Yield how far F itself moves in each row, as these `rows` of X change by about `level`.

        J may be huge where F is not steep for long, as at the foot of a power law.
        """
        solve, work, f = self._solve, self._solve.work, local_values(self._solve.f)
        for probe in self._probes:
            if c_snes.evaluations_left(solve.snes) < 2:
                return
            set_local_values(work.probe, self.x * (1 + _MARGIN * level * probe * rows))
            checks.confine(solve, work.probe)
            with evaluator.sparing(solve):
                is_finite = evaluator.evaluate(solve, work.probe, work.product)[1] < np.inf
            if is_finite:
                yield np.abs(local_values(work.product) - f)
