"""Run the checks in order, each only if those before it have left the failure unexplained."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from .._capi.ksp import OUT_OF_ITERATIONS
from ..fields.from_dolfinx import unknowns_of
from .causes import Cause, Course, Reason
from .checks import callbacks, limits, linear, progress, scale, smoothness
from .checks import minimum as minima
from .checks.convergence import false_convergence
from .checks.definite import indefinite
from .checks.derivative import Comparison, mismatch, mismatch_along_step
from .checks.rank import not_isolated, singular
from .checks.signs import sign_change, was_positive
from .checks.taylor import TaylorTest
from .point import Point

_HARMLESS = ("rounding", "budget", "nonlinearity", "sign-change")
_SYMPTOMS = ("nonlinearity", "residual-not-finite")  # of a sign change
_ASTRONOMICAL = 1e30
_WILD = 1e6  # a step this many times the size of the unknowns suggests a singular J


def causes_at(point: Point, course: Course) -> list[Cause]:
    """Find the causes of failure at `point`, the likeliest first. Collective."""
    causes = [cause for cause in _findings(point, course) if cause is not None]
    if crossing := sign_change(point, course):
        # In a system of a few unknowns, each is a field, and its sign says less.
        has_fields = len(point.places.fields) < point.spread.sum(len(point.x))
        symptoms = _SYMPTOMS + ("local-minimum", "scaling") * bool(has_fields)
        is_symptom = not causes or (causes[0].name in symptoms and was_positive(point))
        causes.insert(0 if is_symptom else len(causes), crossing)
    again = point.leave()
    if (overwritten := callbacks.overwritten(point)) is not None:
        # Full steps never go back to X.
        if point.probe.takes_full_steps and not point.probe.is_differenced:
            return [*causes, overwritten]
        return [overwritten]
    # If F is not a function of X, the experiments have shown nothing else.
    return [cause] if (cause := callbacks.not_repeatable(point, again)) else causes


def doubts_at(point: Point, course: Course) -> list[Cause]:
    """Find reasons to doubt the answer of a solve that has converged. Collective."""
    causes = []
    # PETSc calls a step that is too short to count convergence, wherever it leaves F.
    if course.reason == Reason.CONVERGED_SNORM_RELATIVE and point.norm > 1e-3 * course.first_norm:
        causes = [cause for cause in causes_at(point, course) if cause.name not in _HARMLESS]
    doubts = [false_convergence(point, course)]
    doubts += [] if causes or any(doubts) else [not_isolated(point, course)]
    doubts += [limits.collapse(point, course), sign_change(point, course)]
    point.leave()
    return causes + [cause for cause in doubts if cause]


def _findings(point: Point, course: Course) -> Iterator[Cause | None]:
    if not point.is_finite:
        yield from _without_residual(point, course)
        return
    if _has_run_away(point, course):
        yield progress.runaway(point, course)
        return
    if cause := callbacks.jacobian_not_finite(point, course):
        yield cause
        return
    random = Comparison.at_random(point, course.first_norm)
    noise = callbacks.noise_in(point, random.second_difference)
    is_lost = linear.has_failed(point, course)
    is_swamped = scale.is_swamped(point, course)
    if not is_swamped and scale.is_at_floor(point, course, noise):
        if not point.spread.any(rows := scale.unfinished(point, noise)):
            yield scale.rounding(point, course, noise)
        else:
            cause = scale.scaling(point, course, "their rounding hides the rest", at_floor=True)
            yield cause or scale.hidden(point, course, rows)
        return
    wrong, spoils_step = mismatch(random, course)
    if wrong and (spoils_step or is_lost):
        yield from (wrong, progress.budget(point, course, None))
        return
    if not is_lost and (cause := limits.pressed(point)):
        yield from (cause, wrong)
        return
    yield limits.held_back(point, course)
    if course.reason != Reason.DIVERGED_FUNCTION_COUNT and (cause := indefinite(point, course)):
        yield from (cause, wrong)
        return
    is_suspect = is_lost or is_swamped or point.reach > _WILD or linear.leaves(point, 1e-2)
    minimum = minima.flat_minimum(random) or minima.rootless_equation(point, course)
    defect = singular(point, course, is_suspect)
    if minimum or (defect and is_suspect):
        causes = [minimum, defect]
    elif is_lost:
        causes = [linear.linear_solver(point, course), scale.scaling(point, course)]
        # Unless the solver was cut short, it is the scaling that has defeated it.
        is_cut_short = point.newton is not None and point.newton.reason == OUT_OF_ITERATIONS
        causes = causes if is_cut_short else causes[::-1]
        causes.insert(0, linear.degenerate(point, course) or progress.astray(point, course))
    else:
        taylor = None if point.step is None or point.norm == 0 else TaylorTest(point)
        causes = [*_along_the_step(point, course, taylor), defect]
        is_hard = taylor is not None and taylor.gain < 0.01
        if not wrong and all(c is None or (c.name == "budget" and is_hard) for c in causes):
            if linear.leaves(point, 0.1):  # too much to call it sound
                causes.append(linear.linear_solver(point, course))
            else:
                causes.append(progress.nonlinearity(point, course, taylor, _checked(random)))
    first = next((cause for cause in causes if cause), None)
    yield from (wrong, *causes) if first and first.name == "budget" else (*causes, wrong)


def _has_run_away(point: Point, course: Course) -> bool:
    """Whether full steps have made X or F huge.

    Overflow then spoils F and J alike, and a check could blame either.
    """
    if not point.probe.takes_full_steps or not point.norm > 1e-3 * course.first_norm:
        return False
    if course.steps and point.spread.max(point.x) > _ASTRONOMICAL:
        return True
    return point.norm > _ASTRONOMICAL**3 * course.first_norm


def _without_residual(point: Point, course: Course) -> Iterator[Cause | None]:
    spread = point.spread
    # DOLFINx multiplies J into F next to a Dirichlet boundary, NaN and all.
    if unknowns_of(point.probe.snes) and math.isfinite(spread.max(point.x)):
        lost = ~np.isfinite(point.f)
        if spread.count(point.broken_rows) > spread.count(lost):
            yield callbacks.jacobian_not_finite(point, course)
            return
    yield callbacks.residual_not_finite(point, course)


def _along_the_step(point: Point, course: Course, taylor: TaylorTest | None) -> list[Cause | None]:
    budget = progress.budget(point, course, taylor)
    if taylor is None:
        return [budget, scale.scaling(point, course)]
    if budget and taylor.gain > 0.5 and taylor.confirms_jacobian:
        return [budget]
    if obstacle := _obstacle(taylor, course):
        return [budget, obstacle] if obstacle.name == "nonlinearity" else [obstacle, budget]
    scaling = scale.scaling(point, course, progress.throttling(taylor))
    if budget and taylor.gain > 0.05:
        return [budget, scaling]
    return [scaling or minima.fold(taylor, course), budget]


def _obstacle(taylor: TaylorTest, course: Course) -> Cause | None:
    point = taylor.point
    edge = smoothness.edge_of_domain(taylor, course)
    if cause := edge or progress.divergence_tolerance(taylor, course):
        return cause
    cause = None if taylor.confirms_jacobian else mismatch_along_step(point, course)
    return cause or smoothness.nonsmooth(taylor, course)


def _checked(random: Comparison) -> str:
    """Say what the checks found to be sound, and what they could not test."""
    point, probe = random.point, random.point.probe
    if not point.has_jacobian:
        why = probe.why_no_jacobian or f"its callback raises {probe.error!r}"
        return f"F was checked and is sound; J was not, as {why}"
    if point.spread.any(~random.is_decided) or (random.worst > 0 and point.nearby is None):
        return "F is finite here, but not close by, so J could not be checked in every row"
    if point.newton is None:
        return "F and J were checked and are sound; the linear solve could not be repeated"
    residual = linear.true_residual(point)
    return f"F, J and the linear solve (true residual {residual:.0e}) were checked and are sound"
