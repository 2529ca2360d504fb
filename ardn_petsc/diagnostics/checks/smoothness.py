"""Check whether F stops being finite, jumps or has a kink just ahead, along Newton's step."""

from __future__ import annotations

import math

import numpy as np

from ..._capi.snes import DIVERGED_NOT_FINITE
from ...spread import Entry
from ..causes import Cause, Course, Reason, foremost, located
from .callbacks import non_finite_text
from .progress import stronger_method
from .taylor import Sample, TaylorTest

_SHARP = 1e-6  # of the size of the unknowns: a change within so little is a jump
_STEADY = 6  # halvings over which a jump must keep its size
_ADVICE = "smoothing the switch, with tanh or sqrt(x^2 + delta^2), and sharpening it by stages"


def edge_of_domain(taylor: TaylorTest, course: Course) -> Cause | None:
    """Report that F stops being finite along the step, before anything else has shortened it."""
    point = taylor.point
    lost = [sample for sample in taylor.samples if math.isinf(sample.norm)]
    if not lost:
        return None
    gave_up = course.reason in (DIVERGED_NOT_FINITE, Reason.DIVERGED_FUNCTION_DOMAIN)
    # An exponential that overflows is far off, and has spoilt the linear model long before.
    is_close = lost[-1] is taylor.last_misfit or lost[-1].length * point.reach < 1e-2
    if not (gave_up or (is_close and lost[-1].length <= 1e-2 and taylor.gain < 0.05)):
        return None
    evidence = (
        f"F is finite {course.here}, but along the step {non_finite_text(point, lost[-1].f)} at "
        f"lambda = {lost[-1].length:.0e}"
    )
    advice = "a smaller load or time step, or declaring which states are physical by set_limits()"
    if taylor.gain >= 0.05:
        evidence += f"; lambda = {taylor.best.length:.0e} would do"
        advice = stronger_method(point, course)
    return located(point, "residual-not-finite", evidence, advice, 1.0 * ~np.isfinite(lost[-1].f))


def nonsmooth(taylor: TaylorTest, course: Course) -> Cause | None:
    """Report a jump or a kink of F along the step, in the row furthest from the linear model."""
    clear = [sample for sample in taylor.samples if not sample.fits and sample.clarity > 1e3]
    if not clear or math.isinf(clear[-1].norm):
        return None
    point, sample = taylor.point, clear[-1]
    (row,) = point.spread.largest(point.scaled(sample.deviation), 1)
    return _jump(taylor, sample, row) or _kink(taylor, sample, row, course)


def _jump(taylor: TaylorTest, high: Sample, row: Entry) -> Cause | None:
    """Find a jump by halving the interval about the larger change. Only a jump's stays the same."""
    point, spread = taylor.point, taylor.point.spread
    low = high._replace(length=0.0, f=point.f, deviation=0 * point.f)

    def change(a: Sample, b: Sample) -> float:
        return float(abs(spread.at(b.deviation - a.deviation, row)))

    sizes, slopes = [change(low, high)], []

    def is_located() -> bool:
        return len(sizes) > _STEADY + 2 and (high.length - low.length) * point.reach < _SHARP

    noise = 10 * spread.at(point.rounding, row)
    while point.probe.spare > 0 and not is_located():
        middle = taylor.at((low.length + high.length) / 2)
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
    before, after = (spread.at(sample.f, row).real for sample in (low, high))
    evidence = (
        f"F jumps from {before:.3g} to {after:.3g} at lambda = {high.length:.1e} along the step, "
        f"and by as much over an interval {2**_STEADY} times as long"
        + ("; the jump skips zero, so there may be no root" if before * after < 0 else "")
    )
    rows = foremost(point, point.scaled(high.deviation - low.deviation))
    return located(point, "nonsmooth", evidence, _ADVICE, rows)


def _kink(taylor: TaylorTest, sample: Sample, row: Entry, course: Course) -> Cause | None:
    """Find a kink that stops the step: a straight line behind X and another ahead, meeting on F."""
    point, spread = taylor.point, taylor.point.spread
    # Upwinding and the like have kinks everywhere, which a step that is far too long will meet.
    if point.reach > 10 or taylor.gain > 0.05 or point.probe.spare < 7:
        return None
    samples = {k: taylor.at(k * sample.length) for k in (-2, -1, 2, 3)} | {1: sample}
    value = {k: spread.at(each.f - point.f, row).real for k, each in samples.items()}
    behind, ahead = -value[-1], value[2] - value[1]
    slack = 0.02 * abs(ahead - behind)
    is_straight = max(abs(value[-2] + 2 * behind), abs(value[3] - value[2] - ahead)) < slack
    if not is_straight or samples[2].norm <= sample.norm:
        return None
    meeting = (value[1] - ahead) / (behind - ahead)
    if not -0.02 < meeting < 1:
        return None
    length = max(meeting, 0) * sample.length
    if abs(spread.at(taylor.at(length).f - point.f, row).real - behind * meeting) > slack:
        return None
    evidence = (
        f"F has a kink at lambda = {length:.1e} along the step: its slope turns from "
        f"{behind / sample.length:.3g} to {ahead / sample.length:.3g}, and beyond it ||F|| rises"
    )
    bend = samples[2].f - sample.f - (point.f - samples[-1].f)
    rows = foremost(point, point.scaled(bend))
    if _leads_back(taylor, 2 * sample.length, row):
        return located(point, "nonsmooth", evidence, _ADVICE, rows)
    # Contact and plasticity have kinks on purpose, and Newton's method gets past them.
    evidence += "; from there the next step would go on"
    advice = stronger_method(point, course)
    return located(point, "nonlinearity", evidence, advice, rows)


def _leads_back(taylor: TaylorTest, length: float, row: Entry) -> bool:
    """Whether the Newton step from beyond a kink crosses it again at once."""
    point, spread = taylor.point, taylor.point.spread
    assert point.step is not None
    beyond = point.moved(point.x - length * point.step)
    if beyond.step is None:
        return True
    way = 2 * length * spread.max(point.step) / spread.max(beyond.step)
    change = point.probe.residual(beyond.x - way * beyond.step) - beyond.f
    expected = -way * spread.at(beyond.slope, row)
    return not abs(spread.at(change, row) - expected) < 0.3 * abs(expected)
