"""Does F end, jump or kink just ahead, along the Newton step?"""

from __future__ import annotations

import math

import numpy as np

from .._capi.snes import DIVERGED_NOT_FINITE
from .causes import Cause, Course, Reason, foremost, located
from .check_callbacks import non_finite_text
from .ladder import Ladder, Rung
from .spread import Entry

_SHARP = 1e-6  # of the size of the unknowns: a change within so little is a jump
_STEADY = 6  # halvings over which a jump must keep its size
_ADVICE = "smoothing the switch, with tanh or sqrt(x^2 + delta^2), and sharpening it by stages"


def wall(ladder: Ladder, course: Course) -> Cause | None:
    """F stops being finite before anything else has shortened the step."""
    point = ladder.point
    lost = [rung for rung in ladder.rungs if math.isinf(rung.norm)]
    if not lost:
        return None
    gave_up = course.reason in (DIVERGED_NOT_FINITE, Reason.DIVERGED_FUNCTION_DOMAIN)
    # An exponential that overflows is far off, and has spoilt the linear model long before.
    is_close = lost[-1] is ladder.last_misfit or lost[-1].length * point.reach < 1e-2
    if not (gave_up or (is_close and lost[-1].length <= 1e-2 and ladder.gain < 0.05)):
        return None
    evidence = (
        f"F is finite {course.here}, but along the step {non_finite_text(point, lost[-1].f)} at "
        f"lambda = {lost[-1].length:.0e}"
    )
    advice = f"bounds with {course.dash}snes_type vinewtonrsls, or a smaller load or time step"
    if ladder.gain >= 0.05:
        evidence += f"; lambda = {ladder.best.length:.0e} would do"
        advice = f"a search that steps back, such as {course.dash}snes_linesearch_type ardn"
    return located(point, "residual-not-finite", evidence, advice, 1.0 * ~np.isfinite(lost[-1].f))


def nonsmooth(ladder: Ladder, course: Course) -> Cause | None:
    clear = [rung for rung in ladder.rungs if not rung.fits and rung.clarity > 1e3]
    if not clear or math.isinf(clear[-1].norm):
        return None
    point, rung = ladder.point, clear[-1]
    (row,) = point.spread.largest(point.scaled(rung.deviation), 1)
    return _jump(ladder, rung, row) or _kink(ladder, rung, row, course)


def _jump(ladder: Ladder, high: Rung, row: Entry) -> Cause | None:
    """Halve the interval about the larger change. Only a jump's stays the same."""
    point, spread = ladder.point, ladder.point.spread
    low = high._replace(length=0.0, f=point.f, deviation=0 * point.f)

    def change(a: Rung, b: Rung) -> float:
        return float(abs(spread.at(b.deviation - a.deviation, row)))

    sizes, slopes = [change(low, high)], []

    def is_located() -> bool:
        return len(sizes) > _STEADY + 2 and (high.length - low.length) * point.reach < _SHARP

    noise = 10 * spread.at(point.rounding, row)
    while point.probe.spare > 0 and not is_located():
        middle = ladder.at((low.length + high.length) / 2)
        halves = sorted([(low, middle), (middle, high)], key=lambda half: change(*half))
        low, high = halves[1]
        sizes.append(change(low, high))
        slopes.append(max(change(*halves[0]) - noise, 0) / (high.length - low.length))
        if len(sizes) > 3 and not sizes[-1] > 0.3 * sizes[-4]:
            return None
    if not is_located() or not 0.95 < sizes[-1] / sizes[-1 - _STEADY] < 1.05:
        return None
    # From far away arctan looks like a jump too, but it grows steeper on the way there.
    if slopes[-1] > 8 * (max(slopes[:3]) + abs(spread.at(point.slope, row))):
        return None
    before, after = (spread.at(rung.f, row).real for rung in (low, high))
    evidence = (
        f"F jumps from {before:.3g} to {after:.3g} at lambda = {high.length:.1e} along the step, "
        f"and by as much over an interval {2**_STEADY} times as long"
        + ("; the jump skips zero, so there may be no root" if before * after < 0 else "")
    )
    rows = foremost(point, point.scaled(high.deviation - low.deviation))
    return located(point, "nonsmooth", evidence, _ADVICE, rows)


def _kink(ladder: Ladder, rung: Rung, row: Entry, course: Course) -> Cause | None:
    """One straight line behind X and another ahead, which meet where F is, and bar the way."""
    point, spread = ladder.point, ladder.point.spread
    # Upwinding and the like have kinks everywhere, which a step that is far too long will meet.
    if point.reach > 10 or ladder.gain > 0.05 or point.probe.spare < 7:
        return None
    rungs = {k: ladder.at(k * rung.length) for k in (-2, -1, 2, 3)} | {1: rung}
    value = {k: spread.at(each.f - point.f, row).real for k, each in rungs.items()}
    behind, ahead = -value[-1], value[2] - value[1]
    slack = 0.02 * abs(ahead - behind)
    is_straight = max(abs(value[-2] + 2 * behind), abs(value[3] - value[2] - ahead)) < slack
    if not is_straight or rungs[2].norm <= rung.norm:
        return None
    meeting = (value[1] - ahead) / (behind - ahead)
    if not -0.02 < meeting < 1:
        return None
    length = max(meeting, 0) * rung.length
    if abs(spread.at(ladder.at(length).f - point.f, row).real - behind * meeting) > slack:
        return None
    evidence = (
        f"F has a kink at lambda = {length:.1e} along the step: its slope turns from "
        f"{behind / rung.length:.3g} to {ahead / rung.length:.3g}, and beyond it ||F|| rises"
    )
    bend = rungs[2].f - rung.f - (point.f - rungs[-1].f)
    rows = foremost(point, point.scaled(bend))
    if _leads_back(ladder, 2 * rung.length, row):
        return located(point, "nonsmooth", evidence, _ADVICE, rows)
    # Contact and plasticity have kinks on purpose, and Newton's method gets past them.
    evidence += "; from there the next step would go on"
    advice = f"steps that may raise ||F||: {course.dash}snes_linesearch_type basic, or RobustNewton"
    return located(point, "nonlinearity", evidence, advice, rows)


def _leads_back(ladder: Ladder, length: float, row: Entry) -> bool:
    """Whether the Newton step from beyond a kink crosses it again at once."""
    point, spread = ladder.point, ladder.point.spread
    assert point.step is not None
    beyond = point.moved(point.x - length * point.step)
    if beyond.step is None:
        return True
    way = 2 * length * spread.max(point.step) / spread.max(beyond.step)
    change = point.probe.residual(beyond.x - way * beyond.step) - beyond.f
    expected = -way * spread.at(beyond.slope, row)
    return not abs(spread.at(change, row) - expected) < 0.3 * abs(expected)
