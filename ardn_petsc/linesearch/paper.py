"""The backtracking of the paper's Algorithm 2."""

from __future__ import annotations

from .line import Line
from .merit import decreases_enough, set_metric, start_and_slope
from .outcome import Outcome
from .settings import SearchSettings
from .weights import adapt_weights


def search_as_printed(line: Line, settings: SearchSettings, minlambda: float) -> Outcome:
    """Take the first of 1, rho, ..., rho^g_max that passes (3.3), or else the last.

    Only a point with a non-finite residual is reduced further than that.
    """
    line.survey()
    if not line.has_direction:
        return Outcome(None)
    adapt_weights(line, settings)
    set_metric(line)
    start, slope = start_and_slope(line)
    length, reductions = line.first_length, 0
    while True:
        trial = line.try_length(length)
        if trial.finite:
            if decreases_enough(trial.weighted, start, length, settings.alpha, slope):
                return Outcome(trial, reductions)
            if reductions >= line.max_reductions:
                return Outcome(trial, reductions, forced=True)
            line.say(f"Step no good, shrinking lambda, gnorm {trial.fnorm:.12e} lambda={length:e}")
        if length <= (minlambda if trial.finite else line.minlambda):
            return Outcome(None, reductions)
        length *= settings.contraction
        reductions += 1
