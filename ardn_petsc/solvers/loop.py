"""The bookkeeping of a SNES implementation, for those that are written in Python.

It follows PETSc's ls.c, and tests/solvers/test_like_newtonls.py holds it to that.
"""

from __future__ import annotations

import math

from petsc4py import PETSc

from .._capi import bounds as c_bounds
from .._capi import pc as c_pc
from .._capi import snes as c_snes
from .._capi.linesearch import LineSearch
from .._capi.snes_fields import snes_fields
from .._capi.trap_switch import with_traps
from ..diagnostics.history.journal import Journal
from ..engine import bounds, evaluator
from ..engine.solve import Finished, Reason, Solve, Stuck
from ..engine.workspace import Workspace
from ..linesearch.settings import SearchSettings


def open_solve(
    snes: PETSc.SNES, x: PETSc.Vec, handle: LineSearch, work: Workspace, settings: SearchSettings
) -> Solve:
    """Make the solve from `x`. Limits that do not fit raise before anything has changed."""
    solve = Solve(snes, x, c_snes.residual_vector(snes), work)
    if c_bounds.are_ready(snes):
        solve.has_active_set = solve.hides_rows = solve.has_bounds = True
        c_pc.use_galerkin(solve.ksp.getPC())  # a coarse grid cannot know the active set
    solve.begin(handle, settings, may_move=True)
    solve.checks_domain = c_snes.checks_jacobian_domain(snes)
    solve.factors_in_place = c_pc.factors_in_place(solve.ksp.getPC())
    solve.y = snes.getSolutionUpdate()
    solve.point, solve.residual = handle.work_vectors(x, solve.f, solve.y)
    return solve


def begin(solve: Solve) -> None:
    """Evaluate, test and report the starting point."""
    snes, fields = solve.snes, snes_fields()
    fields.step_failures.set(snes, 0)
    fields.linear_failures.set(snes, 0)
    snes.setFunctionNorm(0.0)
    has_residual = fields.has_initial_function.get(snes) and not solve.has_active_set
    fields.has_initial_function.set(snes, False)
    if not has_residual:
        bounds.project(solve, solve.x)
        evaluator.call_residual(solve, solve.x, solve.f, is_bts=True)
        solve.consensus.reduce()
    solve.evaluations_at_iterate = evaluator.count(solve)
    if not math.isfinite(solve.f.norm()):
        solve.finish(c_snes.non_finite_reason(snes))
    solve.first_fnorm = solve.fnorm = bounds.free_rows(solve, solve.x, solve.f).norm()
    c_pc.follow_iterate(solve.ksp.getPC(), solve.x)
    _report(solve, 0, 0.0, 0.0)


def count_step(solve: Solve, journal: Journal) -> None:
    """Record, test and report the step that has been made. Raise `Finished` if it was the last."""
    snes, fields = solve.snes, snes_fields()
    if not solve.is_plain:
        evaluator.revisit(solve)
    journal.record(solve)
    fields.solution_norm.set(snes, solve.xnorm)
    fields.update_norm.set(snes, solve.ynorm)
    _report(solve, snes.getIterationNumber() + 1, solve.xnorm, solve.ynorm)


def _report(solve: Solve, iteration: int, xnorm: float, ynorm: float) -> None:
    snes, consensus, fnorm = solve.snes, solve.consensus, solve.fnorm
    snes.setIterationNumber(iteration)
    snes.setFunctionNorm(fnorm)
    snes.logConvergenceHistory(fnorm, solve.krylov_steps)
    solve.begin_step()
    if not c_snes.TESTS_BEFORE_MONITORS:
        consensus.run(with_traps(snes.monitor), iteration, fnorm)
    if verdict := consensus.run(_verdict, solve, iteration, xnorm, ynorm):
        c_snes.set_reason(snes, verdict)
    if c_snes.TESTS_BEFORE_MONITORS:
        consensus.run(with_traps(snes.monitor), iteration, fnorm)
    consensus.reduce()
    if not (reason := snes.getConvergedReason()):
        return
    if reason == Reason.DIVERGED_DTOL and iteration < snes.max_it:
        c_snes.set_reason(snes, Reason.ITERATING)
        raise Stuck("the residual has grown too large", reason)
    raise Finished


def _verdict(solve: Solve, iteration: int, xnorm: float, ynorm: float) -> int:
    if solve.has_active_set and c_snes.has_default_test(solve.snes):
        ynorm = math.inf  # that of vinewtonrsls has no -snes_stol
    reason = c_snes.test_convergence(solve.snes, iteration, xnorm, ynorm, solve.fnorm)
    if (
        reason == Reason.DIVERGED_DTOL
        and solve.waives_ceiling()
        and solve.is_tolerable(solve.fnorm)
    ):
        return Reason.DIVERGED_MAX_IT if iteration >= solve.snes.max_it else Reason.ITERATING
    # A program's own test may count steps itself, but a rescue has a budget of its own.
    is_early = reason == Reason.DIVERGED_MAX_IT and iteration < solve.snes.max_it
    return Reason.ITERATING if is_early and c_snes.is_taken_over(solve.snes) else reason
