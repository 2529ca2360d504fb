"""Follow Newton's path, dx/ds = -J^-1 F, without ever comparing residual norms."""

from __future__ import annotations

import math

from ....engine.solve import Reason, Stuck, Trial
from ....engine.workspace import LazyVector
from ...stage import Stage

_TARGET, _REJECT = 0.5, 1.0  # for the change in the Newton step that the path does not explain
_SHORTEST = 1e-10


class NewtonFlow(Stage):
    """The stage that keeps to the path, on which a step of length lambda scales Y by 1 - lambda.

    So each step judges the one before by |Y' - (1 - lambda) Y| / |Y|, and may take it back.
    """

    keeps_bounds = False
    _base, _direction = LazyVector(), LazyVector()

    def reset(self) -> None:
        """Begin with a full step."""
        self._length, self._size = 1.0, 0.0

    def step(self) -> bool:
        """Step on from here, or again from the point before if this one is off the path."""
        solve = self.solve
        solve.linearise()
        size = solve.solve_linear(solve.f, solve.y)
        error = self._error() if self._size and math.isfinite(size) else math.inf
        if self._size:
            self._length *= min(max(_TARGET / max(error, 1e-300), 0.1), 4)
            self._length = min(self._length, 1.0)
        elif not 0 < size < math.inf:
            raise Stuck("the linear solve failed", Reason.DIVERGED_LINEAR_SOLVE)
        if error < _REJECT or not self._size:
            solve.x.copy(self._base)
            solve.y.copy(self._direction)
            self._size = size
        trial = self._advance()
        solve.accept(trial, is_newtons=error < _REJECT and self._length == 1)
        return False

    def _error(self) -> float:
        (change := self.solve.work.scratch).waxpy(self._length - 1, self._direction, self.solve.y)
        return float(change.norm() / self._size)

    def _advance(self) -> Trial:
        solve, step = self.solve, self.solve.y
        while self._length > _SHORTEST:
            step.waxpy(-1.0, self._base, solve.x)
            step.axpy(self._length, self._direction)
            if solve.is_tolerable((trial := solve.trial(step)).fnorm):
                return trial
            self._length /= 2
        raise Stuck("Newton's path ends at a singular Jacobian")
