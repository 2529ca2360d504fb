"""A line search on an energy that is known by its gradient."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ...._capi import snes as c_snes
from ....engine import bounds, evaluator
from ....engine.solve import Solve, Stuck
from ....engine.workspace import LazyVector
from ....reductions import local_values, set_local_values
from ....spread import Array, Spread
from .hessian import Hessian
from .lifting import Unlifted

_LEVEL = 0.5  # of the first slope: the curvature condition of Wolfe
CONVERGING = 0.1  # a step that scales the norm so needs no look at the energy on its way
_STEEP = 10.0  # of the first slope: so fast a fall may be the far side of a hill
_TRIALS = 40
_GROWTH = 4.0  # of the length before: where to go on if the whole step is too long
_EXTENSION, _LONGEST = 3.0, 1e6
_SHORT, _ALIKE = 1e-4, 0.1  # over such a share of a step, an energy falls as its slope predicts
_NOISE = 1e-12  # of an objective


class _Sample(NamedTuple):
    """The energy's slope at one length."""

    length: float
    slope: float  # over the first, so that it is positive while the energy falls


_START = _Sample(0.0, 1.0)


class Energy:
    """The energy along one step at a time. `trial` is the latest that it has tried."""

    _last = 1.0  # the length of the step before
    _step, _scratch = LazyVector(), LazyVector()

    def __init__(self, solve: Solve, hessian: Hessian) -> None:
        self.solve, self._hessian = solve, hessian
        self._spread = Spread(solve.snes.comm)
        self._is_objective = None if c_snes.has_objective(solve.snes) else False

    def begin_step(self, are_data_met: bool) -> Array:
        """Return the gradient at the iterate, without the rows that a bound holds."""
        solve, self._are_data_met = self.solve, are_data_met
        if not are_data_met:
            self._unlifted = Unlifted(solve)
        set_local_values(self._scratch, self._gradient(solve.x, solve.f))
        bounds.restrict(solve, self._scratch)
        self.gradient = local_values(self._scratch)
        self.is_flat = not self._spread.any(self.gradient != 0)
        return self.gradient

    def evaluate(self, step: Array) -> tuple[float, Array]:
        """Try x - `step`, and return the residual's norm and the gradient there."""
        solve = self.solve
        set_local_values(self._step, step)
        self.trial = solve.trial(self._step)
        if not solve.is_tolerable(self.trial.fnorm):
            return math.inf, 0 * step
        return self.trial.fnorm, self._gradient(solve.point, solve.residual)

    def search(self, y: Array, may_extend: bool) -> float:
        """Find where the energy levels out, make that the `trial`, and return its length."""
        if self.is_flat:
            self.evaluate(y)
            return 1.0
        start = self._objective_if_energy(y)
        near, far, farther, length = _START, None, None, 1.0
        for _ in range(_TRIALS):
            fnorm, slope = self._slope(length * y)
            if may_extend and self._is_cut_short(length * y):
                may_extend = False
            if abs(slope) <= _LEVEL or (slope > 0 and not may_extend and far is None):
                if not (hill := self._find_hill(length * y, fnorm, slope, start)):
                    self._last = length
                    return length
                near, far, farther = _START, _Sample(hill * length, -math.inf), None
            elif slope > 0:
                near = _Sample(length, slope)
            else:
                far, farther = _Sample(length, slope), far
            length = _EXTENSION * length if far is None else _between(near, far, farther)
            if far is not None and farther is None and not near.length:
                length = min(length, _GROWTH * self._last)
            if length > _LONGEST:
                raise Stuck("the energy falls without end")
        if not near.length:
            raise Stuck("no step lowers the energy")
        self.evaluate(near.length * y)
        return near.length

    def _is_cut_short(self, step: Array) -> bool:
        """Tell whether bounds or limits cut it so that a longer step would get little further."""
        return 2 * self._spread.norm(local_values(self._step)) < self._spread.norm(step)

    def _find_hill(self, step: Array, fnorm: float, slope: float, start: float) -> float:
        """Return the share of the step at which it climbs a hill, or 0 if the energy has fallen.

        The user's objective decides, or else Simpson's rule. Without a hill the trial is as it was.
        """
        if math.isfinite(start):
            end = evaluator.objective(self.solve, self.solve.point)
            return 0.0 if end <= start + _NOISE * abs(start) else 0.5
        if fnorm < CONVERGING * self.solve.fnorm:
            return 0.0
        for halvings in range(1, _TRIALS):
            _, inner = self._slope((share := 0.5**halvings) * step)
            if not 1 + 4 * inner + slope > 0:
                return share
            if inner < _STEEP:
                break
        self.evaluate(step)
        return 0.0

    def _objective_if_energy(self, y: Array) -> float:
        """Return the objective at the iterate, or NaN if it is something else, such as ||F||."""
        if self._is_objective is False or not self._are_data_met:
            return math.nan
        solve = self.solve
        start = evaluator.objective(solve, solve.x.copy(solve.point))
        if self._is_objective is None:
            set_local_values(self._step, y)
            solve.place(self._step, _SHORT)
            chord = local_values(solve.x) - local_values(solve.point)
            predicted = self._spread.dot(chord, self.gradient)
            fall = start - evaluator.objective(solve, solve.point)
            self._is_objective = abs(fall - predicted) < _ALIKE * predicted
        return start if self._is_objective else math.nan

    def _slope(self, step: Array) -> tuple[float, float]:
        """Return the norm, and the slope along the chord, as bounds and limits may bend a step."""
        fnorm, gradient = self.evaluate(step)
        chord = local_values(self._step)
        first, last = self._spread.dots((chord, self.gradient), (chord, gradient))
        return fnorm, last / first if fnorm < math.inf and first > 0 else -math.inf

    def _gradient(self, point: PETSc.Vec, residual: PETSc.Vec) -> Array:
        if not self._are_data_met:
            self._unlifted.compute(point, residual, self._scratch)
            residual = self._scratch
        return np.where(self._hessian.is_data, 0, self._hessian.sign * local_values(residual))


def _between(near: _Sample, far: _Sample, farther: _Sample | None) -> float:
    """Choose the next length. Beyond a contact the slope is linear, so a secant there finds it.

    On an exponential the secant would crawl, so it must have halved the interval to go on.
    """
    span, other = far.length - near.length, farther or near
    if math.isfinite(far.slope + other.slope) and far.slope != other.slope:
        root = far.length - far.slope * (far.length - other.length) / (far.slope - other.slope)
        if farther is None:
            return max(root, near.length + 0.1 * span)
        if near.length < root < far.length and span <= 0.51 * (farther.length - near.length):
            return root
    return math.sqrt(near.length * far.length) or far.length / 2
