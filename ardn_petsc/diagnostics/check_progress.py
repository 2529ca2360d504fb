"""With F, J and the linear solve sound, what keeps the steps from getting there?"""

from __future__ import annotations

import math

import numpy as np

from .._capi import snes as c_snes
from .causes import Cause, Course, Reason, foremost, located
from .check_derivative import Comparison
from .ladder import Ladder
from .point import Point

_TOO_FEW = 5  # steps to tell a slow start from a stall
_WAY_BACK = 12  # steps in which a residual that has shot up should be down again
_NO_ROOT = "another start, or an easier problem to see whether this one has a root"


def budget(point: Point, course: Course, ladder: Ladder | None) -> Cause | None:
    snes = point.probe.snes
    limits = {
        Reason.DIVERGED_MAX_IT: ("max_it", snes.max_it),
        Reason.DIVERGED_FUNCTION_COUNT: ("max_funcs", snes.getMaxFunctionEvaluations()),
    }
    if course.reason not in limits:
        return None
    fall = point.norm / course.first_norm
    if ladder is None:
        is_moving = course.steps < _TOO_FEW or fall < 0.95**course.steps
    elif course.steps < _TOO_FEW:
        is_moving = ladder.gain > 0.005
    else:
        is_moving = ladder.gain > 0.5 or (ladder.gain > 0.05 and fall < 0.95**course.steps)
    if not is_moving or (course.is_stuck and not (ladder and ladder.gain > 0.5)):
        return None
    option, limit = limits[course.reason]
    evidence = f"{course.dash}snes_{option} {limit} ran out while the solve was getting on"
    if math.isfinite(fall):
        evidence += f": ||F|| is {fall:.1e} of the first"
    if ladder is not None:
        evidence += f", and one more step would take off {ladder.gain:.0%}"
    return Cause("budget", evidence, f"a larger {course.dash}snes_{option}")


def divergence_tolerance(ladder: Ladder, course: Course) -> Cause | None:
    """The way to the root leads through a residual that the option forbids."""
    point, full = ladder.point, ladder.rungs[0]
    tolerance = c_snes.divergence_tolerance(point.probe.snes)
    option = f"{course.dash}snes_divergence_tolerance"
    limit = f"{option} {tolerance:g} times the first norm, {course.first_norm:.1e}"
    if course.reason == Reason.DIVERGED_DTOL:
        rate = min(full.norm / point.norm, 1)
        if not point.norm * rate**_WAY_BACK < course.first_norm:
            return None
        evidence = f"||F|| has passed {limit}, yet the next full step lowers it to {full.norm:.1e}"
        return Cause("divergence-tolerance", evidence, f"{option} -1")
    if not tolerance * course.first_norm < full.norm < math.inf or not point.has_jacobian:
        return None
    assert point.step is not None
    correction = point.probe.solve(full.f).solution
    after = point.spread.norm(point.probe.residual(point.x - point.step - correction))
    if not after < 0.1 * point.norm:
        return None
    return located(
        point,
        "divergence-tolerance",
        f"the full step takes ||F|| to {full.norm:.1e}, above {limit}, yet the step after it "
        f"would bring ||F|| down to {after:.1e}",
        f"{option} -1, with full steps: {course.dash}snes_linesearch_type basic",
        foremost(point, full.f),
        "the full step raises",
    )


def throttling(ladder: Ladder) -> str:
    """How scaling the rows alike would lengthen the step, if by much."""
    point, norm = ladder.point, ladder.point.spread.norm
    now = norm(point.scaled(point.f))
    for rung in ladder.rungs:
        gain = 1 - norm(point.scaled(rung.f)) / now
        if gain > 0.5 * rung.length and rung.length >= 0.1 and ladder.gain < 0.05 * gain:
            return f"with all scaled alike, lambda = {rung.length:g} would take off {gain:.0%}"
    return ""


def flat_minimum(random: Comparison) -> Cause | None:
    """Most of F is in rows that J cannot move, and that grow to either side."""
    point = random.point
    grows = [np.abs(f) > np.abs(point.f) + point.rounding for f in random.long_values]
    rows = np.where(point.row_sizes == 0, point.f, 0)
    has_way_down = point.spread.any((rows != 0) & ~(grows[0] & grows[1]))
    if has_way_down or not point.spread.norm(rows) > 0.7 * point.norm:
        return None
    evidence = (
        f"there may be no root nearby: ||F|| is {point.norm:.1e}, its gradient is zero, and it "
        "rises to either side"
    )
    return located(point, "local-minimum", evidence, _NO_ROOT, foremost(point, rows))


def local_minimum(ladder: Ladder, course: Course) -> Cause | None:
    """The step is stopped by curvature that pushes F, or one equation, away from zero."""
    point, spread, rung = ladder.point, ladder.point.spread, ladder.last_misfit
    if rung is None or math.isinf(rung.norm) or ladder.gain > 0.05:
        return None
    if point.norm > 1.01 * course.first_norm:
        return None
    assert point.step is not None
    bend, f = point.scaled(rung.deviation), point.scaled(point.f)
    evidence = f"there may be no root nearby: no step lowers ||F|| from {point.norm:.3g} by much"
    (row,) = spread.largest(bend, 1)
    value, curvature = spread.at(point.f, row), spread.at(rung.deviation, row)
    # In a row whose terms do not cancel, it is the row's own gradient that has gone.
    if (
        row.size > 0.95 * spread.norm(bend)
        and point.reach > 2
        and abs(value) > 0.02 * point.norm
        and (np.conj(value) * curvature).real > 0
        and spread.at(point.terms(point.step), row) < 3 * abs(value)
    ):
        evidence += f", and one equation curves away from zero at |F| = {abs(value):.1e}"
        return located(point, "local-minimum", evidence, _NO_ROOT, foremost(point, bend, 0.5))
    alignment = min(spread.cosine(bend, f), spread.cosine(rung.deviation, point.f))
    needed = 0.3 if course.reason == Reason.DIVERGED_LOCAL_MIN else 0.8
    if alignment < needed or _can_descend(point):
        return None
    evidence += f", and F curves away from zero (the cosine of F and F'' is {alignment:.2f})"
    return located(point, "local-minimum", evidence, _NO_ROOT, foremost(point, point.f))


def _can_descend(point: Point) -> bool:
    """Whether the gradient leads well down, as it does from the side of a curved valley."""
    gradient = point.times_transposed(point.f / point.norm)
    if gradient is None or not (size := point.spread.norm(gradient)):
        return False
    length = point.norm * (size / point.spread.norm(point.times(gradient))) ** 2
    return point.spread.norm(point.probe.residual(point.x - length * gradient)) < 0.9 * point.norm


def nonlinearity(point: Point, course: Course, ladder: Ladder | None, checked: str) -> Cause:
    evidence = checked
    if (count := point.spread.count(point.lifted)) > 0:
        evidence += (
            f". {count} unknowns have yet to meet their Dirichlet data, and until they do no step "
            "need lower ||F||"
        )
    advice = _stronger_method(point, course)
    if count:
        advice = f"a start that meets those data, or raising them by stages; or {advice}"
    if ladder is None or (rung := ladder.last_misfit) is None:
        return Cause("nonlinearity", evidence, advice)
    evidence += (
        f". The full step takes ||F|| to {ladder.rungs[0].norm:.1e}, and F leaves the linear model "
        f"by lambda = {rung.length:.0e}"
    )
    rows = foremost(point, np.nan_to_num(point.scaled(rung.deviation), nan=math.inf))
    return located(point, "nonlinearity", evidence, advice, rows, "it leaves first in")


def runaway(point: Point, course: Course) -> Cause:
    evidence = (
        f"the steps have carried X out to {point.spread.max(point.x):.0e}, where F is too flat for "
        "J to lead back"
    )
    advice = _stronger_method(point, course)
    return located(point, "nonlinearity", evidence, advice, foremost(point, point.x))


def _stronger_method(point: Point, course: Course) -> str:
    snes, dash = point.probe.snes, course.dash
    is_robust = snes.getType() == "python" and "RobustNewton" in str(snes.getPythonType())
    if is_robust and course.reason == Reason.ITERATING:
        return "nothing yet, as RobustNewton has other methods to turn to"
    if is_robust or point.probe.has_bounds:
        return "a better start, from a coarser grid or an easier problem"
    robust = f"{dash}snes_type python {dash}snes_python_type ardn_petsc.RobustNewton"
    if point.probe.takes_full_steps:
        return f"a line search, {dash}snes_linesearch_type ardn; failing that, {robust}"
    return robust
