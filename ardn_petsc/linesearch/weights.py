"""The weights, and the rules that adapt them to the residual: (3.4)-(3.6), (3.10) and (3.11)."""

from __future__ import annotations

import math
from typing import NamedTuple

from petsc4py import PETSc

from .line import Line
from .settings import SearchSettings

# Below this the squares in the merit function underflow, and every step would pass.
_UNDERFLOW = 1e-150
_EVENT = PETSc.Log.Event("ARDNWeights")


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


def adapt_weights(line: Line, settings: SearchSettings) -> None:
    """Update the weights for this step, once the line has been surveyed. It needs no reduction."""
    weights, increment, past = line.work.weights, line.work.scratch, line.past
    bound = line.largest_weight
    with _EVENT:
        if past.fnorm > 0 and line.largest_residual > 0:
            ratio = line.fnorm / past.fnorm
            keep, gain, lift = weight_update(settings, ratio, past.reductions, line.max_reductions)
            bound = keep * bound + gain + lift
            if bound < _UNDERFLOW:
                bound = settings.initial_weight
                weights.set(bound)
                past.weight = bound
            elif gain or lift:
                line.f.copy(increment)
                increment.abs()
                increment.scale(gain / line.largest_residual)
                increment.shift(lift)
                line.zero_active_rows(increment)
                weights.aypx(keep, increment)
                past.weight = 0.0
            else:
                weights.scale(keep)
                past.weight *= keep
    # A power of two brings the merit near 1 at any scale of residual, and rounds nothing.
    exponent = math.frexp(bound)[1] + math.frexp(line.largest_residual)[1]
    line.unit = math.ldexp(1.0, max(-1000, min(exponent, 1000)))


def _gaussian(ratio: float, sigma: float) -> float:
    distance = (ratio - 1) / sigma
    return math.exp(-0.5 * distance * distance)
