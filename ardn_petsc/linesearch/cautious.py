"""The default search: backtracking on the weighted merit, with the safeguards of docs/method.md."""

from __future__ import annotations

import math

from .._capi import snes as c_snes
from .correction import can_test_correction, shrinks_correction
from .extension import extend, may_extend
from .line import Line, Trial
from .merit import NEWTON_SLOPE, decreases_enough, set_metric, start_and_trial, weigh
from .outcome import Outcome
from .settings import SearchSettings
from .weights import adapt_weights

_GROWTH = 2.0  # the most that a step which fails Armijo's test may raise the norm by
_AMPLE = 0.25  # the share of the predicted decrease at which a reduced step is not refined
_LONGEST_SKIP = 4  # reductions at once
_TINY_STEP_REDUCTIONS = 3
_HUGE_STEP = 1e8  # minlambda counts from a step of this norm at most, as it did for bt before 3.24


def search_with_safeguards(line: Line, settings: SearchSettings) -> Outcome:
    """Choose a step length. Apart from one reduction a trial, it takes two at most."""
    extensible = settings.extension and may_extend(line)
    trial = line.survey_and_try(line.first_length, overlap=extensible)
    if not line.has_direction:
        return Outcome(None)
    adapt_weights(line, settings)
    passes_plainly = trial.finite and decreases_enough(
        trial.fnorm, line.fnorm, trial.length, settings.alpha, NEWTON_SLOPE
    )
    if settings.full_step and passes_plainly:
        set_metric(line)
        outcome = Outcome(weigh(line, trial))
    else:
        set_metric(line, scale_rows=settings.row_scaling)
        start, trial = start_and_trial(line, trial)
        outcome = _Backtracking(line, settings, start).run(trial)
    if extensible and passes_plainly and outcome.trial and outcome.reductions == 0:
        return Outcome(extend(line, outcome.trial))
    return outcome


class _Backtracking:
    def __init__(self, line: Line, settings: SearchSettings, start: float) -> None:
        self._line, self._settings, self._start = line, settings, start
        # A forced step shows that the Jacobian is near singular; its corrections then mislead.
        self._may_test_correction = (
            settings.correction_test and not line.past.any_forced and can_test_correction(line)
        )
        first_fnorm = line.past.first_fnorm or line.fnorm
        self._ceiling = c_snes.divergence_tolerance(line.snes) * first_fnorm

    def run(self, trial: Trial) -> Outcome:
        line = self._line
        shortest = line.minlambda * min(1.0, _HUGE_STEP / line.ynorm)
        previous, reductions = None, 0
        while True:
            if trial.finite and trial.fnorm <= self._ceiling:
                if self._passes(trial):
                    return self._refine(trial, reductions)
                if line.is_tiny and reductions >= _TINY_STEP_REDUCTIONS:
                    return Outcome(None, reductions)
                if reductions >= line.max_reductions and self._may_force(trial, previous):
                    return Outcome(trial, reductions, forced=True)
            if trial.finite:
                line.say(
                    f"Step no good, shrinking lambda, gnorm {trial.fnorm:.12e} "
                    f"lambda={trial.length:e}"
                )
            if trial.length <= shortest or trial.length == 0:
                return Outcome(None, reductions)
            count = self._reductions_at_once(trial, previous, reductions)
            reductions += count
            previous = trial
            trial = line.try_length(trial.length * self._settings.contraction**count)

    def _passes(self, trial: Trial) -> bool:
        line = self._line
        if line.is_tiny:
            # Rounding may be all that is left; go on only for a decrease that it cannot explain.
            return trial.fnorm <= (1 - trial.length / 2) * line.fnorm
        alpha = self._settings.alpha
        if decreases_enough(trial.weighted, self._start, trial.length, alpha, NEWTON_SLOPE):
            return trial.weighted < self._start
        if self._may_test_correction and trial.weighted <= _GROWTH * self._start:
            self._may_test_correction = False  # once a step: it costs two solves and a reduction
            return shrinks_correction(line, trial)
        return False

    def _refine(self, best: Trial, reductions: int) -> Outcome:
        """Cut a step that only just passes, as it has likely overshot, while that helps."""
        line, start = self._line, self._start
        while (
            self._settings.refinement
            and reductions > 0
            and best.weighted < start
            and not decreases_enough(best.weighted, start, best.length, _AMPLE, NEWTON_SLOPE)
            and best.length > line.minlambda
            and c_snes.evaluations_left(line.snes) >= 2
        ):
            trial = line.try_length(best.length * self._settings.contraction)
            if not (trial.finite and trial.weighted < best.weighted):
                return Outcome(line.try_length(best.length), reductions)
            best, reductions = trial, reductions + 1
        return Outcome(best, reductions)

    def _growth(self, trial: Trial) -> float:
        """The lesser of the factors by which the plain and the weighted norm have grown."""
        plain = trial.fnorm / self._line.fnorm if self._line.fnorm else math.inf
        return min(plain, trial.weighted / self._start) if self._start else plain

    def _may_force(self, trial: Trial, previous: Trial | None) -> bool:
        """Whether to take a step that fails, to get away from where the Jacobian is singular."""
        line = self._line
        if not self._settings.escape or line.is_tiny or self._growth(trial) > _GROWTH:
            return False
        if previous is None or not previous.finite or line.jacobian() is None:
            return True
        # Curvature, which is what to get away from, raises a norm as lambda squared. It rises as
        # lambda if Y points uphill, and hardly at all if the step flings an unknown onto a plateau.
        shrinkage = trial.length / previous.length
        rise, last_rise = trial.fnorm - line.fnorm, previous.fnorm - line.fnorm
        is_uphill = rise >= max(0, last_rise * shrinkage**1.5)
        rise, last_rise = trial.weighted - self._start, previous.weighted - self._start
        is_plateau = rise >= last_rise * shrinkage**0.5
        return not (is_uphill or is_plateau)

    def _reductions_at_once(self, trial: Trial, previous: Trial | None, so_far: int) -> int:
        """Pass over the lengths at which, going by the last two trials, the norm is far too big."""
        if not self._settings.skipping or previous is None:
            return 1
        if not trial.finite:
            return 1 if so_far < self._line.max_reductions else _LONGEST_SKIP
        now, before = self._growth(trial), self._growth(previous)
        if not _GROWTH < now < before < math.inf:
            return 1
        power = math.log(before / now) / math.log(previous.length / trial.length)
        needed = math.log(_GROWTH / now) / (power * math.log(self._settings.contraction))
        return int(max(1, min(needed, _LONGEST_SKIP)))
