"""Trust the limits on the unknowns, and compare no residual norms."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable

import numpy as np

from ....engine import bounds, linear
from ....engine.solve import Reason, Solve, Stuck
from ....engine.workspace import LazyVector
from ....limits.values import ON_LIMIT, Limits
from ....reductions import local_values, set_local_values
from ....spread import Array, Spread
from ...stage import Stage
from .mass import Mass

FORMS = ("transient", "clipped", "scaled")
_FACTOR = 2.0  # by which a positive unknown may fall or rise in one step
_MINOR = 1e-3  # of its field's largest: such an unknown may rise to there, and holds up no other
_SHIFT_CHANGE = (0.4, 2.0)  # the least and the most, from one step to the next
_NEWTONS = 1e-10  # a shift below this no longer changes the step
_WHILE_DOUBLING = 4  # first turns: a transient lasts longer if unknowns may only double
_ATTEMPTS = 40  # halvings, in search of a point that is valid and has a finite residual


class LimitedNewton(Stage):
    """Newton's step, made to fit `limits` in one of the `FORMS`.

    "clipped" limits each unknown by itself, and "scaled" shortens the step as a whole. "transient"
    clips a step of pseudo-time, which is as long as the last one's excess over the limits allows.
    Without a form, it clips. `limits` is first called when a run begins.
    """

    is_quiet = True
    _newtons = LazyVector()

    def __init__(
        self, solve: Solve, limits: Callable[[], Limits], form: str = "", first_shift: float = 0.0
    ) -> None:
        super().__init__(solve)
        self._find_limits, self.form, self._spread = limits, form, Spread(solve.snes.comm)
        self._first_shift = first_shift if form == "transient" else 0.0
        self.is_guess = bool(form) and solve.limits is None
        self.least_turn = _WHILE_DOUBLING if form == "transient" else 1

    def reset(self) -> None:
        """Find the limits, and go back to the first time step."""
        self._limits = limits = self._find_limits()
        self._shift = self._first_shift
        self._mass = Mass(self.solve, limits.labels) if self.form == "transient" else None
        # A field with a `max_change` has its pace from that.
        self._is_relative = limits.is_positive & (limits.max_change == np.inf)

    def step(self) -> bool:
        """Take the step, halved for as long as its residual is not finite."""
        solve, y = self.solve, self.solve.y
        x = local_values(solve.x)
        labels = self._limits.labels
        tops = self._spread.maxima_by(labels, [x], len(self._limits.fields))[0, labels]
        self._find_direction(x, tops)
        excess = self._fit(x, local_values(y.copy(self._newtons)), _MINOR * tops)
        for _ in range(_ATTEMPTS):
            if solve.is_tolerable((trial := solve.trial(y)).fnorm):
                break
            y.scale(0.5)
            excess = math.inf
        else:
            raise Stuck("no step is short enough")
        is_newtons = self._shift < _NEWTONS and y.equal(self._newtons)
        self._shift *= min(max(excess, _SHIFT_CHANGE[0]), _SHIFT_CHANGE[1])
        solve.accept(trial, is_newtons)
        return False

    def _find_direction(self, x: Array, tops: Array) -> None:
        solve, most = self.solve, self._limits.max_change
        matrices = solve.linearise()
        if self._mass is None:
            has_worked = solve.solve_linear(bounds.right_side(solve), solve.y) < math.inf
        else:
            units = np.where(most < np.inf, most, np.where(tops > 0, tops, 1))
            own = np.maximum(np.abs(x), sys.float_info.epsilon * units)
            self._mass.measure(*matrices, np.where(self._is_relative, own, units))
            shift = self._mass.times(self._shift)
            has_worked = linear.solve_shifted(solve, *matrices, shift, bounds.right_side(solve))
        if not has_worked:
            raise Stuck("the linear solve failed", Reason.DIVERGED_LINEAR_SOLVE)

    def _fit(self, x: Array, y: Array, minor: Array) -> float:
        """Put the step within the limits, and return the factor by which it has exceeded them."""
        solve, size = self.solve, np.abs(x)
        is_relative = self._is_relative & (minor > 0) & (np.abs(x - y) > ON_LIMIT * size)
        fall, rise = (1 - 1 / _FACTOR) * size, (_FACTOR - 1) * np.maximum(size, minor)
        room = np.where(is_relative, np.where(y.real > 0, fall, rise), self._limits.max_change)
        with np.errstate(all="ignore"):
            excess = np.nan_to_num(np.abs(y) / room)
        most = self._spread.max(excess[~is_relative | (size >= minor)])
        if self.form == "scaled" and most > 1:
            y, excess = y / most, excess / most
        set_local_values(solve.y, y / np.maximum(excess, 1))
        if solve.monitor and (binding := self._limits.names(excess >= 1, solve.snes.comm)):
            solve.tell(f"Limits bind in {binding}")
        return most
