"""The default search over one solve: cautious steps, ventures from a crawl, and bt in reserve."""

from __future__ import annotations

import math

from .._capi import ksp as c_ksp
from .cautious import search_cautiously
from .fallback import Fallback
from .line import Line
from .outcome import Outcome
from .settings import SearchSettings
from .venture import Watch


class DefaultSearch:
    def __init__(self, fnorm: float) -> None:
        self.watch = Watch(fnorm)
        self.fallback = Fallback(fnorm, self.watch)

    def step(self, line: Line, settings: SearchSettings) -> Outcome:
        watch, fallback = self.watch, self.fallback
        has_direction = self._check_direction(line)
        if fallback.has_turn:
            if outcome := fallback.step(line, settings, has_direction):
                return outcome
        elif has_direction and fallback.is_due:
            line.survey()
            if fallback.can_help(line):
                return fallback.begin_turn(line, is_last=False)
        cautious = search_cautiously(line, settings, watch) if has_direction else Outcome(None)
        outcome = watch.oversee(line, settings, cautious)
        if outcome.trial is None:
            return fallback.begin_turn(line, is_last=True) if fallback.can_help(line) else outcome
        if settings.fallback and line.is_newton:
            fallback.note(line, outcome.trial, outcome.forced)
        return outcome

    def can_outlive_failure(self, line: Line, was_cut: bool) -> bool:
        """Whether there is somewhere to go if the next Newton equation has no solution."""
        return self.watch.is_away or (
            was_cut and self.fallback.is_in_reserve and _ends_on_failure(line)
        )

    def _check_direction(self, line: Line) -> bool:
        """An unconverged Krylov solve still gives one, during a venture or if the user says so."""
        reason = line.ksp.getConvergedReason() if line.is_newton else 0
        is_venture = self.watch.is_away and not self.fallback.has_turn
        if reason == c_ksp.PC_FAILED:
            c_ksp.recover(line.ksp)
        elif reason >= 0 or is_venture or not _ends_on_failure(line):
            return True
        line.survey()
        line.ynorm = math.inf
        return False


def _ends_on_failure(line: Line) -> bool:
    return line.type == "newtonls" and line.snes.getMaxKSPFailures() == 1
