"""What a search along the line comes to, and how the SNES is told."""

from __future__ import annotations

import math
from typing import NamedTuple

from petsc4py import PETSc

from .._capi import snes as c_snes
from .._capi.linesearch import Reason
from ..reductions import norm
from .line import Line, Trial
from .workspace import Workspace

_DEFAULT_KSP_ATOL = 1e-50


class Outcome(NamedTuple):
    """`trial` is the point evaluated last, or None for no step. A `forced` one did not pass."""

    trial: Trial | None
    reductions: int = 0
    forced: bool = False


def settle(line: Line, outcome: Outcome, contraction: float) -> Outcome:
    """Let the user's post-check change the step, and step back while the result is not finite."""
    trial, reductions, forced = outcome
    while trial is not None:
        if trial.finite and line.handle.has_post_check():
            trial = _post_check(line, trial)
        if trial.finite:
            break
        length, reductions = trial.length * contraction, reductions + 1
        trial = line.try_length(length) if length > line.minlambda else None
    return Outcome(trial, reductions, forced)


def _post_check(line: Line, trial: Trial) -> Trial:
    line.handle.set_length(trial.length)
    changed_y = changed_point = False
    with line.work.consensus.deferring():
        changed_y, changed_point = line.handle.post_check(line.x, line.y, line.point)
    (line.ynorm,) = line.work.consensus.reduce(norm(line.y))
    if changed_point:
        line.project()
    elif changed_y:
        line.move_to(trial.length)
    return line.evaluate(trial.length) if changed_y or changed_point else trial


def accept(line: Line, trial: Trial, forced: bool, may_be_rounding: bool) -> None:
    """Move the SNES to the point evaluated last."""
    line.point.copy(line.x)
    line.residual.copy(line.snes_f)
    ynorm, kind = line.ynorm, "extended" if trial.length > line.first_length else "full"
    if trial.length < line.first_length or forced:
        kind = "forced" if forced else "reduced"
        # The whole step is reported, and one that had to be cut is never small enough for stol.
        if not may_be_rounding or line.met_non_finite_point:
            ynorm = max(ynorm if ynorm > 0 else 0.0, line.snes.getTolerances()[2] * trial.xnorm)
    if line.is_monitored:
        line.say(
            f"Using {kind} step: fnorm {line.fnorm:.12e} gnorm {trial.fnorm:.12e} "
            f"lambda={trial.length:e}"
        )
    line.handle.set_length(trial.length)
    line.handle.set_norms(trial.xnorm, trial.fnorm, ynorm)


def stay(line: Line) -> None:
    """Leave X as it is, and tell the SNES why."""
    handle = line.handle
    line.restore_residual()
    if _cannot_do_better(line):
        line.say(f"Ended due to ynorm < stol*xnorm ({line.ynorm:.12e} < {line.negligible:.12e})")
        handle.set_norms(line.xnorm, line.fnorm, line.ynorm)
        return
    # A SNES reports a failed search as convergence if ynorm < stol * xnorm.
    ynorm = line.ynorm if line.ynorm >= line.negligible else math.inf
    if line.met_finite_point or line.ynorm == 0:
        line.say("Unable to find a good step length" if line.ynorm else "The direction is zero")
        handle.set_norms(line.xnorm, line.fnorm, ynorm)
        handle.set_reason(Reason.FAILED_REDUCT)
    else:
        # From an infinite norm the SNES itself tells a domain error from a NaN.
        line.say("Unable to find a point with a finite residual")
        handle.set_norms(line.xnorm, math.inf, ynorm)
        handle.set_reason(Reason.FAILED_NANORINF)


def return_to_best(snes: PETSc.SNES, work: Workspace) -> None:
    """Leave a solve that has not met its tolerance at its best iterate."""
    x, f = snes.getSolution(), c_snes.residual_vector(snes)
    work.vector("best").copy(x)
    with work.consensus.deferring():
        c_snes.compute_residual(snes, x, f)
    snes.setFunctionNorm(*work.consensus.reduce(norm(f)))


def run_out(line: Line) -> None:
    """End the solve for want of function evaluations."""
    line.say("Exceeded the maximum number of function evaluations")
    line.restore_residual()
    line.handle.set_norms(line.xnorm, line.fnorm, math.inf)
    line.handle.set_reason(Reason.FAILED_FUNCTION)
    c_snes.set_reason(line.snes, PETSc.SNES.ConvergedReason.DIVERGED_FUNCTION_COUNT)


def _cannot_do_better(line: Line) -> bool:
    """Whether X is as good as rounding, or the user's own ``-ksp_atol``, lets it be."""
    if line.fnorm == 0:
        return True
    if line.ynorm > 0:
        return line.is_tiny and line.met_finite_point and not line.met_non_finite_point
    if not line.is_tiny or line.direction_was_changed or not line.is_newton:
        return False
    ksp = line.snes.getKSP()
    return bool(0 < ksp.getResidualNorm() < ksp.atol and ksp.atol > _DEFAULT_KSP_ATOL)
