"""Cut a step until the merit accepts it."""

from __future__ import annotations

import math

from .line import Line, Trial
from .merit import Merit
from .settings import SearchSettings
from .wall import approach_wall, is_before_wall

_FAR = 2.0  # the growth of the merit's norm that skipping aims for
_LONGEST_SKIP = 4  # reductions at once
_TINY_STEP_REDUCTIONS = 3


def backtrack(
    line: Line, settings: SearchSettings, merit: Merit, trial: Trial
) -> tuple[Trial | None, int]:
    """Return the point evaluated last, if it passes, and the number of reductions."""
    failed, reductions = line.failed, 0
    while True:
        if line.is_tiny and trial.finite:
            # Rounding may be all that is left; go on only for a decrease that it cannot explain.
            if trial.fnorm <= (1 - trial.length / 2) * line.fnorm:
                return trial, reductions
            if reductions >= _TINY_STEP_REDUCTIONS:
                return None, reductions
        elif merit.accepts(trial):
            if not (failed and settings.refinement):
                return trial, reductions
            if is_before_wall(merit, trial, failed[-1]):
                return approach_wall(line, merit, trial, failed), reductions
            return _refine(line, settings, merit, trial, reductions)
        if trial.finite:
            line.say(
                f"Step no good, shrinking lambda, gnorm {trial.fnorm:.12e} lambda={trial.length:e}"
            )
        if trial.length <= line.shortest or trial.length == 0:
            return None, reductions
        failed.append(trial)
        count = _reductions_at_once(line, settings, merit, failed) if settings.skipping else 1
        reductions += count
        trial = line.try_length(trial.length * settings.contraction**count)


def _refine(
    line: Line, settings: SearchSettings, merit: Merit, best: Trial, reductions: int
) -> tuple[Trial, int]:
    """Cut a step that only just passes, as it has likely overshot, while that helps."""
    while not merit.falls_amply(best) and best.length > line.minlambda and line.can_try_another:
        trial = line.try_length(best.length * settings.contraction)
        if not (merit.accepts(trial) and merit.of(trial) < merit.of(best)):
            return line.try_length(best.length), reductions
        best, reductions = trial, reductions + 1
    return best, reductions


def _reductions_at_once(
    line: Line, settings: SearchSettings, merit: Merit, failed: list[Trial]
) -> int:
    """Pass over the lengths at which, going by the trials so far, the merit is far too big."""
    trial, aim = failed[-1], _FAR * merit.start
    if not trial.finite:
        return 1 if len(failed) <= line.max_reductions else _LONGEST_SKIP
    now = merit.of(trial)
    if not 0 < aim < now < math.inf:
        return 1
    if len(failed) > 1:
        before = merit.of(failed[-2])
        if not now < before < math.inf:
            return 1
        power = math.log(before / now) / math.log(failed[-2].length / trial.length)
        needed = math.log(aim / now) / power
    elif line.past.cut_length:
        # Curvature makes the norm grow as the square; the last length guards against worse.
        needed = max(math.log(aim / now) / 2, math.log(2 * line.past.cut_length / trial.length))
    else:
        return 1
    return int(max(1, min(needed / math.log(settings.contraction), _LONGEST_SKIP)))
