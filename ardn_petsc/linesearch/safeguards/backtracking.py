"""Cut a step until the merit accepts it: by a fixed factor, or by interpolation as bt does."""

from __future__ import annotations

import math

from ..._capi.linesearch import QUADRATIC
from ...engine.solve import Trial
from ..merit import Merit
from ..step import NewtonStep, Outcome

_LEAST, _MOST = 0.1, 0.5  # of the length before, as in bt


def backtrack(
    step: NewtonStep, merit: Merit, trial: Trial, contraction: float
) -> tuple[Outcome, list[Trial]]:
    """Return the first point that passes, and those that failed before it.

    Where the user's limit on reductions comes first, the last point is forced, as bt takes it.
    """
    failed: list[Trial] = []
    while not merit.descends(trial):
        if step.is_last_allowed(trial, len(failed)):
            last = trial if step.solve.is_tolerable(trial.fnorm) else None
            return Outcome(last, len(failed), forced=True), failed
        if trial.finite:
            step.say(
                f"Step no good, shrinking lambda, gnorm {trial.fnorm:.12e} lambda={trial.length:e}"
            )
        if step.is_exhausted(trial):
            return Outcome(None, len(failed)), failed
        failed.append(trial)
        trial = step.try_length(trial.length * contraction, merit.metric)
    return Outcome(trial, len(failed)), failed


def interpolate(step: NewtonStep, merit: Merit, trial: Trial) -> Outcome:
    """Go from `trial` to the least of a parabola, then of cubics (Dennis and Schnabel, 1983).

    PETSc's own bt cannot serve, as it would leave a rank's exception unknown to the others.
    """
    reductions, is_quadratic = 0, step.solve.line_search.order() == QUADRATIC
    failed: list[Trial] = []
    merit = merit._replace(slope=-abs(merit.slope) or -1.0)
    while not merit.accepts(trial):
        if step.is_last_allowed(trial, reductions):
            return Outcome(trial, reductions, forced=True)
        if step.is_exhausted(trial):
            return Outcome(None, reductions)
        length = _MOST * trial.length
        if trial.finite:
            failed.append(trial)
            least = _least(step.fnorm, merit.slope, failed[-1 if is_quadratic else -2 :])
            length = min(length, max(_LEAST * trial.length, least))
        trial, reductions = step.try_length(length), reductions + 1
    return Outcome(trial, reductions)


def _least(fnorm: float, slope: float, trials: list[Trial]) -> float:
    """Find where 1 + slope t + b t^2 + a t^3 is least, through one trial or two; 0 on overflow."""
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
