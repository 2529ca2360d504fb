"""The rules that adapt the weights to the residual: (3.4)-(3.6), (3.10) and (3.11)."""

from __future__ import annotations

import math
from typing import NamedTuple

from .settings import SearchSettings

# Below this the squares in the merit function underflow, and every step would pass.
UNDERFLOW = 1e-150


class Update(NamedTuple):
    """Every rule has the form  w <- keep * w + gain * |F| / max|F| + lift."""

    keep: float = 1.0
    gain: float = 0.0
    lift: float = 0.0


def weight_update(settings: SearchSettings, ratio: float, reductions: int, most: int) -> Update:
    """The update after a step that took `reductions` of `most` and scaled ||F|| by `ratio`."""
    if settings.rule == "none":
        return Update()
    if settings.rule == "simple1":
        return Update(settings.decay, settings.learning_rate)
    rate = settings.learning_rate * 2 * min(reductions, most) / max(most, 1)
    if settings.rule == "simple2":
        return Update(settings.decay, rate)
    stagnation = _gaussian(ratio, settings.sigma2)
    keep = settings.decay * _gaussian(ratio, settings.sigma1)
    return Update(keep, rate * stagnation, rate * (1 - stagnation))


def _gaussian(ratio: float, sigma: float) -> float:
    distance = (ratio - 1) / sigma
    return math.exp(-0.5 * distance * distance)
