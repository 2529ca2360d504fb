"""Use a factorisation more than once: correct a full step, and bend a cut one."""

from __future__ import annotations

import math

from .corrections import Corrections, Step
from .line import Line, Trial
from .merit import Merit
from .path import keep_to_path
from .reuse_policy import has_factors

_MOST_CORRECTIONS = 10
_WORTHWHILE = 0.7  # the factor by which a correction must cut the norm, for another to follow
_STALE = 4.0  # mixing that stretches a correction more shows that the Jacobian is out of date
_MOST_BENDS, _MOST_DEAR_BENDS = 6, 2  # solves, with a factorisation and with anything else
# Deviations: of a point on the path, of a straight step worth bending, of a point beyond mending.
_ON_PATH, _AIM, _LOST = 0.25, 0.5, 2.0
_PATH_IS_WORTH = 8.0  # times the gain of a cut step that leaves it


def correct_full_step(line: Line, merit: Merit, full: Trial) -> Trial:
    """Follow the step with mixed corrections, for as long as each is worth its solve."""
    line.save_direction()
    corrections = Corrections(line, full)
    best, best_step, last_deviation = full, corrections.step, 1.0
    while corrections.count < _MOST_CORRECTIONS and corrections.measure():
        step, deviation = corrections.mixed(), corrections.deviation
        if deviation > last_deviation or corrections.distance(step) > _STALE * deviation:
            break
        trial, before = corrections.try_step(step, 1.0), merit.of(best)
        if merit.of(trial) < before and merit.accepts(trial):
            best, best_step, last_deviation = trial, corrections.step, deviation
        if best is not trial or line.is_enough(trial) or merit.of(trial) > _WORTHWHILE * before:
            break
    return corrections.settle_on(best, best_step)


def bend_cut_step(line: Line, merit: Merit, cut: Trial, may_shorten: bool) -> Trial:
    """Go as far along Newton's path as this Jacobian can follow it, even if that gains less."""
    corrections = Corrections(line, cut, mixes_all=may_shorten)
    allowance = _PATH_IS_WORTH if may_shorten else 1.0
    needed = merit.start - (merit.start - merit.of(cut)) / allowance
    passing = [
        (trial, step)
        for trial, step in _points_on_path(line, merit, corrections, allowance)
        if merit.accepts(trial) and merit.of(trial) < needed
    ]
    if passing:
        return corrections.settle_on(*min(passing, key=lambda pair: merit.of(pair[0])))
    cut = corrections.settle_on(cut, [cut.length])
    return keep_to_path(line, merit, cut) if may_shorten else cut


def _points_on_path(
    line: Line, merit: Merit, corrections: Corrections, allowance: float
) -> list[tuple[Trial, Step]]:
    """Predict along a parabola, correct by mixing, and go further whenever that has worked."""
    most = _MOST_BENDS if has_factors(line) else _MOST_DEAR_BENDS
    found: list[tuple[Trial, Step]] = []
    length, last_deviation = corrections.trial.length, math.inf
    while corrections.count < most and corrections.measure():
        deviation, is_near = corrections.deviation, False
        is_on_path = deviation < _ON_PATH and merit.accepts(corrections.trial)
        if is_on_path:
            found.append((corrections.trial, corrections.step))
        if corrections.count == 1:
            if deviation > allowance * _AIM:
                break
            length = min(1.0, length * _AIM / deviation)
            step = corrections.along_parabola(length)
        elif is_on_path and length < 1 and corrections.count < most:
            length = min(1.0, length * min(math.sqrt(_AIM / deviation), 4))
            step, last_deviation = corrections.along_parabola(length), math.inf
        elif deviation < min(0.8 * last_deviation, _LOST):
            step, last_deviation, is_near = corrections.mixed(), deviation, deviation < 2 * _ON_PATH
        elif corrections.count < most and not any(t.length > length / 6 for t, _ in found):
            length, last_deviation = length / 3, math.inf
            step = corrections.along_parabola(length, from_first=True)
        else:
            break
        trial = corrections.try_step(step, length)
        if is_near or line.is_enough(trial):
            found.append((trial, corrections.step))
        if not trial.finite or line.is_enough(trial):
            break
    return found
