"""Do no harm: when our steps get nowhere, try those of bt, from where the two parted.

Near a singular Jacobian it is chance which of two searches gets past, so no rule for the length of
one step can win every problem that bt wins.
"""

from __future__ import annotations

from dataclasses import dataclass

from .interpolation import search_by_interpolation
from .line import Line, Trial
from .outcome import Outcome
from .rounding import is_at_rounding_level
from .settings import SearchSettings
from .venture import Watch


@dataclass
class _Turn:
    """It is over after `patience` steps that have not lowered the norm by the factor `progress`."""

    patience: int
    progress: float
    milestone: float
    idle_steps: int = 0

    def note(self, fnorm: float) -> None:
        self.idle_steps += 1
        if fnorm < self.progress * self.milestone:
            self.milestone, self.idle_steps = fnorm, 0


# Turns are costly where both searches crawl, so bt has a short one, and a last if ours gives up.
_OUR_FIRST, _ITS_FIRST, _ITS_LAST = (8, 0.9), (6, 0.9), (20, 0.99)


class Fallback:
    """Follows one solve, and keeps the iterate from which bt is to go on."""

    def __init__(self, fnorm: float, watch: Watch) -> None:
        self._watch = watch
        self._our_turn = _Turn(*_OUR_FIRST, fnorm)
        self._its_turn: _Turn | None = None
        self._has_parted = self._has_had_turn = self._is_spent = self._holds_venture = False

    @property
    def has_turn(self) -> bool:
        return self._its_turn is not None

    @property
    def is_in_reserve(self) -> bool:
        return self._has_parted and not (self.has_turn or self._is_spent)

    @property
    def is_due(self) -> bool:
        """Whether our steps have been slow for long enough. A venture is given twice as long."""
        turn = self._our_turn
        is_slow = turn.idle_steps >= turn.patience * (2 if self._watch.is_away else 1)
        return is_slow and self._has_parted and not self._has_had_turn

    def note(self, line: Line, trial: Trial, forced: bool) -> None:
        """Follow a step of ours."""
        is_alike = trial.length == line.first_length and not (forced or line.extra_solves)
        if not (self._has_parted or is_alike):
            line.x.copy(line.work.vector("fallback"))
            self._has_parted = True
        self._our_turn.note(trial.fnorm)
        if line.met_wall:  # short steps are the way past
            self._our_turn.idle_steps = 0

    def can_help(self, line: Line) -> bool:
        if not self.is_in_reserve or line.is_tiny or line.fnorm == 0:
            return False
        consensus = line.work.consensus
        return not (line.has_direction and is_at_rounding_level(line.snes, line.fnorm, consensus))

    def begin_turn(self, line: Line, is_last: bool) -> Outcome:
        line.say("Trying the steps of bt")
        self._has_had_turn, self._is_spent = True, is_last
        self._holds_venture = self._watch.is_away
        if self._holds_venture:
            line.x.copy(line.work.vector("venture"))
        trial = line.try_point(line.work.vector("fallback"))
        self._its_turn = _Turn(*(_ITS_LAST if is_last else _ITS_FIRST), trial.fnorm)
        return self._watch.take(line, Outcome(trial, forced=True))

    def step(self, line: Line, settings: SearchSettings, has_direction: bool) -> Outcome | None:
        """Take bt's step. None means that its turn is over, and our search goes on from here."""
        assert self._its_turn is not None
        outcome = search_by_interpolation(line, settings.alpha) if has_direction else Outcome(None)
        if outcome.trial is None:
            self._is_spent = True
        else:
            self._its_turn.note(outcome.trial.fnorm)
            if self._its_turn.idle_steps < self._its_turn.patience:
                line.save_direction()
                return self._watch.take(line, outcome)
            line.point.copy(line.work.vector("fallback"))
        self._its_turn = None
        if not self._watch.is_away:
            return None
        if not self._holds_venture:
            return self._watch.go_back(line, outcome.reductions)
        line.say("Going on with the rise")
        trial = line.try_point(line.work.vector("venture"))
        return self._watch.take(line, Outcome(trial, outcome.reductions, forced=True))
