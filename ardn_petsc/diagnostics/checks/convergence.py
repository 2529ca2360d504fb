"""Check that a solve that met its tolerance has reached a root."""

from __future__ import annotations

import numpy as np

from ..causes import Cause, Course, listed, located
from ..point import Point

_LARGE = 0.01  # of an unknown's size, unless the user's own tolerance is as loose
_ABOVE_ROUNDING = 1e3
_CANCELLED = 1e-10  # of the terms of J Y: such a step is along a null vector
_VANISHING = 0.55  # what the step leaves of a field whose root is zero, if at most a double one
_GONE = 1e-3  # of such a field: what the steps so far must have left, at that rate


def false_convergence(point: Point, course: Course) -> Cause | None:
    """Report a solve that met its tolerance although some unknowns are still far off.

    ||F|| has then fallen far enough only because its start or its other fields are large.
    """
    probe, rms, labels = point.probe, point.by_field, point.places.labels
    f = point.free_residual
    if not point.is_finite or not point.norm:
        return None
    sizes = np.fmax(np.abs(point.x), rms(point.x)[labels])
    if probe.first is not None:
        sizes = np.fmax(sizes, rms(probe.first)[labels])
    if point.step is not None and point.newton and point.newton.reason > 0:
        if not point.spread.norm(point.slope) > _CANCELLED * point.spread.norm(
            point.terms(point.step)
        ):
            return None
        change, now, then = np.abs(point.step), point.x, point.x - point.step
        finding = "the next Newton step would change"
    else:
        change, now = np.abs(point.scaled(f)) * point.sizes, point.times(point.x)
        then, finding = now - f, "the residual that is left asks for a change in"
    rate = rms(then) / rms(now)
    is_zero = ~(rate > _VANISHING) & ~(rate**course.steps > _GONE)
    is_open = (rms(f) > _ABOVE_ROUNDING * rms(point.rounding)) & ~is_zero
    relative = np.where(is_open[labels], change / np.maximum(sizes, change), 0)
    relative[~(relative > max(_LARGE, 10 * probe.snes.rtol))] = 0
    if not (most := point.spread.max(relative)):
        return None
    names = listed(located(point, "", "", "", relative).fields)
    evidence = f"the tolerance was met, yet {finding} {names} by up to {most:.0%}"
    return located(point, "false-convergence", evidence, course.error_test, relative)
