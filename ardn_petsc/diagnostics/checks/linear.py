"""Check that the linear solver solves the Newton equation."""

from __future__ import annotations

import math

import numpy as np

from ..._capi import inspection
from ..._capi import ksp as c_ksp
from ..._capi.pc import DIRECT
from ...engine.linear_failures import direct_solver, missing_modes
from ..causes import Cause, Course, Reason, foremost, located, rows_text
from ..point import Point
from .progress import dead_end

_USELESS = 0.3  # a true residual at which Newton's method stagnates


def true_residual(point: Point) -> float:
    """Return ||F - J Y|| / ||F||, with the rows as they are or scaled alike, whichever is less."""
    if point.step is None or point.norm == 0:
        return 1.0 if point.newton is not None and point.norm else math.nan
    left, norm = point.f - point.slope, point.spread.norm
    return min(norm(left) / point.norm, norm(point.scaled(left)) / norm(point.scaled(point.f)))


def has_failed(point: Point, course: Course) -> bool:
    """Whether the linear solve failed, or left so much of F that Newton's method stagnates."""
    if course.reason == Reason.DIVERGED_LINEAR_SOLVE:
        return True
    if point.newton is None:
        return False
    is_fatal = point.newton.reason < 0 and point.probe.snes.getMaxKSPFailures() <= 1
    return is_fatal or leaves(point, _USELESS)


def leaves(point: Point, fraction: float) -> bool:
    """Whether the true residual is above `fraction`, and above what a forcing term asked for."""
    if point.newton is None:
        return False
    ksp = point.probe.snes.getKSP()
    asked = 0.0 if ksp.getType() == "preonly" or point.newton.reason < 0 else 1.5 * ksp.rtol
    return true_residual(point) > max(fraction, asked)


def degenerate(point: Point, course: Course) -> Cause | None:
    """Report a factorisation that worked until the steps made some rows of J vanish."""
    is_direct = point.probe.snes.getKSP().getPC().getType() in DIRECT
    if not (course.steps and is_direct and point.newton and point.newton.reason < 0):
        return None
    sizes = point.terms(np.ones(len(point.x)))
    if not point.spread.any(rows := sizes < 1e-12 * point.spread.max(sizes)):
        return None
    return dead_end(point, course, f"J all but vanishes in {rows_text(point, rows)}", 1.0 * rows)


def linear_solver(point: Point, course: Course) -> Cause:
    """Report how the linear solver ended, and advise options for it."""
    ksp = point.probe.snes.getKSP()
    method, dash = ksp.getPC().getType(), f"-{ksp.getOptionsPrefix() or ''}"
    solver, newton = f"{ksp.getType()} with {method}", point.newton
    reason = course.linear_reason if newton is None else newton.reason
    evidence = f"{solver} ends with {inspection.ksp_reason_name(reason)}"
    if newton is not None:
        evidence += f" after {newton.iterations} iterations"
        if point.step is None:
            evidence += " and gives no step, so the true residual ||F - J Y|| is all of ||F||"
        else:
            left = point.spread.norm(point.f - point.slope) / point.norm
            evidence += f", and the true residual ||F - J Y|| is {left:.1e} of ||F||"
        if reason > 0 and course.reason == Reason.DIVERGED_LINEAR_SOLVE:
            reason = course.linear_reason
            evidence += f", but in the solve it ended with {inspection.ksp_reason_name(reason)}"
    direct = direct_solver(ksp)
    on_a_small_case = f"{direct} on a small case; else " * bool(direct)
    if method in DIRECT and point.probe.jacobian != point.probe.preconditioning:
        advice = f"{dash}ksp_type gmres, or a preconditioning matrix that is closer to J"
    elif method in DIRECT:
        advice = f"{direct}, " * ("mumps" in direct) + "a factorisation that pivots"
        if method in ("lu", "cholesky") and ksp.getPC().getFactorSolverType() != "petsc":
            advice = f"reading the package's own complaint, by {dash}ksp_error_if_not_converged"
        if method == "cholesky":
            advice = f"{dash}pc_type lu, as J may not be symmetric or definite"
    elif reason == c_ksp.OUT_OF_ITERATIONS:
        advice = f"a larger {dash}ksp_max_it or a stronger preconditioner"
        advice = on_a_small_case + (missing_modes(ksp) or advice)
    elif reason > 0 and ksp.getType() != "preonly":
        advice = f"{dash}ksp_pc_side right {dash}ksp_atol 0, to test the true residual"
    else:
        advice = on_a_small_case + (missing_modes(ksp) or "another method or preconditioner")
    if point.step is None:
        return Cause("linear-solver", evidence, advice)
    rows = foremost(point, point.f - point.slope)
    return located(point, "linear-solver", evidence, advice, rows, "F - J Y is largest in")
