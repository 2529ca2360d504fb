"""Call the user's residual, objective and Jacobian, and watch for the residual's side effects.

An exception on one rank is raised on all.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING

from petsc4py import PETSc

from .._capi import snes as c_snes
from .._capi.trap_switch import with_traps
from ..reductions import Term, after, norm
from . import bounds, rounding
from .side_effects import SideEffect, learn

if TYPE_CHECKING:
    from .solve import Solve

SAME = 1e-10  # the relative change in a known point's norm that threads or sums may explain


def count(solve: Solve) -> int:
    """Count the evaluations so far, with matrix-free products and points that the limits refuse."""
    return solve.snes.getFunctionEvaluations() + solve.uncounted


def evaluate(
    solve: Solve,
    point: PETSc.Vec,
    out: PETSc.Vec,
    metric: PETSc.Vec | None = None,
    is_bts: bool = False,
    is_searched: bool = False,
) -> tuple[float, float, float]:
    """Put F(point) into `out`. Return the norms of the point, of F, and of F in `metric`.

    F's norm leaves out the rows that a bound holds, and is infinite unless all is finite and
    within the limits. `is_bts` tells that bt might have gone there too, and `is_searched` that the
    line search's monitors are to see it.
    """
    if solve.limits and not admits(solve, point):
        out.set(math.inf)
        return math.nan, math.inf, math.nan
    if solve.is_plain:
        saved = solve.x.copy(solve.work.saved_x)  # F is computed again if there is trouble
        try:
            call_residual(solve, point, out, is_bts, is_searched)
        finally:
            saved.copy(solve.x)
        # Norms that round as bt's do, since Krylov solvers and differences use the cached ones.
        xnorm = solve.consensus.norm(point)
        fnorm = (bounds.free_rows(solve, point, out) if solve.hides_rows else out).norm()
        return xnorm, fnorm if xnorm + fnorm < math.inf else math.inf, math.nan
    terms = {"x": norm(point), "f": norm(out)}
    if solve.stateful is not False:
        terms["change"] = rewriting(solve, point, point.copy(solve.work.scratch))
    if solve.hides_rows:
        terms["free"] = bounds.free_norm(solve, point, out)
    if metric is not None:
        terms["weighted"] = bounds.free_norm(solve, point, out, metric)
    states = c_snes.matrix_states(solve.snes)
    with nullcontext() if out == solve.f else sparing(solve):
        call_residual(solve, point, out, is_bts, is_searched)
    norms = dict(zip(terms, solve.consensus.reduce(*terms.values()), strict=True))
    if c_snes.matrix_states(solve.snes) != states:
        learn(solve, SideEffect.CHANGES_MATRIX)
    if norms.get("change", 0) > rounding.ROUNDING * norms["x"]:
        learn(solve, SideEffect.REWRITES_ARGUMENT)
    if not math.isfinite(norms["x"] + norms["f"]):
        return norms["x"], math.inf, math.nan
    solve.fixed_rows.note(out)
    return norms["x"], norms.get("free", norms["f"]), norms.get("weighted", math.nan)


def call_residual(
    solve: Solve, point: PETSc.Vec, out: PETSc.Vec, is_bts: bool = False, is_searched: bool = False
) -> None:
    """Call the residual, and hold back its exception until the next reduction."""
    compute = with_traps(c_snes.compute_residual) if is_bts else c_snes.compute_residual
    function = None
    if solve.own_residual is not None and not math.isnan(solve.first_fnorm):
        function, solve.uncounted = solve.own_residual, solve.uncounted + 1
    solve.consensus.run(compute, solve.snes, point, out, solve.is_preconditioned, function)
    if is_searched:
        solve.consensus.run(solve.line_search.run_monitors)


def rewriting(solve: Solve, point: PETSc.Vec, before: PETSc.Vec) -> Term:
    """Return the term for how far `point` is from `before`, which it overwrites.

    Resetting a Dirichlet value is no change.
    """

    def subtract() -> None:
        before.axpy(-1.0, point)
        solve.fixed_rows.zero(before)

    return after(subtract, norm(before))


def objective(solve: Solve, point: PETSc.Vec) -> float:
    """Return the user's objective, or NaN if it is not finite on some rank."""
    if solve.limits and not admits(solve, point):
        return math.nan
    with sparing(solve):
        value = solve.consensus.together(with_traps(c_snes.compute_objective), solve.snes, point)
    solve.evaluations_at_iterate = -1  # it may have moved the user's state
    return value if solve.consensus.all_agree(math.isfinite(value)) else math.nan


@contextmanager
def sparing(solve: Solve) -> Iterator[None]:
    """Give X and F back as they were.

    Firedrake assembles every residual in F, and many a program copies each point into X.
    """
    saved_x, saved_f = solve.x.copy(solve.work.saved_x), solve.f.copy(solve.work.saved_f)
    try:
        yield
    finally:
        saved_x.copy(solve.x)
        saved_f.copy(solve.f)


def revisit(solve: Solve) -> None:
    """Leave the user's state at the iterate, if the budget allows. F is kept as it is."""
    if count(solve) != solve.evaluations_at_iterate and c_snes.evaluations_left(solve.snes) > 0:
        with sparing(solve):
            evaluate(solve, solve.x, solve.f)
        solve.evaluations_at_iterate = count(solve)


def run_update(solve: Solve) -> None:
    """Call what was given to SNESSetUpdate."""
    solve.consensus.together(with_traps(c_snes.run_update), solve.snes)
    if c_snes.MEASURES_AFTER_UPDATE:
        solve.fnorm = bounds.free_rows(solve, solve.x, solve.f).norm()


def compute_jacobian(solve: Solve, heeds_lag: bool) -> tuple[PETSc.Mat, PETSc.Mat]:
    """Compute the Jacobian at the iterate, and return it and the preconditioning matrix."""
    snes, together = solve.snes, solve.consensus.together
    if heeds_lag or not c_snes.lags(snes):
        together(with_traps(snes.computeJacobian), solve.x, *c_snes.jacobians(snes))
    else:
        together(with_traps(c_snes.compute_jacobian_without_lag), snes, solve.x)
    return c_snes.jacobians(snes)


def may_test_memory(solve: Solve) -> bool:
    """Tell whether there is something to find out, and evaluations for a trial and its way back."""
    is_known = solve.stateful is not None or SideEffect.MEMORY in solve.side_effects
    is_fit = solve.is_newtons and not c_snes.is_left_of_function(solve.snes)
    return is_fit and not is_known and c_snes.evaluations_left(solve.snes) >= 3


def note_reference(solve: Solve) -> None:
    """Keep the iterate for `check_memory`, unless one is kept. A body at rest shows no damage."""
    is_wanted = solve.reference_fnorm is None and solve.snes.getIterationNumber() > 0
    if is_wanted and may_test_memory(solve) and solve.x.norm() > 0:
        solve.x.copy(solve.work.reference)
        solve.reference_fnorm = solve.f.norm() if solve.is_reformulated else solve.fnorm


def check_memory(solve: Solve, with_reference: bool = True) -> None:
    """Evaluate at early points again: the reference, and the start if that has not been done."""
    work, is_due = solve.work, not (solve.has_tested_start or solve.is_reformulated)
    solve.has_tested_start = True
    if with_reference and solve.reference_fnorm is not None and may_test_memory(solve):
        evaluate_again(solve, work.reference, solve.reference_fnorm, work.product)
    if is_due and may_test_memory(solve) and work.start.norm() > 0:
        evaluate_again(solve, work.start, solve.first_fnorm, work.product)


def evaluate_again(solve: Solve, point: PETSc.Vec, fnorm: float, out: PETSc.Vec) -> None:
    """Evaluate where the norm was `fnorm`. Whatever has been remembered since will show."""
    may_learn, change = may_test_memory(solve), abs(evaluate(solve, point, out)[1] - fnorm)
    has_changed = may_learn and SAME * fnorm < change < math.inf
    if has_changed and not rounding.is_rounding(solve, point, change):
        learn(solve, SideEffect.MEMORY)


def admits(solve: Solve, point: PETSc.Vec) -> bool:
    """Tell whether `point` is within the limits. A refusal counts as an evaluation."""
    is_within = solve.limits is None or solve.limits.admits(point, solve.consensus)
    solve.refusals += not is_within
    solve.uncounted += not is_within
    return is_within
