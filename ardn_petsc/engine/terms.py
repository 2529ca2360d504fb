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
from ..spread import Array, Spread
from . import bounds, checks, evaluator
from .linear import product_with
from .rounding import NEARLY_SOLVED

if TYPE_CHECKING:
    from .solve import Solve

_MARGIN = 4.0  # a change of X that is larger by this must show a residual to be noise
_GROWN = 10.0  # times the terms at the start


class Terms:
    """The residual `f` at the iterate `x`, beside its terms. The arrays are of this rank's rows.

    `f` is zero in the rows that a bound holds. All the methods are collective.
    """

    def __init__(self, solve: Solve, may_evaluate: bool = True) -> None:
        self._may_evaluate = may_evaluate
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

    def noise(self, level: float) -> Array:
        """Return the residual that rounding explains in each row, as `level` of its terms.

        If X has run away along a null vector, its rounding is as large as the first residual. That
        explains nothing.
        """
        solve, noise = self._solve, level * self.here
        if solve.fnorm > (fallen := NEARLY_SOLVED * solve.first_fnorm):
            is_explained = self._has_grown & (np.abs(self.f) <= noise)
            if Spread(solve.snes.comm).norm(self.f * is_explained) > fallen:
                return noise * ~self._has_grown
        return noise

    def above(self, level: float, residual: Array | None = None) -> Array:
        """Return `f`, or another residual, without the rows that are within their `noise`."""
        residual = self.f if residual is None else residual
        return np.where(np.abs(residual) <= self.noise(level), 0, residual)

    @cached_property
    def _has_grown(self) -> Array:
        return self.here > _GROWN * self.of(local_values(self._solve.work.start))

    def changes(self, level: float, rows: Array | bool = True) -> Iterator[Array]:
        """Yield how far F itself moves in each row, as these `rows` of X change by about `level`.

        J may be huge where F is not steep for long, as at the foot of a power law.
        """
        solve, work, f = self._solve, self._solve.work, local_values(self._solve.f)
        for probe in self._probes:
            if not self._may_evaluate or c_snes.evaluations_left(solve.snes) < 2:
                return
            set_local_values(work.probe, self.x * (1 + _MARGIN * level * probe * rows))
            checks.confine(solve, work.probe)
            with evaluator.sparing(solve):
                is_finite = evaluator.evaluate(solve, work.probe, work.product)[1] < np.inf
            if is_finite:
                yield np.abs(local_values(work.product) - f)
