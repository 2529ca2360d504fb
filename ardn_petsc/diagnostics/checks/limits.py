"""Check whether a limit that the user has declared stops the solve."""

from __future__ import annotations

import numpy as np

from ...spread import Array
from ..causes import Cause, Course, Reason, foremost, listed, located, rows_text
from ..point import Point

_ROOM = 0.01  # the share of Newton's step that is left to an unknown which is pressed
_NOISE = 1e-6  # of an unknown's size: what a linear solve may leave in a Dirichlet row


def pressed(point: Point) -> Cause | None:
    """Report that a range or `valid` allows almost none of Newton's step."""
    limits, y = point.probe.limits, point.step
    if limits is None or y is None:
        return None
    length = np.where(point.held, 0, np.abs(y.real))
    rows = (limits.room(point.x, -y) < _ROOM * length) & (length > _NOISE * point.sizes)
    advice = "checking the model and its data there, as the root may lie beyond the limit"
    if point.spread.any(rows):
        fault = "below zero, but they are declared positive and have all but reached zero"
        if point.spread.any(rows & ~(limits.is_positive & (y.real > 0))):
            fault = "out of their declared range, whose end they have all but reached"
        evidence = f"Newton's step would take {rows_text(point, rows, 'unknowns')} {fault}"
        advice += "; or a wider range, if your scheme undershoots at a front"
        return located(point, "limit", evidence, advice, rows * length / point.sizes)
    move = point.probe.project(point.x - _ROOM * y) - point.x
    if point.probe.admits(point.x + move):
        return None
    evidence = f"the function `valid` rejects even {_ROOM:.0%} of Newton's step"
    return located(point, "limit", evidence, advice, _invalid_row(point, move))


def held_back(point: Point, course: Course) -> Cause | None:
    """Report that the steps ran out while `max_change` was shortening them."""
    limits, y = point.probe.limits, point.step
    if limits is None or y is None or course.reason != Reason.DIVERGED_MAX_IT:
        return None
    excess = np.abs(y) / limits.max_change
    if (most := point.spread.max(excess)) <= 1:
        return None
    evidence = f"the steps ran out while Newton's step was {most:.3g} times what max_change allows"
    advice = f"a larger max_change, or a larger {course.dash}snes_max_it"
    return located(point, "limit", evidence, advice, foremost(point, excess) * (excess > 1))


def collapse(point: Point, course: Course) -> Cause | None:
    """Report a root at which a field has come to lie on one of its limits everywhere."""
    probe = point.probe
    if probe.limits is None or probe.first is None or probe.has_mass:
        return None
    if not (fields := probe.limits.collapsed(probe.first, point.x, probe.snes.comm)):
        return None
    evidence = (
        f"{listed(fields)} has collapsed onto its limit everywhere, which is often a trivial root"
    )
    advice = f"{course.robust_newton} {course.dash}snes_robust_stages limited, if you want another"
    return Cause("limit", evidence, advice, f"throughout {listed(fields)}", tuple(fields))


def _invalid_row(point: Point, move: Array) -> Array:
    """Bisect for a row whose move, added to that of the rows before it, makes X invalid."""
    first = point.spread.comm.exscan(len(move)) or 0
    numbers, valid, invalid = first + np.arange(len(move)), 0, int(point.spread.sum(len(move)))
    while invalid - valid > 1:
        middle = (valid + invalid) // 2
        is_valid = point.probe.admits(point.x + move * (numbers < middle))
        valid, invalid = (middle, invalid) if is_valid else (valid, middle)
    return np.where(numbers == valid, 1.0, 0.0)
