"""Check whether a field that was positive at the start has gone negative."""

from __future__ import annotations

import re

import numpy as np

from ...limits.rows import positive_fields
from ...spread import Array
from ..causes import Cause, Course, listed, located, rows_text
from ..point import Point

_UNDERSHOOT = 1e-3  # of a field's size: discretisations are seldom positive to the last digit
# A field that has gone this many times further below zero than it reaches above is out of its
# range. With the second, the positive part is no more than an overshoot of a negative field.
_LOPSIDED = (10.0, 1e3)


def sign_change(point: Point, course: Course) -> Cause | None:
    """Report the fields that were positive, or zero, and now have negative values."""
    places, spread, x, labels = point.places, point.spread, point.x.real, point.places.labels
    rows, story = _once_positive(point), "started positive"
    if not spread.any(rows):
        rows, story = _far_below(point, course), "is far more negative than it is positive anywhere"
    numbers = np.flatnonzero(spread.sums_by(labels, 1.0 * rows, len(places.fields)))
    if not len(numbers):
        return None
    names = [places.fields[number] for number in numbers]
    # A name that a shell would split or expand goes by its number.
    words = [
        name if re.fullmatch(r"[^\W\d]\w*", name) else str(n)
        for n, name in zip(numbers, names, strict=True)
    ]
    advice = f"{course.dash}snes_linesearch_ardn_positive {','.join(words)}"
    if point.probe.takes_full_steps:
        advice += f" {course.search}"
    elif course.reason <= 0 and not point.probe.is_robust:
        advice += f" {course.robust_newton}"
    evidence = (
        f"{listed(names)} {story}, and now {rows_text(point, rows, 'unknowns')} are "
        f"negative, down to {-spread.max(rows * x):.3g}"
    )
    advice += ", if such values are not physical"
    return located(point, "sign-change", evidence, advice, np.where(rows, -x, 0))


def was_positive(point: Point) -> bool:
    """Tell whether a negative field is known to have started positive, which is firmer evidence."""
    return point.spread.any(_once_positive(point))


def _once_positive(point: Point) -> Array:
    """Find the negative rows of fields that started positive. Only our solvers keep the start."""
    if point.probe.first is None:
        return np.zeros(len(point.x), bool)
    start, x, labels = point.probe.first.real, point.x.real, point.places.labels
    is_zero = (start == 0) & (np.abs(x) <= _UNDERSHOOT * point.by_field(start)[labels])
    was_positive = positive_fields(point.places, point.spread, start, is_zero)[labels]
    return np.where(was_positive & (start > 0), -x / np.maximum(start, np.abs(x)), 0) > _UNDERSHOOT


def _far_below(point: Point, course: Course) -> Array:
    """Find the rows that are negative by many times their field's largest positive value.

    That value is the only scale of a field that starts at zero, as a concentration often does.
    """
    probe, x, labels = point.probe, point.x.real, point.places.labels
    if probe.first is None and course.reason > 0 and not probe.takes_full_steps:
        return np.zeros(len(x), bool)
    start = 0 * x if probe.first is None else probe.first.real
    parts = [np.maximum(values, 0) for values in (x, start, -x, -start)]
    top, first_top, depth, first_depth = point.spread.maxima_by(
        labels, parts, len(point.places.fields)
    )
    scale = np.maximum(top, first_top)
    is_meant = (first_top > 0) | (depth < _LOPSIDED[1] * scale)
    return (is_meant & (first_depth == 0))[labels] & (-x > _LOPSIDED[0] * scale[labels])
