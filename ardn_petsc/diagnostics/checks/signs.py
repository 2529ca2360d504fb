"""Check whether a field that was positive at the start has gone negative."""

from __future__ import annotations

import re

import numpy as np

from ...limits.rows import positive_fields
from ..causes import Cause, Course, listed, located, rows_text
from ..point import Point

_UNDERSHOOT = 1e-3  # of a field's size: discretisations are seldom positive to the last digit


def sign_change(point: Point, course: Course) -> Cause | None:
    """Report the fields that started positive and now have negative values.

    This needs the start, which only our own solvers keep.
    """
    first, places, spread = point.probe.first, point.places, point.spread
    if first is None:
        return None
    start, x, labels = first.real, point.x.real, places.labels
    is_zero = (start == 0) & (np.abs(x) <= _UNDERSHOOT * point.by_field(start)[labels])
    was_positive = positive_fields(places, spread, start, is_zero)[labels]
    depth = np.where(was_positive & (start > 0), -x / np.maximum(start, np.abs(x)), 0)
    rows = depth > _UNDERSHOOT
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
    if course.reason <= 0 and not point.probe.is_robust:
        advice += f" {course.robust_newton}"
    evidence = (
        f"{listed(names)} started positive, and now {rows_text(point, rows, 'unknowns')} are "
        f"negative, down to {-spread.max(rows * x):.3g}"
    )
    advice += ", if such values are not physical"
    return located(point, "sign-change", evidence, advice, np.where(rows, -x, 0))
