"""The bookkeeping of a SNES implementation, for those that are written in Python.

It follows PETSc's ls.c, and tests/solvers/test_like_newtonls.py holds it to that.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

from petsc4py import PETSc

from .._capi import bounds as c_bounds
from .._capi import pc as c_pc
from .._capi import snes as c_snes
from .._capi.callbacks import new_error
from .._capi.ksp import ERR_NOT_CONVERGED
from .._capi.linesearch import LineSearch
from .._capi.snes_fields import snes_fields
from .._capi.trap_switch import with_traps
from ..diagnostics.history.error_log import show_errors, tell_if_held
from ..diagnostics.history.journal import Journal
from ..engine import bounds, evaluator
from ..engine.error_test import ErrorTest
from ..engine.linear_failures import tell_if_fatal
from ..engine.solve import Finished, Reason, Solve, Stuck
from ..engine.workspace import Workspace
from ..linesearch.settings import SearchSettings
from ..tolerances import tolerances_of
from .natural import take_natural_step


def open_solve(
    snes: PETSc.SNES, x: PETSc.Vec, handle: LineSearch, work: Workspace, settings: SearchSettings
) -> Solve:
    """Make the solve from `x`. Limits that do not fit raise before anything has changed."""
    solve = _new_solve(snes, x, handle, work)
    if c_snes.seeks_convergence(snes):
        solve.error_test = test = ErrorTest(tolerances := tolerances_of(snes))
        if tolerances.error or tolerances.floor or tolerances.monitor:
            test.allowances(solve)
            test.note_matrices(solve)
    solve.begin(handle, settings, may_move=True)
    return solve


def reopen_solve(snes: PETSc.SNES, work: Workspace, settings: SearchSettings) -> Solve:
    """Make a solve that goes on from where PETSc's own solver stands, which began at `origin`."""
    solve = _new_solve(snes, snes.getSolution(), handle := LineSearch.of(snes), work)
    solve.take_on(handle, settings)
    work.origin.copy(work.start)
    solve.fnorm, solve.evaluations_at_iterate = snes.getFunctionNorm(), evaluator.count(solve)
    return solve


def _new_solve(snes: PETSc.SNES, x: PETSc.Vec, handle: LineSearch, work: Workspace) -> Solve:
    solve = Solve(snes, x, c_snes.residual_vector(snes), work)
    if c_bounds.are_ready(snes):
        solve.has_active_set = solve.hides_rows = solve.has_bounds = True
        c_pc.use_galerkin(solve.ksp.getPC())  # a coarse grid cannot know the active set
    solve.checks_domain = c_snes.checks_jacobian_domain(snes)
    solve.factors_in_place = c_pc.factors_in_place(solve.ksp.getPC())
    solve.y = snes.getSolutionUpdate()
    solve.point, solve.residual = handle.work_vectors(x, solve.f, solve.y)
    return solve


def run_to_end(solve: Solve, iterate: Callable[[], None]) -> None:
    """Call `iterate`, give the SNES its reason, and leave a failure at its best iterate."""
    snes = solve.snes
    # Not a @contextmanager: from Python 3.12, one that swallows an exception leaves a cycle.
    try:
        iterate()
    except Finished:
        pass
    except Stuck as stuck:
        c_snes.set_reason(snes, stuck.reason)
    except BaseException:
        solve.transient = None
        solve.abandon()
        raise
    if (reason := snes.getConvergedReason()) < 0 and solve.error_test is not None:
        tell_if_held(solve, solve.error_test)
    solve.transient = None  # which refers to the solve
    if reason < 0 or reason == Reason.CONVERGED_ITS:
        solve.restore_best()
    if reason < 0:
        evaluator.revisit(solve)
        tell_if_fatal(solve)


def raise_for_linear_solve(solve: Solve) -> None:
    """Raise as ``-ksp_error_if_not_converged`` asks, now that the whole solve has failed."""
    has_failed = solve.has_failed_linear_solve and solve.snes.getConvergedReason() < 0
    if has_failed and solve.ksp.getErrorIfNotConverged():
        raise new_error(ERR_NOT_CONVERGED, "KSPSolve() has not converged, nor has SNESSolve()")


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
    _count(solve, journal)
    _take_natural_steps(solve, journal)


def reconsider(solve: Solve, journal: Journal, reason: int) -> None:
    """Put an end that no convergence test has seen before the error test, if that applies.

    This returns if the solver should go on. A failure that stands is raised as `Stuck`.
    """
    verdict, has_moved = max(reason, 0), False
    if (test := solve.error_test) is not None and test.applies(solve):
        verdict = test.review(solve, verdict, has_failed=reason < 0)
        journal.close_step(solve)
        has_moved = (
            not verdict and reason != Reason.DIVERGED_MAX_IT and _take_natural_steps(solve, journal)
        )
    if verdict > 0 or (verdict and reason >= 0):
        solve.finish(verdict)
    if reason < 0 and not has_moved:
        raise Stuck("the line search failed", reason)


def _take_natural_steps(solve: Solve, journal: Journal) -> bool:
    """Step by the correction for as long as the error test wants it. Tell whether X has moved."""
    test, has_moved = solve.error_test, False
    while test is not None and test.wants_step:
        solve.leave_plain_path()
        try:
            take_natural_step(solve, test)
        except Stuck:
            test.wants_step = False
            if not test.is_hidden:
                evaluator.revisit(solve)
                break
            verdict, test.wants_step = test.review(solve, 0, has_failed=True), False
            if verdict > 0:
                solve.finish(verdict)
            raise
        solve.tell("Stepping by the correction, as the norm hides a field's error")
        _count(solve, journal)
        has_moved = True
    return has_moved


def _count(solve: Solve, journal: Journal) -> None:
    snes, fields = solve.snes, snes_fields()
    if not solve.is_plain:
        evaluator.revisit(solve)
    journal.record(solve, is_open=True)
    fields.solution_norm.set(snes, solve.xnorm)
    fields.update_norm.set(snes, solve.ynorm)
    try:
        _report(solve, snes.getIterationNumber() + 1, solve.xnorm, solve.ynorm)
    finally:
        journal.close_step(solve)


def _report(solve: Solve, iteration: int, xnorm: float, ynorm: float) -> None:
    snes, consensus, fnorm = solve.snes, solve.consensus, solve.fnorm
    snes.setIterationNumber(iteration)
    snes.setFunctionNorm(fnorm)
    snes.logConvergenceHistory(fnorm, solve.krylov_steps)
    solve.begin_step()
    if not c_snes.TESTS_BEFORE_MONITORS:
        consensus.run(with_traps(snes.monitor), iteration, fnorm)
    test_at = partial(_verdict, solve, iteration, xnorm, ynorm)
    verdict = test_at() if c_snes.has_default_test(snes) else consensus.run(test_at)
    if (test := solve.error_test) is not None and (test.settings.monitor or test.applies(solve)):
        verdict = _reviewed(solve, test, verdict)
    if verdict:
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


def _reviewed(solve: Solve, test: ErrorTest, verdict: int) -> int:
    solve.consensus.reduce()
    if not solve.snes.getIterationNumber():
        test.note_matrices(solve)
    if test.settings.monitor:
        show_errors(solve, test)
    if not test.applies(solve) or solve.snes.getConvergedReason():  # a callback has set that
        return verdict
    return test.review(solve, verdict)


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
    return Reason.ITERATING if is_early and solve.is_rescue else reason
