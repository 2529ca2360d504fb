"""Tell a solve that is getting somewhere from one that is not."""

from __future__ import annotations

PATIENCE = 30  # idle steps: a hard problem can take half as many to reach the root's basin
_WORTHWHILE = 0.8
_SHORT = 0.02  # a step length that says that the linear model is no guide
_SHORT_STEPS = 4


class Progress:
    """Counts the steps since the residual norm last fell by a fifth."""

    def __init__(self, norm: float) -> None:
        self._milestone = norm
        self.idle_steps = self._short_steps = 0

    def is_stuck(self, patience: int) -> bool:
        """Whether `patience` steps have been idle, or a few of the idle ones very short."""
        return self.idle_steps >= patience or self._short_steps >= _SHORT_STEPS

    def note(self, norm: float, step_length: float = 1.0) -> None:
        self.idle_steps += 1
        self._short_steps += step_length < _SHORT
        if norm <= _WORTHWHILE * self._milestone:
            self._milestone, self.idle_steps, self._short_steps = norm, 0, 0
