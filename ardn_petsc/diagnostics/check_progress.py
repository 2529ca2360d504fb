"""With F, J and the linear solve sound, what keeps the steps from getting there?"""

from __future__ import annotations

import math

import numpy as np

from .._capi import snes as c_snes
from .causes import Cause, Course, Reason, foremost, located
from .ladder import Ladder
from .point import Point
from .spread import Array

_TOO_FEW = 4  # steps to tell a slow start from a stall
_WAY_BACK = 12  # steps in which a residual that has shot up should be down again


def budget(point: Point, course: Course, ladder: Ladder | None) -> Cause | None:
    snes = point.probe.snes
    limits = {
        Reason.DIVERGED_MAX_IT: ("max_it", snes.max_it),
        Reason.DIVERGED_FUNCTION_COUNT: ("max_funcs", snes.getMaxFunctionEvaluations()),
    }
    if course.reason not in limits:
        return None
    fall = point.norm / course.first_norm
    gain = math.nan if ladder is None else ladder.gain
    is_steady = fall < 0.95**course.steps and not course.is_stuck and not gain < 0.05
    if not (course.steps < _TOO_FEW or gain > 0.5 or is_steady):
        return None
    option, limit = limits[course.reason]
    evidence = f"{course.dash}snes_{option} {limit} ran out "
    is_slow = not (is_steady or gain > 0.05)
    evidence += "too soon to tell how the solve would go" if is_slow else "while making progress"
    if math.isfinite(fall):
        evidence += f": ||F|| is {fall:.1e} of the first"
    if gain > 0.01:
        evidence += f", and one more step would take off {gain:.0%}"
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
        f"the steps have carried X out to {point.spread.max(point.x):.0e}, where ||F|| is "
        f"{point.norm:.0e} and J does not lead back"
    )
    advice = _stronger_method(point, course)
    return located(point, "nonlinearity", evidence, advice, foremost(point, point.x))


def dead_end(point: Point, course: Course, finding: str, rows: Array) -> Cause:
    evidence = f"the steps have led to a point where {finding}"
    return located(point, "nonlinearity", evidence, _stronger_method(point, course), rows)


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
