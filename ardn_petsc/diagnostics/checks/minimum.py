"""Check whether ||F||, or one equation, has a minimum nearby that is not zero."""

from __future__ import annotations

import math

import numpy as np

from ...spread import Array
from ..causes import Cause, Course, Reason, foremost, located
from ..point import Point
from .derivative import Comparison
from .taylor import TaylorTest

_NO_ROOT = "another start; or ardn_petsc.continuation from an easier problem, to look for a fold"


def flat_minimum(random: Comparison) -> Cause | None:
    """Report a minimum at which most of F is in rows where J is zero and |F| grows either way."""
    point = random.point
    grows = [np.abs(f) > np.abs(point.f) + point.rounding for f in random.long_values]
    rows = np.where(point.row_sizes == 0, point.free_residual, 0)
    has_way_down = point.spread.any((rows != 0) & ~(grows[0] & grows[1]))
    if has_way_down or not point.spread.norm(rows) > 0.7 * point.norm:
        return None
    evidence = (
        f"there may be no root nearby: ||F|| is {point.norm:.1e}, its gradient is zero, and it "
        "rises to either side"
    )
    return located(point, "local-minimum", evidence, _NO_ROOT, foremost(point, rows))


def rootless_equation(point: Point, course: Course) -> Cause | None:
    """Report an equation that turns away from zero before it gets there.

    This follows the gradient of the equation that is furthest from zero, to where it turns.
    """
    probe, spread = point.probe, point.spread
    entries = spread.largest(point.scaled(point.free_residual), 1)
    if not entries or not point.has_jacobian:
        return None
    if point.norm > 1e3 * course.first_norm:  # nothing that is near this point matters
        return None
    unit = 1.0 * (np.arange(len(point.x)) == entries[0].row) * spread.owns(entries[0])
    value = spread.at(point.f, entries[0])
    gradient = point.times_transposed(unit)
    direction = unit * point.sizes if gradient is None else gradient * point.sizes**2
    if not 0 < (reach := spread.max(direction / point.sizes)) < math.inf:
        return None
    direction = direction / reach
    slope = (spread.at(point.times(direction), entries[0]) / value).real

    def height(t: float, aside: float | Array = 0.0) -> float:
        """The equation's value over its present one."""
        f = probe.residual(probe.project(point.x + t * direction + aside))
        return float((spread.at(f, entries[0]) / value).real)

    t = -math.copysign(min(0.1, 1 / (abs(slope) or 1)), slope)
    for _ in range(2):  # parabolas, the second through the lowest point of the first
        curvature = (height(t) - 1 - slope * t) / t**2
        if not 0 < curvature < math.inf or slope**2 > 3.8 * curvature:
            return None
        t = -slope / (2 * curvature)
        if abs(slope * t) < 1e-4:
            break
    lowest = height(t)
    if not 0.05 < lowest <= 1 + 1e-6:
        return None
    aside = 0.1 * math.sqrt(lowest / curvature) * point.sizes * probe.random()
    if not all(height(t, sign * aside) > lowest for sign in (1, -1)):
        return None
    evidence = (
        f"there may be no root nearby: one equation, now {abs(value):.1e}, turns away from zero "
        f"at {lowest * abs(value):.1e}, whichever unknown moves"
    )
    return located(point, "local-minimum", evidence, _NO_ROOT, unit)


def fold(taylor: TaylorTest, course: Course) -> Cause | None:
    """Report a minimum at which curvature stops the step, by pushing all of F away from zero."""
    point, spread, sample = taylor.point, taylor.point.spread, taylor.last_misfit
    if sample is None or math.isinf(sample.norm) or taylor.gain > 0.05:
        return None
    bend, f = point.scaled(sample.deviation), point.scaled(point.f)
    alignment = min(spread.cosine(bend, f), spread.cosine(sample.deviation, point.f))
    needed = 0.3 if course.reason == Reason.DIVERGED_LOCAL_MIN else 0.8
    if alignment < needed or point.norm > 1.01 * course.first_norm or _can_descend(point):
        return None
    evidence = (
        f"there may be no root nearby: no step lowers ||F|| from {point.norm:.3g} by much, and F "
        f"curves away from zero (the cosine of F and F'' is {alignment:.2f})"
    )
    return located(point, "local-minimum", evidence, _NO_ROOT, foremost(point, point.f))


def _can_descend(point: Point) -> bool:
    """Whether the gradient leads well down, as it does from the side of a curved valley."""
    gradient = point.times_transposed(point.f / point.norm)
    if gradient is None or not (size := point.spread.norm(gradient)):
        return False
    length = point.norm * (size / point.spread.norm(point.times(gradient))) ** 2
    return point.spread.norm(point.probe.residual(point.x - length * gradient)) < 0.9 * point.norm
