"""How the SNES is told of a search that takes no step."""

from __future__ import annotations

import math

from petsc4py import PETSc

from .._capi import bounds as c_bounds
from .._capi import snes as c_snes
from .._capi.linesearch import Reason
from ..engine import evaluator
from .step import NewtonStep

_DEFAULT_KSP_ATOL = 1e-50
_SNES = PETSc.SNES.ConvergedReason


def stay(step: NewtonStep) -> Reason:
    """Leave X as it is, give the line search its norms, and return why."""
    solve, fnorm, ynorm = step.solve, step.fnorm, step.ynorm
    xnorm, least = solve.x.norm(), step.least_move
    if not step.has_run_out and _cannot_do_better(step):
        step.say(f"Ended due to ynorm < stol*xnorm ({ynorm:.12e} < {least:.12e})")
        # For bt a zero direction is a failure, which newtonls takes for convergence with no step.
        is_bts = solve.is_plain and ynorm == 0 < least and solve.type in ("newtonls", "python")
        reason = Reason.FAILED_REDUCT if is_bts else Reason.SUCCEEDED
    else:
        message, reason = _failure(step)
        step.say(message)
        fnorm = math.inf if reason == Reason.FAILED_NANORINF else fnorm
        ynorm = ynorm if ynorm >= least else math.inf  # or the SNES would report convergence
        if step.has_run_out:
            c_snes.set_reason(solve.snes, _SNES.DIVERGED_FUNCTION_COUNT)
        elif c_bounds.takes_failure_for_success(solve.snes, xnorm):
            c_snes.set_reason(solve.snes, _SNES.DIVERGED_LINE_SEARCH)
    solve.xnorm, solve.ynorm, solve.previous_fnorm = xnorm, ynorm, step.fnorm
    solve.line_search.set_norms(xnorm, fnorm, ynorm)
    if solve.is_plain:  # as with bt, it ends with the user's state within -snes_stol of X
        solve.evaluations_at_iterate = evaluator.count(solve)
    elif fnorm < math.inf:  # or an evaluation might clear the flag of a domain error
        evaluator.revisit(solve)
    if solve.has_bounds:
        solve.x.copy(solve.work.saved_x)  # the VI solvers go on to use X as scratch
    return reason


def _failure(step: NewtonStep) -> tuple[str, Reason]:
    if step.has_run_out:
        return "Exceeded the maximum number of function evaluations", Reason.FAILED_FUNCTION
    if step.ynorm == 0:
        return "The direction is zero", Reason.FAILED_REDUCT
    has_finite = step.has_met_limits or not step.trials or any(t.finite for t in step.trials)
    if step.has_direction and has_finite:
        return "Unable to find a good step length", Reason.FAILED_REDUCT
    return "Unable to find a point with a finite residual", Reason.FAILED_NANORINF


def _cannot_do_better(step: NewtonStep) -> bool:
    """Tell whether X is as good as rounding, or the user's own ``-ksp_atol``, lets it be."""
    if step.fnorm == 0:
        return True
    if step.ynorm != 0:
        return step.is_tiny and all(trial.finite for trial in step.trials)
    ksp = step.solve.ksp
    if step.least_move == 0 or not step.solve.is_newtons or ksp.getIterationNumber():
        return False
    return bool(0 < ksp.getResidualNorm() < ksp.atol and ksp.atol > _DEFAULT_KSP_ATOL)
