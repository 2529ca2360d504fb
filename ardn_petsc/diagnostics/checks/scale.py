"""Check whether F is down to rounding, and whether its rows have comparable sizes."""

from __future__ import annotations

import math

import numpy as np

from ...spread import Array
from ..causes import Cause, Course, foremost, listed, located
from ..point import DUST, EPSILON, Point

_APART = 1e8  # the smaller rows' squares are lost in the norm


def is_at_floor(point: Point, course: Course, noise: Array) -> bool:
    """Whether rounding accounts for ||F||, and not merely because X has grown enormous."""
    if point.norm > 10 * point.spread.norm(noise) or point.norm > 10 * course.first_norm:
        return False
    if point.step is None or point.norm <= 1e-10 * course.first_norm:
        return True
    return point.spread.norm(point.step) <= 1e-4 * point.spread.norm(point.x)


def is_swamped(point: Point, course: Course) -> bool:
    """Whether X has grown along a null vector of J until little else of it is left."""
    if not course.steps or point.norm <= 1e-6 * course.first_norm or not point.has_jacobian:
        return False
    norm = point.spread.norm
    return norm(point.x) > 0 and norm(point.times(point.x)) < 1e-10 * norm(point.row_sizes)


def unfinished(point: Point, noise: Array) -> Array:
    """Return the mask of the rows whose residual is far above their own rounding."""
    f = np.abs(point.free_residual)
    # A field that ought to be zero holds the rounding of the largest instead.
    largest_rounding = 20 * EPSILON * point.spread.max(point.x) * point.terms(np.ones(len(f)))
    is_rounding = (point.field_sizes < DUST)[point.places.labels] & (f <= largest_rounding)
    return (f > 1e4 * noise) & ~is_rounding


def rounding(point: Point, course: Course, noise: Array) -> Cause:
    """Report that ||F|| is down to rounding, and advise a tolerance that it meets.

    An absolute one is of use only if it is small for every field. Or it would freeze the others.
    """
    floor = point.spread.norm(noise)
    enough = 10.0 ** math.ceil(math.log10(2 * max(floor, point.norm) or 1e-50))
    sizes = point.by_field(point.row_sizes)
    is_safe = enough * _APART <= np.min(sizes, where=sizes > 0, initial=np.inf)
    evidence = (
        f"the answer is as good as it can be: ||F|| is {point.norm:.1e}, and rounding in F's own "
        f"terms comes to about {floor:.1e}"
    )
    if tiny := located(point, "", "", "", 1.0 * (np.abs(point.free_residual) > 1e4 * noise)).fields:
        evidence, is_safe = f"{evidence}. That is, if {listed(tiny)} is meant to be zero", False
    advice = f"{course.dash}snes_atol {enough:.0e}" if is_safe else course.error_test
    return Cause("rounding", evidence, advice)


def hidden(point: Point, course: Course, rows: Array) -> Cause:
    """Report that the rounding of some equations hides the `rows`, which are not yet solved."""
    evidence = "||F|| is down to the rounding of the largest equations, which hides the rest"
    rows = rows * np.abs(point.scaled(point.free_residual))
    return located(point, "scaling", evidence, course.error_test, rows, "not yet solved are")


def scaling(point: Point, course: Course, effect: str = "", at_floor: bool = False) -> Cause | None:
    """Report equations whose sizes are so far apart that ||F|| sees only the largest.

    Within one field, rows of different sizes are blamed only if they have an `effect`. A better
    test is enough only `at_floor`, where the largest equations are solved.
    """
    if point.norm > (10 if point.probe.takes_full_steps else _APART) * course.first_norm:
        return None
    fields, sizes = point.places.fields, point.by_field(point.row_sizes)
    active = [n for n in np.argsort(-sizes) if sizes[n] > 0 and not point.idle_fields[n]]
    effect, cure = f"; {effect}" if effect else "", course.error_test
    if not (at_floor or point.probe.is_robust):
        cure = f"{course.robust_newton} {cure}"
    if active and (ratio := sizes[active[0]] / sizes[active[-1]]) >= _APART:
        shown = active if len(active) <= 4 else active[:2] + active[-2:]
        factors = listed([f"{fields[n]} by {sizes[n]:.0e}" for n in shown])
        unknowns = listed([f"{fields[n]} {point.field_sizes[n]:.0e}" for n in shown])
        return Cause(
            "scaling",
            f"the equations of {fields[active[0]]} are {ratio:.0e} times the size of those of "
            f"{fields[active[-1]]}, so ||F|| sees only the former{effect}",
            f"{cure}; or dividing the equations of {factors}",
            f"the sizes of the unknowns are {unknowns}",
            tuple(fields[n] for n in shown),
        )
    rows = point.row_sizes
    ratio = point.spread.max(rows) * point.spread.max(np.where(rows > 0, 1 / rows, 0))
    if not effect or ratio < _APART:
        return None
    evidence = f"the largest equation is {ratio:.0e} times the size of the smallest{effect}"
    advice = f"{cure}; or dividing each equation by the size of its terms"
    return located(point, "scaling", evidence, advice, foremost(point, rows), "the largest are")
