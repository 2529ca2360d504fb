"""Check that F and J are finite, and that the residual is repeatable and leaves X alone."""

from __future__ import annotations

import math

import numpy as np

from ...spread import Array
from ..causes import Cause, Course, Reason, foremost, located, rows_text
from ..point import EPSILON, Point

_WITH_TRUE_NORM = ("newtonls", "newtontr", "vinewtonrsls", "python")
_AT_THE_ITERATE = (  # the endings after which the SNES's norm is that at X
    *(Reason.CONVERGED_FNORM_ABS, Reason.CONVERGED_FNORM_RELATIVE, Reason.CONVERGED_SNORM_RELATIVE),
    *(Reason.DIVERGED_MAX_IT, Reason.DIVERGED_LINE_SEARCH),
)


def overwritten(point: Point) -> Cause | None:
    """Report a residual that changed the solver's iterate when it was evaluated elsewhere."""
    rows = point.probe.overwritten
    if not point.spread.any(rows):
        return None
    return Cause(
        "solution-overwritten",
        f"evaluating F at a trial point changed X, the solver's iterate, in "
        f"{rows_text(point, rows, 'entries')}, so a search loses the point that it started from",
        "solving in a vector of its own, not the one that the callback copies its argument to",
    )


def lost_iterate(course: Course) -> Cause:
    """Report that a VI solver has overwritten X after a failed search."""
    return Cause(
        "solution-overwritten",
        "X is not the last iterate: after a failed search, a VI solver uses it as scratch. So "
        "nothing can be learnt from X",
        f"{course.robust_newton}, or {course.dash}snes_linesearch_type ardn. Both leave the best "
        "iterate",
    )


def not_repeatable(point: Point, again: Array) -> Cause | None:
    """Report a residual that differs between two evaluations at the same X.

    `again` is the second, taken after the other checks.
    """
    if not point.is_finite:
        return None
    change = np.abs(again - point.f)
    change[change <= 1e4 * point.rounding] = 0
    if (size := point.spread.norm(change)) <= 1e-3 * point.norm:
        return None
    return located(
        point,
        "residual-not-repeatable",
        f"two evaluations of F at the same X differ by {size:.1e}",
        "zeroing the callback's output before adding to it, and updating state only between solves",
        foremost(point, np.nan_to_num(change, nan=math.inf)),
    )


def changed_since(point: Point, course: Course) -> Cause | None:
    """Report that F at X is no longer what the solver had, as once a time loop has moved on."""
    snes, spread = point.probe.snes, point.spread
    is_comparable = snes.getType() in _WITH_TRUE_NORM and not snes.hasNPC()
    if not (is_comparable and course.reason in _AT_THE_ITERATE and point.is_finite):
        return None
    before = snes.getFunctionNorm()
    if abs(point.norm - before) <= 0.1 * before:
        return None
    if not abs(point.norm - before) > 1e4 * spread.norm(point.rounding):
        return None
    if course.reason < 0:  # a search that has overwritten X leaves another norm too
        _residual_close_by(point)
    if not_repeatable(point, point.leave()) or spread.any(point.probe.overwritten):
        return None
    return Cause(
        "residual-changed",
        f"F has changed since the solve, which ended with ||F|| = {before:.1e}; at X it is now "
        f"{point.norm:.1e}. So nothing can be said of that solve",
        "calling diagnose() right after the solve, before X, a load or the old state is updated",
    )


def residual_not_finite(point: Point, course: Course) -> Cause:
    """Report that F is not finite at X itself, and in which rows."""
    spread, snes = point.spread, point.probe.snes
    rows = ~np.isfinite(point.f)
    # A solver notes the norm only once it has found the first one finite.
    is_start = course.steps == 0 and not 0 < snes.getFunctionNorm() < math.inf
    when = "at the start" if is_start else "where the last step ended"
    what = non_finite_text(point, point.f)
    advice = f"a start inside the domain, or bounds with {course.dash}snes_type vinewtonrsls"
    if not is_start:
        advice = f"{course.robust_newton}, which steps back from such points"
        if point.probe.takes_full_steps:
            advice = f"{course.search}, which steps back from such points"
    is_special = math.isfinite(spread.max(_residual_close_by(point)))
    if spread.any(unknowns := ~np.isfinite(point.x)):
        what, rows = f"X itself is Inf or NaN in {rows_text(point, unknowns, 'entries')}", unknowns
        advice = "setting every entry of the start" if is_start else advice
    elif is_start and is_special:
        when += ", though not at a point close by"
    return located(point, "residual-not-finite", f"{what} {when}", advice, 1.0 * rows)


def _residual_close_by(point: Point) -> Array:
    """Evaluate F a little off X, which also shows whether the callback writes to X."""
    x, probe = np.where(np.isfinite(point.x), point.x, 0), point.probe
    return probe.residual(probe.project(x + 1e-4 * np.where(x == 0, 1, x) * probe.random(False)))


def non_finite_text(point: Point, f: Array) -> str:
    """Say how `f` is not finite: by an exception, a domain error, or Inf or NaN in some rows."""
    spread = point.spread
    if point.probe.error and not spread.any(~np.isnan(f)):
        return f"the callback raises {point.probe.error!r}"
    if spread.any(len(f) > 1 and np.isposinf(f.real).all()):
        # That is how PETSc marks a domain error, so the rows say little.
        return "F is infinite, or the callback reports a domain error, in all the rows of a rank"
    return f"F is Inf or NaN in {rows_text(point, ~np.isfinite(f), 'equations')}"


def jacobian_not_finite(point: Point, course: Course) -> Cause | None:
    """Report Inf or NaN in J, or a domain error from its callback."""
    advice = "smoothing the term that has no derivative there, as in sqrt(x^2 + 1e-12)"
    if not point.spread.any(rows := point.broken_rows):
        if course.reason != Reason.DIVERGED_JACOBIAN_DOMAIN:
            return None
        evidence = f"the Jacobian's callback reports a domain error {course.here}"
        return Cause("jacobian-not-finite", evidence, "a start inside its domain, or bounds")
    evidence = f"J is Inf or NaN in {rows_text(point, rows)} {course.here}"
    if (nearby := point.nearby) is not None and nearby.has_jacobian:
        if point.spread.any(nearby.broken_rows):
            evidence += ", and at a point close by too"
            advice = "looking in those rows for a division by zero or an entry that is never set"
        else:
            evidence += ", but finite at a point close by"
            advice += ", or a start that is off that point" * (course.steps == 0)
    return located(point, "jacobian-not-finite", evidence, advice, 1.0 * rows)


def noise_in(point: Point, second_difference: Array) -> Array:
    """Estimate the rounding in each row of F, from its size and a very short second difference."""
    measured = np.abs(second_difference)
    return point.rounding + np.where(measured <= 5e4 * EPSILON * point.row_sizes, measured, 0)
