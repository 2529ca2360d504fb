"""Backtracking on the user's objective, which takes the place of the merit, as it does for bt."""

from __future__ import annotations

import math
import sys

from .._capi import snes as c_snes
from ..engine import evaluator
from ..engine.solve import Solve
from .settings import SearchSettings
from .step import NewtonStep, Outcome

_NOISE = 100 * sys.float_info.epsilon
_SAME = 1e-6  # the objective may evaluate F anew, and round otherwise


class Objective:
    """A test for an objective that is only the norm of F, as legacy FEniCS always sets."""

    _points_to_check = 2  # at one, an energy might equal the norm by chance
    _is_real = False

    def is_real(self, solve: Solve) -> bool:
        """Tell whether there is one, other than the norm of F, its square or half of that."""
        if self._points_to_check and not self._is_real and c_snes.has_objective(solve.snes):
            self._points_to_check -= 1
            value, norm = evaluator.objective(solve, solve.x), solve.f.norm()
            self._is_real = not any(
                math.isclose(value, each, rel_tol=_SAME)
                for each in (norm, norm * norm, norm * norm / 2)
            )
        return self._is_real


def search_on_objective(step: NewtonStep, settings: SearchSettings) -> Outcome:
    """Backtrack along Y, or along its opposite if an indefinite J has made Y go uphill."""
    solve = step.solve
    start = evaluator.objective(solve, solve.x)
    outcome = _backtrack(step, settings, start)
    may_turn = not (step.is_tiny or solve.has_pre_check or solve.side_effects)
    if outcome.trial is None and may_turn and solve.y.dot(solve.f).real < 0:
        solve.y.scale(-1.0)
        return _backtrack(step, settings, start)
    return outcome


def _backtrack(step: NewtonStep, settings: SearchSettings, start: float) -> Outcome:
    """Take the first step that lowers the objective.

    Near a minimum its changes drown in rounding, and there the residual decides.
    """
    solve, length, reductions, noise = step.solve, step.lengths.first, 0, _NOISE * abs(start)
    while step.can_evaluate():
        solve.place(solve.y, length)
        change = evaluator.objective(solve, solve.point) - start
        if -math.inf < change <= noise:
            trial = step.try_length(length)
            if trial.finite and (change < -noise or trial.fnorm < step.fnorm):
                return Outcome(trial, reductions)
        step.say(f"Step no good, shrinking lambda, obj {start + change:.12e} lambda={length:e}")
        if length <= step.lengths.least or (math.isfinite(change) and step.is_tiny):
            break
        if math.isfinite(change) and reductions >= step.lengths.most_reductions:
            return Outcome(step.try_length(length), reductions, forced=True)
        length *= settings.contraction
        reductions += 1
    return Outcome(None, reductions)
