"""The backtracking of the paper's Algorithm 2."""

from __future__ import annotations

from ..diagnostics.history.journal import NoteFullStep
from .merit import with_true_slope
from .settings import SearchSettings
from .step import NewtonStep, Outcome
from .weights import Weights


def search_as_printed(
    step: NewtonStep,
    weights: Weights,
    settings: SearchSettings,
    minlambda: float,
    note: NoteFullStep,
) -> Outcome:
    """Take the first of 1, rho, ..., rho^g_max that passes (3.3), or else the last.

    Only a point with a non-finite residual is reduced further than that.
    """
    merit = with_true_slope(step, weights.metric(step.solve), settings.alpha)
    length, reductions = step.lengths.first, 0
    while True:
        trial = step.try_length(length, merit.metric)
        if reductions == 0:
            note(step.solve, weights.vector)
        if trial.finite:
            if merit.accepts(trial):
                return Outcome(trial, reductions)
            if reductions >= step.lengths.g_max:
                return Outcome(trial, reductions, forced=True)
            step.say(f"Step no good, shrinking lambda, gnorm {trial.fnorm:.12e} lambda={length:e}")
        if length <= (minlambda if trial.finite else step.lengths.least):
            return Outcome(None, reductions)
        length *= settings.contraction
        reductions += 1
