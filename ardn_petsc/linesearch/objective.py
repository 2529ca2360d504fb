"""Backtracking on the user's objective, which takes the place of the merit, as it does for bt."""

from __future__ import annotations

import math
import sys

from .._capi import snes as c_snes
from .line import Line
from .merit import set_metric
from .outcome import Outcome
from .settings import SearchSettings
from .weights import adapt_weights

_NOISE = 100 * sys.float_info.epsilon


def search_on_objective(line: Line, settings: SearchSettings) -> Outcome:
    """Take the first step that lowers the objective.

    Near a minimum its changes drown in rounding, and there the residual decides.
    """
    line.survey()
    if not line.has_direction:
        return Outcome(None)
    adapt_weights(line, settings)
    set_metric(line)
    start = _objective(line, at_start=True)
    length, reductions = line.first_length, 0
    while True:
        line.move_to(length)
        line.require_evaluation()
        change = _objective(line) - start
        line.met_finite_point |= math.isfinite(change)
        noise = _NOISE * abs(start)
        if -math.inf < change <= noise:
            trial = line.evaluate(length)
            if trial.finite and (change < -noise or trial.fnorm < line.fnorm):
                return Outcome(trial, reductions)
        line.say(f"Step no good, shrinking lambda, obj {start + change:.12e} lambda={length:e}")
        if length <= line.minlambda or (line.is_tiny and math.isfinite(change)):
            return Outcome(None, reductions)
        length *= settings.contraction
        reductions += 1


def _objective(line: Line, at_start: bool = False) -> float:
    value = math.nan
    with line.work.consensus.deferring():
        value = c_snes.compute_objective(line.snes, line.x if at_start else line.point)
    return value if line.work.consensus.all_agree(math.isfinite(value)) else math.nan
