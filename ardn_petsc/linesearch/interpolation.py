"""The step that bt would take: the least of a parabola, then of cubics, through the plain merit.

PETSc's own bt cannot serve, as it would leave a rank's exception unknown to the others.
"""

from __future__ import annotations

import math

from ..reductions import dot
from .line import Line, Trial
from .merit import NEWTON_SLOPE, decreases_enough
from .outcome import Outcome

_LEAST, _MOST = 0.1, 0.5  # of the length before


def search_by_interpolation(line: Line, alpha: float) -> Outcome:
    line.survey()
    if not line.has_direction:
        return Outcome(None)
    slope, reductions = _slope(line), 0
    failed: list[Trial] = []
    trial = line.try_length(line.first_length)
    while not (
        trial.finite and decreases_enough(trial.fnorm, line.fnorm, trial.length, alpha, slope)
    ):
        if line.is_tiny or trial.length <= line.shortest:
            return Outcome(None, reductions)
        length = _MOST * trial.length
        if trial.finite:
            failed.append(trial)
            length = min(length, max(_LEAST * trial.length, _least(line.fnorm, slope, failed[-2:])))
        trial, reductions = line.try_length(length), reductions + 1
    return Outcome(trial, reductions)


def _slope(line: Line) -> float:
    """Of the merit, relative to itself."""
    jacobian, change = line.jacobian(), line.work.scratch
    if jacobian is None:
        return NEWTON_SLOPE
    with line.work.consensus.deferring():
        jacobian.mult(line.y, change)
    change.scale(1 / line.fnorm)
    (product,) = line.work.consensus.reduce(dot(line.f, change))
    return -2 * abs(product) / line.fnorm if 0 < abs(product) < math.inf else NEWTON_SLOPE


def _least(fnorm: float, slope: float, trials: list[Trial]) -> float:
    """Where 1 + slope t + b t^2 + a t^3 is least, through one trial or two; 0 if it overflows."""
    curvatures = [
        (((ratio := trial.fnorm / fnorm) * ratio - 1) / trial.length - slope) / trial.length
        for trial in trials
    ]
    span = trials[-1].length - trials[0].length
    a = (curvatures[-1] - curvatures[0]) / span if span else 0.0
    b = curvatures[-1] - a * trials[-1].length
    root = math.sqrt(max(b * b - 3 * a * slope, 0.0))
    length = -slope / (b + root) if b > 0 else (root - b) / (3 * a) if a else 0.0
    return length if math.isfinite(length) else 0.0
