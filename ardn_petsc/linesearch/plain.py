"""The step of a solve without trouble: bt's full step, by bt's test and with its evaluations."""

from __future__ import annotations

import math

from .._capi import snes as c_snes
from .._capi.linesearch import BT_SCALES_DIRECTION
from ..engine import bounds, checks, evaluator, rounding
from ..engine.side_effects import SideEffect, learn
from ..engine.solve import Solve, Trial
from .merit import with_true_slope
from .step import NewtonStep, Outcome


def is_simple(solve: Solve) -> bool:
    """Tell whether the user has given nothing that bears on a full step, as most give nothing."""
    snes, handle = solve.snes, solve.line_search
    if solve.has_pre_check or solve.has_post_check or solve.limits or solve.has_bounds:
        return False
    return not (c_snes.has_objective(snes) or c_snes.is_matrix_free(snes) or handle.is_monitored())


def take_simple_step(solve: Solve, alpha: float, max_step: float) -> Trial | None:
    """Try the full step of a solve that `is_simple`, and accept it if it clearly passes.

    On a small problem the general course would take longer than the step. That goes on from the
    trial returned, if any.
    """
    ynorm, snes, length = solve.consensus.norm(solve.y), solve.snes, solve.line_search.damping()
    is_solved = solve.ksp.getConvergedReason() > 0
    if not (0 < ynorm < max_step and is_solved and c_snes.evaluations_left(snes) > 0):
        return None
    full = solve.trial_on_line(length)
    if full.fnorm < (1 - 2 * alpha * length) * solve.fnorm:
        solve.accept(full, True, ynorm, BT_SCALES_DIRECTION)
    return full


def try_full_step(step: NewtonStep, alpha: float) -> Outcome | None:
    """Return what bt would make of the full step. If that is trouble, leave the plain path."""
    solve, length, merit, full = step.solve, step.lengths.first, None, None
    if not step.has_direction:
        passes = False
    elif c_snes.has_objective(solve.snes):
        excess = _excess_of_objective(solve, length, alpha)
        passes = excess <= 0
        if passes or (excess < math.inf and not _is_end(step)):
            full = step.try_length(length)
    else:
        if c_snes.is_matrix_free(solve.snes):  # the product is one of bt's evaluations
            merit = with_true_slope(step, None, alpha)
        full = step.trials[0] if step.trials else step.try_length(length)
        # The test is ||F(W)||^2 <= (1 - 2 alpha lambda s) ||F||^2, with s = |F.JY| / ||F||^2.
        # Newton's s is 1, so the product is needed only where the norm has hardly fallen.
        passes = full.fnorm <= math.sqrt(max(1 - 2 * alpha * length, 0)) * step.fnorm
        if not passes and full.fnorm <= step.fnorm:
            merit = merit or with_true_slope(step, None, alpha)
            passes = merit._replace(slope=-abs(merit.slope)).descends(full)
    is_sound = full is None or (full.fnorm < math.inf and not full.binding)
    if is_sound and (passes or step.ynorm == 0):
        return Outcome(full)
    if is_sound and _is_end(step):
        return Outcome(None)
    _leave_plain_path(step, full)
    return None


def _leave_plain_path(step: NewtonStep, full: Trial | None) -> None:
    """Undo what the full step's evaluation has done to F, and look for side effects."""
    solve, work, x = step.solve, step.solve.work, step.solve.x
    # Firedrake assembles each residual in F, and -ksp_diagonal_scale leaves F scaled.
    (fnorm,) = solve.consensus.reduce(bounds.free_norm(solve, x, solve.f))
    is_lost = not (solve.is_reformulated or math.isclose(fnorm, step.fnorm, rel_tol=evaluator.SAME))
    solve.is_plain, solve.has_tested_start = False, solve.snes.getIterationNumber() == 0
    if not is_lost:
        solve.fixed_rows.note(solve.f)
    if c_snes.evaluations_left(solve.snes) > 0 if is_lost else evaluator.may_test_memory(solve):
        known, out = (step.fnorm, solve.f) if is_lost else (fnorm, work.product)
        evaluator.evaluate_again(solve, x, known, out)
    if full is not None and full.finite:
        solve.fixed_rows.note(solve.residual)
        if solve.stateful is not False and _is_rewritten(solve, full):
            learn(solve, SideEffect.REWRITES_ARGUMENT)


def _is_end(step: NewtonStep) -> bool:
    """Tell whether a full step that fails is down to rounding, and bt's solve would end there."""
    solve = step.solve
    if not (step.is_tiny and c_snes.has_default_test(solve.snes)):
        return False
    return step.fnorm <= rounding.NEARLY_SOLVED * solve.first_fnorm or step.is_noise


def _excess_of_objective(solve: Solve, length: float, alpha: float) -> float:
    """Return g(W) - g(X) - c alpha lambda Y.F, which bt wants <= 0. Releases have c = 1 or 2."""
    slope, start = solve.y.dot(solve.f).real, evaluator.objective(solve, solve.x)
    solve.place(solve.y, length)
    change = evaluator.objective(solve, solve.point) - start
    return float(change - alpha * length * max(slope, 2 * slope))


def _is_rewritten(solve: Solve, full: Trial) -> bool:
    asked = solve.work.probe
    asked.waxpy(-full.length, solve.y, solve.x)
    checks.confine(solve, asked)
    (change,) = solve.consensus.reduce(evaluator.rewriting(solve, solve.point, asked))
    return change > rounding.ROUNDING * (full.xnorm + full.length * solve.y.norm())
