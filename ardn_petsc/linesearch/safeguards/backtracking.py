"""Cut a step until the merit accepts it: by a fixed factor, or by interpolation as bt does."""

from __future__ import annotations

import math

from ..._capi.linesearch import QUADRATIC
from ...engine.solve import Trial
from ..merit import Merit
from ..step import NewtonStep, Outcome

_STRIDES = (1, 1, 1, 2, 4)  # reductions at a time, after so many failures
_LEAST, _MOST = 0.1, 0.5  # of the length before, as in bt


def backtrack(
    step: NewtonStep, merit: Merit, trial: Trial, contraction: float, expected: int | None = None
) -> tuple[Outcome, list[Trial]]:
    """Return a point that passes where the next longer one fails, and all that have failed.

    Given an `expected` number of reductions, it skips lengths on the way down, and climbs back.
    Where the user's limit on reductions comes first, the last point is forced, as bt takes it.
    """
    failed: list[Trial] = []
    first, count, too_few = trial.length, 0, -1
    while not merit.descends(trial):
        if step.is_last_allowed(trial, count):
            last = trial if step.solve.is_tolerable(trial.fnorm) else None
            return Outcome(last, count, forced=True), failed
        _tell_of_failure(step, trial)
        if step.is_exhausted(trial):
            return Outcome(None, count), failed
        failed.append(trial)
        too_few, count = count, count + 1
        if expected is not None and too_few:  # the first two lengths tell what has cut the step
            further = max(too_few + _STRIDES[min(len(failed), len(_STRIDES)) - 1], expected - 1)
            # Below the least length, rounding may fail one although a longer one passes.
            count = further if first * contraction**further > step.lengths.least else count
        trial = step.try_length(first * contraction**count, merit.metric)

    fewer = count - 1  # most often that is too few already; if not, bisect
    while fewer > too_few:
        if merit.descends(longer := step.try_length(first * contraction**fewer, merit.metric)):
            trial, count = longer, fewer
        else:
            _tell_of_failure(step, longer)
            failed.append(longer)
            too_few = fewer
        fewer = (too_few + count) // 2
    return Outcome(trial, count), failed


def _tell_of_failure(step: NewtonStep, trial: Trial) -> None:
    if trial.finite:
        where = f"gnorm {trial.fnorm:.12e} lambda={trial.length:e}"
        step.say(f"Step no good, shrinking lambda, {where}")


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
