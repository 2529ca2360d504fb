"""The one rule by which the residual may rise: only when the search crawls, and provisionally."""

from __future__ import annotations

import math

from .line import Line, Trial
from .outcome import Outcome
from .rounding import is_at_rounding_level
from .settings import SearchSettings

_PROGRESS = 0.9  # a norm this far below the last such one ends a crawl
_SLOW_STEPS = 3  # before the weighted merit alone is the judge
_PATIENCE = 4  # slow steps before a bold one; each venture that fails doubles it
_STUCK = 1e-5  # a step length that calls for no patience
_STRAIGHT = 4  # a path that runs straight for so many steps is worth a long one
_STEPS_AWAY = 10  # that a venture may take; each that fails in the same crawl doubles it
_LONG = 0.05  # a step this long counts a quarter of one
_SAME = 0.02  # a norm this near the best, from above, is no gain
_CALM_STEPS = 8  # after a wall, which short steps are the way past
# Of the norm in a bold step, for each venture of one crawl. On a straight path the last is first.
_GROWTHS = (2.0, 10.0, math.inf)
_LEVELLING = 1.5  # a norm that rises by less from half the step to the whole is on a plateau
_WINDOW = 20  # steps, whose gain tells whether there is hope
_LITTLE, _NOTHING = 0.02, 1e-4


class Watch:
    """Follows one solve. It is *away* while the iterate is not the best so far, which it keeps."""

    def __init__(self, fnorm: float) -> None:
        self._best_norm = fnorm
        self.is_away = self._is_bold = self._has_given_up = False
        self._last_length = self._steps_away = 0.0
        self._strict_steps = self._calm_steps = 0
        self._begin_crawl(fnorm)

    @property
    def lets_norm_rise(self) -> bool:
        """Whether the weighted merit alone is to judge the next step."""
        return self.is_away or (self._slow_steps >= _SLOW_STEPS and self._strict_steps <= 0)

    @property
    def trusts_rows(self) -> bool:
        """Whether to scale by the rows of J, which drift. In a rise, it takes turns with not."""
        return not self.lets_norm_rise or self._is_bold or self._failures % 2 == 1

    def oversee(self, line: Line, settings: SearchSettings, cautious: Outcome) -> Outcome:
        """Take the cautious step, or a bold one, or go back to the best iterate, or give up."""
        trial = cautious.trial
        if not self.is_away:
            self._best_norm = line.fnorm  # a nonlinear preconditioner may have moved the iterate
        is_lengthening = trial is not None and trial.length > 1.5 * self._last_length
        self._last_length = trial.length if trial else 0.0
        self._strict_steps -= 1
        self._calm_steps = _CALM_STEPS if line.met_wall else self._calm_steps - 1
        if trial is not None and trial.fnorm < _PROGRESS * self._milestone:
            self._begin_crawl(trial.fnorm)
            return self.take(line, cautious)
        self._slow_steps += not is_lengthening
        if self.is_away:
            if self._has_not_paid(line, trial, is_lengthening):
                return self._end_venture(line, cautious.reductions)
        elif not line.has_direction or line.is_tiny:
            return self.take(line, cautious)
        elif self._has_given_up or self._is_hopeless(line, trial):
            self._has_given_up = True
            line.say("The residual has all but stopped falling")
            return Outcome(None, cautious.reductions)
        if settings.escape and self._is_crawling(line, settings, trial, is_lengthening):
            return self.take(line, self._venture(line, cautious))
        return self.take(line, cautious)

    def _begin_crawl(self, fnorm: float) -> None:
        self._milestone = self._window_norm = fnorm
        self._slow_steps = self._failures = self._bold_failures = 0
        self._returns = self._window_steps = 0
        self._gains, self._has_given_up = [0.0, 0.0], False

    @property
    def _patience(self) -> int:
        return _PATIENCE << self._failures

    def take(self, line: Line, outcome: Outcome) -> Outcome:
        if outcome.trial is not None:
            if outcome.trial.fnorm <= self._best_norm:
                self._best_norm, self._steps_away = outcome.trial.fnorm, 0.0
                self.is_away = self._is_bold = False
            elif not self.is_away:
                line.x.copy(line.work.vector("best"))
                self.is_away = True
        return outcome

    def _has_not_paid(self, line: Line, trial: Trial | None, is_lengthening: bool) -> bool:
        """Steps that head for the best norm at a good pace do not count against a venture."""
        if trial is None or line.is_tiny:
            return True
        if abs(trial.fnorm - self._best_norm) < _SAME * self._best_norm and self._is_bold:
            return trial.fnorm < line.fnorm  # it has only found its way back
        if trial.fnorm <= self._best_norm:
            return False
        if trial.fnorm > (1.0 if is_lengthening else 0.8) * line.fnorm:
            is_brisk = (trial.length > _LONG or is_lengthening) and trial.fnorm < 1.5 * line.fnorm
            self._steps_away += 0.25 if is_brisk else 1.0
        return self._steps_away > _STEPS_AWAY << self._bold_failures

    def _end_venture(self, line: Line, reductions: int) -> Outcome:
        self._note_failure(was_bold=self._is_bold)
        self._strict_steps = 2 * self._patience
        self._returns += self._is_bold
        return self.go_back(line, reductions)

    def go_back(self, line: Line, reductions: int) -> Outcome:
        line.say("The rise has not paid; going back to the best iterate")
        trial = line.try_point(line.work.vector("best"))
        self._best_norm = trial.fnorm
        return self.take(line, Outcome(trial, reductions, forced=True))

    def _note_failure(self, was_bold: bool) -> None:
        self._failures += 1
        self._bold_failures += was_bold
        self._slow_steps = 0

    def _is_hopeless(self, line: Line, trial: Trial | None) -> bool:
        """Whether many steps have gained nothing, or little and ever less; or all ventures have."""
        is_stuck = trial is not None and trial.length < _STUCK and self._calm_steps <= 0
        if is_stuck and self._returns >= len(_GROWTHS):
            return True
        self._window_steps += 1
        if self._window_steps < _WINDOW:
            return False
        earlier, before = self._gains
        gain = 1 - line.fnorm / self._window_norm
        self._window_norm, self._window_steps, self._gains = line.fnorm, 0, [before, gain]
        return gain < _NOTHING or (gain < _LITTLE and gain < before < earlier)

    def _is_crawling(
        self, line: Line, settings: SearchSettings, trial: Trial | None, is_lengthening: bool
    ) -> bool:
        if not line.is_newton or self._bold_failures >= len(_GROWTHS):
            return False
        if trial is not None and self._calm_steps > 0:
            return False
        if trial is not None and trial.length >= _STUCK:
            if is_lengthening or trial.length > settings.contraction ** (line.max_reductions - 1):
                return False
            # Where the path itself bends, short steps are the way along it.
            bends = line.straight_length < _STRAIGHT * trial.length
            if not self._is_bold and self._slow_steps < self._patience * (
                _STRAIGHT if bends else 1
            ):
                return False
        return not is_at_rounding_level(line.snes, line.fnorm, line.work.consensus)

    def _venture(self, line: Line, cautious: Outcome) -> Outcome:
        """Take the longest step that raises the norm by no more than this venture may."""
        trial, reductions, _ = cautious
        if trial is not None:
            line.point.copy(line.work.vector("cautious"))
            line.restore_direction()
        is_straight = trial is not None and line.straight_length >= _STRAIGHT * trial.length
        growth = _GROWTHS[(self._bold_failures - is_straight) % len(_GROWTHS)]
        ceiling = min(line.ceiling, growth * line.fnorm)
        length, shortest = line.first_length, max(2 * trial.length if trial else 0, line.shortest)
        while length > shortest:
            bold = line.try_length(length)
            length /= 2
            if bold.finite and bold.fnorm <= ceiling:
                half = line.try_length(length)
                if bold.fnorm - line.fnorm <= _LEVELLING * (half.fnorm - line.fnorm):
                    break  # unknowns that are flung onto a plateau have no way back
                self._is_bold = True
                return Outcome(line.try_length(bold.length), reductions, forced=True)
        if not self.is_away:
            self._note_failure(was_bold=True)
        if trial is not None:
            return Outcome(line.try_point(line.work.vector("cautious"), trial.length), reductions)
        return cautious
