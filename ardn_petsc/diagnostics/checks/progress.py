"""Explain a lack of progress when F, J and the linear solve are sound."""

from __future__ import annotations

import math

import numpy as np

from ..._capi import snes as c_snes
from ...spread import Array
from ..causes import Cause, Course, Reason, foremost, located
from ..point import Point
from .taylor import TaylorTest

_OR_STEP = "; or ardn_petsc.continuation, to step a parameter from an easy value"
_TOO_FEW = 4  # steps to tell a slow start from a stall
_WAY_BACK = 12  # steps in which a residual that has shot up should be down again


def budget(point: Point, course: Course, taylor: TaylorTest | None) -> Cause | None:
    """Report that steps or evaluations ran out, if that was early or during good progress."""
    snes = point.probe.snes
    limits = {
        Reason.DIVERGED_MAX_IT: ("max_it", snes.max_it, 100),
        Reason.DIVERGED_FUNCTION_COUNT: ("max_funcs", snes.getMaxFunctionEvaluations(), 10_000),
    }
    if course.reason not in limits:
        return None
    fall = point.norm / course.first_norm
    gain = math.nan if taylor is None else taylor.gain
    is_steady = fall < 0.95**course.steps and not course.is_stuck and not gain < 0.05
    is_near = gain > 0.5 and not point.probe.takes_full_steps  # which gain as much as they wander
    if not (course.steps < _TOO_FEW or is_near or is_steady):
        return None
    option, limit, least = limits[course.reason]
    evidence = f"{course.dash}snes_{option} {limit} ran out "
    is_slow = not (is_steady or gain > 0.05)
    evidence += "too soon to tell how the solve would go" if is_slow else "while making progress"
    if math.isfinite(fall):
        evidence += f": ||F|| is {fall:.1e} of the first"
    if gain > 0.01:
        evidence += f", and one more step would take off {gain:.0%}"
    return Cause("budget", evidence, f"{course.dash}snes_{option} {max(10 * limit, least)}")


def divergence_tolerance(taylor: TaylorTest, course: Course) -> Cause | None:
    """Report that the way to the root leads through a residual above the divergence tolerance."""
    point, full = taylor.point, taylor.samples[0]
    tolerance = c_snes.divergence_tolerance(point.probe.snes)
    option = f"{course.dash}snes_divergence_tolerance"
    limit = f"{option} {tolerance:g} times the first norm, {course.first_norm:.1e}"
    off = f"{option} {c_snes.NO_DIVERGENCE_TOLERANCE}"
    if course.reason == Reason.DIVERGED_DTOL:
        rate = min(full.norm / point.norm, 1)
        if not point.norm * rate**_WAY_BACK < course.first_norm:
            return None
        evidence = f"||F|| has passed {limit}, yet the next full step lowers it to {full.norm:.1e}"
        return Cause("divergence-tolerance", evidence, off)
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
        f"{off} {course.dash}snes_linesearch_type basic",
        foremost(point, full.f),
        "the full step raises",
    )


def throttling(taylor: TaylorTest) -> str:
    """Say how scaling the rows alike would lengthen the step, or return "" if not by much."""
    point, norm = taylor.point, taylor.point.spread.norm
    now = norm(point.scaled(point.f))
    for sample in taylor.samples:
        gain = 1 - norm(point.scaled(sample.f)) / now
        if gain > 0.5 * sample.length and sample.length >= 0.1 and taylor.gain < 0.05 * gain:
            return f"with all scaled alike, lambda = {sample.length:g} would take off {gain:.0%}"
    return ""


def nonlinearity(point: Point, course: Course, taylor: TaylorTest | None, checked: str) -> Cause:
    """Report that F is too nonlinear for Newton's step. `checked` says what was found sound."""
    evidence = checked
    if (count := point.spread.count(point.lifted)) > 0:
        evidence += (
            f". {count} unknowns have yet to meet their Dirichlet data, and until they do no step "
            "need lower ||F||"
        )
    advice = stronger_method(point, course)
    if count:
        advice = f"{advice}; or a start that meets those data, or raising them by stages"
    if taylor is None or (sample := taylor.last_misfit) is None:
        return Cause("nonlinearity", evidence, advice)
    evidence += (
        f". The full step takes ||F|| to {taylor.samples[0].norm:.1e}, and F leaves the linear "
        f"model by lambda = {sample.length:.0e}"
    )
    rows = foremost(point, np.nan_to_num(point.scaled(sample.deviation), nan=math.inf))
    return located(point, "nonlinearity", evidence, advice, rows, "it leaves first in")


def runaway(point: Point, course: Course) -> Cause:
    """Report that the steps have carried X so far out that J does not lead back."""
    evidence = (
        f"the steps have carried X out to {point.spread.max(point.x):.0e}, where ||F|| is "
        f"{point.norm:.0e} and J does not lead back"
    )
    advice = stronger_method(point, course)
    return located(point, "nonlinearity", evidence, advice, foremost(point, point.x))


def astray(point: Point, course: Course) -> Cause | None:
    """Report that full steps have raised ||F||, on their way to a linear solve that fails."""
    if not (point.probe.takes_full_steps and course.steps and point.norm > course.first_norm):
        return None
    finding = "||F|| is larger than at the start, and the linear solver fails"
    return dead_end(point, course, finding, foremost(point, point.f))


def dead_end(point: Point, course: Course, finding: str, rows: Array) -> Cause:
    """Report that the steps have led to a bad point, which `finding` describes."""
    evidence = f"the steps have led to a point where {finding}"
    return located(point, "nonlinearity", evidence, stronger_method(point, course), rows)


def stronger_method(point: Point, course: Course) -> str:
    """Return the advice for a hard problem: a line search, RobustNewton, or a better start."""
    if point.probe.takes_full_steps:
        return f"{course.search}, as there is no line search; then {course.robust_newton}{_OR_STEP}"
    if not point.probe.is_robust:
        return course.robust_newton + _OR_STEP
    if course.reason == Reason.ITERATING:
        return "nothing yet, as RobustNewton has other methods to turn to"
    return "a better start, from a coarser grid" + _OR_STEP
