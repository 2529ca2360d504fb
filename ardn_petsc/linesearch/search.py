"""The ARDN line search of one SNES, and how it takes part in the solves of PETSc's own solvers."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from petsc4py import PETSc

from .._capi import bounds as c_bounds
from .._capi import ksp_failures
from .._capi import snes as c_snes
from .._capi.linesearch import LineSearch
from ..diagnostics.history import weights_view
from ..diagnostics.history.journal import Journal
from ..diagnostics.history.steps import History
from ..engine import evaluator, linear
from ..engine.collapse import tell_of_collapse
from ..engine.linear_failures import note_linear_solve, tell_if_fatal
from ..engine.progress import BestIterate
from ..engine.solve import Reason, Solve
from ..engine.workspace import Workspace
from ..errors import InputError
from .forcing import ForcingTerm
from .run import SearchRun
from .settings import SearchSettings, g_max_of
from .weights import Weights


class ARDNSearch:
    """The line search of one SNES; `attach` creates it.

    Attributes
    ----------
    settings : SearchSettings
        The options in force.
    """

    has_ended = False  # its part in the solve under way, before PETSc's hook for that

    def __init__(self) -> None:
        self.settings, self.journal, self._forcing = SearchSettings(), Journal(), ForcingTerm()
        self._given: set[str] = set()
        self._work: Workspace | None = None
        self._run: SearchRun | None = None  # the latest
        self._solve: Solve | None = None  # under way; between steps it holds no SNES

    @property
    def weights(self) -> PETSc.Vec | None:
        """The weights of the latest step, laid out as the residual is; None before any step."""
        return None if self._run is None else copy.copy(self._run.weights.vector())

    @property
    def history(self) -> History:
        """The steps of the latest solve."""
        return self.journal.history

    @property
    def is_provisional(self) -> bool:
        """Whether the iterate is worse than the best so far, to which the search may return."""
        return self._run is not None and self._run.is_provisional

    is_away = is_provisional  # its released name

    def configure(self, handle: LineSearch, values: Mapping[str, Any]) -> None:
        """Adopt checked option values. Those that PETSc's own object keeps are passed on to it."""
        self._given.update(values)
        if "paper" in values and "max_it" not in self._given:
            values = {**values, "max_it": g_max_of(values["paper"])}
        settings, snes = dataclasses.replace(self.settings, **values), handle.snes()
        self.journal.configure(snes.comm, handle.prefix(), settings)
        self._forcing.configure(snes, settings)
        self.settings = settings
        handle.set_limits(values.get("minlambda"), values.get("max_it"))
        if "damping" in values:
            handle.set_damping(values["damping"])

    def new_run(self, solve: Solve, best: BestIterate) -> SearchRun:
        """Begin a run of this search, from the initial weights."""
        work, alpha = solve.work, solve.line_search.alpha()
        if alpha not in (None, self.settings.alpha):
            self.settings = dataclasses.replace(self.settings, alpha=alpha)
        if "max_it" in self._given:
            solve.most_reductions = self.settings.max_it
        weights = Weights(work, work.weights, "metric")
        if self.settings.view_weights:
            weights_view.check_vector(work.weights, self.settings.view_weights)
        self._run = SearchRun(self.settings, self.journal, weights, best, self._given)
        return self._run

    def report(self, snes: PETSc.SNES, has_stepped: bool) -> None:
        """End the latest run, of which only the weights are kept, and report on the solve."""
        if run := self._run:
            run.end()
        self.journal.end(snes, run.weights.vector if run and has_stepped else None)

    def apply(self, handle: LineSearch, snes: PETSc.SNES) -> None:
        """Take one step for one of PETSc's solvers: the callback of the shell line search."""
        solve, (x, f, y, point, residual) = self._solve, handle.vectors()
        if snes.getType() == "vinewtonrsls":
            c_bounds.leave_reduced_space(snes)
        # A solve that an exception ended was never closed, so the iteration number counts too.
        if solve is None or snes.getIterationNumber() == 0:
            solve = self._begin(snes, x, f, handle)
            self.new_run(solve, solve.best)
        solve.x, solve.f, solve.y, solve.point, solve.residual = x, f, y, point, residual
        solve.snes = snes
        try:
            self._step(solve, handle)
        except BaseException:
            solve.abandon()
            raise
        finally:
            del solve.snes  # or the SNES would keep itself alive

    def adopt(self, solve: Solve) -> None:
        """Have the end of the SNES's solve find `solve`, which goes on with it in our own loop."""
        if self._solve is None or not (
            solve.snes.getIterationNumber() or solve.snes.getStepFailures()
        ):
            self.journal.begin()
        ksp_failures.end_tolerance(solve.ksp)
        self._solve, self.has_ended = solve, False

    def move_guess(self, snes: PETSc.SNES) -> None:
        """Bring the start within the limits, before one of PETSc's solvers evaluates there."""
        x, f = snes.getSolution(), c_snes.residual_vector(snes)
        self._work = Workspace.of(snes, x, self._work)
        with suppress(InputError):  # the first step raises it, and can do so as itself
            Solve(snes, x, f, self._work).begin(LineSearch.of(snes), self.settings, may_move=True)

    def end_solve(self, snes: PETSc.SNES) -> None:
        """Leave a solve that has not met its tolerance at its best iterate, and report on it."""
        has_stepped, reason = self._solve is not None, snes.getConvergedReason()
        solve = self._solve or self._begin(
            snes, snes.getSolution(), c_snes.residual_vector(snes), LineSearch.of(snes)
        )
        self._solve, solve.snes = None, snes
        if not solve.is_plain:
            ksp_failures.end_tolerance(solve.ksp)
        if reason < 0 or reason == Reason.CONVERGED_ITS:
            if c_bounds.has_lost_iterate(snes):
                solve.work.saved_x.copy(solve.x)
            solve.restore_best()
            if reason < 0 and solve.type in ("newtonls", "python"):
                evaluator.revisit(solve)  # a failed linear solve may have differenced F
                tell_if_fatal(solve)
        elif has_stepped:
            tell_of_collapse(solve)
        self.report(snes, has_stepped)

    def _begin(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec, handle: LineSearch) -> Solve:
        self._solve, self._work = None, Workspace.of(snes, x, self._work)
        self.has_ended = False
        (solve := Solve(snes, x, f, self._work)).begin(handle, self.settings)
        self.journal.begin()
        self._solve = solve  # only now, as the limits may be refused
        return solve

    def _step(self, solve: Solve, handle: LineSearch) -> None:
        run, ksp = self._run, solve.ksp
        assert run is not None
        solve.begin_step()
        solve.krylov_steps, solve.linear_solves = ksp.getIterationNumber(), 1
        solve.fnorm = handle.norms()[1]
        if not solve.first_fnorm > 0:
            solve.first_fnorm = solve.fnorm
        if self.settings.forcing:
            self._forcing.note_step(solve.snes, solve.fnorm)
        if not solve.is_plain:
            ksp_failures.end_tolerance(solve.ksp)
            note_linear_solve(solve, ksp.getConvergedReason())
        if reason := run.step(solve):
            handle.set_reason(reason)
        elif not solve.is_plain:
            # A singular Jacobian at a provisional point must lead back, and not end the solve.
            if run.is_provisional and solve.type == "newtonls" and not _survives_solve(solve):
                run.retreat(solve)
                handle.set_norms(solve.xnorm, solve.fnorm, math.inf)
            evaluator.revisit(solve)
            if solve.linear_solves > 1:
                ksp.setIterationNumber(solve.krylov_steps)
        self.journal.record(solve)


def _survives_solve(solve: Solve) -> bool:
    """Have newtonls search even if its next linear solve fails, and tell whether it will."""
    if not solve.ksp.getErrorIfNotConverged():
        ksp_failures.tolerate(solve.snes)
        return True
    # The user has asked the KSP to raise, so we must try it first.
    solve.ksp.setOperators(*evaluator.compute_jacobian(solve, heeds_lag=True))
    return linear.solve(solve, solve.f.copy(solve.work.saved_f), solve.work.scratch, aside=True) > 0
