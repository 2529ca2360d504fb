"""The backtracking of the paper's Algorithm 2."""

from __future__ import annotations

from .line import Line
from .outcome import Outcome
from .settings import SearchSettings


def search_as_printed(line: Line, settings: SearchSettings, minlambda: float) -> Outcome:
    """Take the first of 1, rho, ..., rho^g_max that passes (3.3), or else the last.

    Only a point with a non-finite residual is reduced further than that.
    """
    start, slope = line.weigh_start(line.jacobian())
    length, reductions = line.first_length, 0
    while True:
        trial = line.try_length(length)
        if trial.finite:
            ratio = trial.weighted / start if start else 0.0
            if ratio * ratio <= 1 + settings.alpha * length * slope:
                return Outcome(trial, reductions)
            if reductions >= line.max_reductions:
                line.say("No step length passes, taking the last")
                return Outcome(trial, reductions, passed=False)
            line.say(f"Step no good, shrinking lambda, gnorm {trial.fnorm:.12e} lambda={length:e}")
        if length <= (minlambda if trial.finite else line.minlambda):
            return Outcome(None, reductions)
        length *= settings.contraction
        reductions += 1
