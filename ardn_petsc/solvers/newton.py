"""Newton's method with a line search, step for step as in newtonls."""

from __future__ import annotations

import dataclasses
import math

from .._capi import ksp as c_ksp
from .._capi import snes as c_snes
from .._capi.linesearch import FULL_STEPS, fatal_reason
from .._capi.linesearch import Reason as SearchReason
from .._capi.mat import has_transpose
from .._capi.settings import SNES_RAISES, temporarily
from .._capi.snes_fields import add, snes_fields
from ..diagnostics.history.journal import Journal
from ..engine import bounds, evaluator, linear
from ..engine.error_test import may_mend
from ..engine.progress import BestIterate
from ..engine.solve import Finished, Reason, Solve, Stuck
from ..linesearch.run import SearchRun
from ..linesearch.search import ARDNSearch
from ..linesearch.settings import SearchSettings
from ..linesearch.weights import Weights
from .loop import count_step, reconsider
from .stage import Stage

_FLAT = 1e-4  # the slope of ||F|| below which newtonls reports a local minimum


class Newton(Stage):
    """Newton's method with the SNES's own line search, which is ours if there is a `search`.

    Given `settings`, it runs our search with those instead. One that `is_lenient` has other methods
    behind it, and searches along what an unconverged Krylov solve leaves, where newtonls stops.
    """

    name, may_crawl = "newton", True
    run: SearchRun | None = None

    def __init__(
        self,
        solve: Solve,
        journal: Journal,
        search: ARDNSearch | None = None,
        settings: SearchSettings | None = None,
        is_lenient: bool = True,
    ) -> None:
        self.solve, self._journal, self._is_lenient = solve, journal, is_lenient
        self._search, self._settings = search, settings
        self._weights: Weights | None = None
        self.is_stock = search is None and settings is None
        self.is_undamped = self.is_stock and solve.line_search.type() in FULL_STEPS

    @classmethod
    def of_user(
        cls,
        solve: Solve,
        journal: Journal,
        search: ARDNSearch | None,
        settings: SearchSettings,
        is_lenient: bool = False,
        has_failed: bool = False,
    ) -> Newton:
        """Begin with the SNES's own line search, unless that `has_failed` or would break limits."""
        if search is None and (has_failed or solve.has_bounds or solve.limits):
            # Only RobustNewton's turns would lead back from a provisional point.
            settings = settings if is_lenient else dataclasses.replace(settings, escape=False)
            newton = cls(solve, journal, None, settings, is_lenient)
        else:
            newton = cls(solve, journal, search, None, is_lenient)
        newton.reset()
        return newton

    def reset(self) -> None:
        """Begin a run of our search from the initial weights."""
        solve, work = self.solve, self.solve.work
        # Beside other methods, the point that the search goes back to need not be the solve's best.
        best = BestIterate(work, self.run.best.point if self.run else None)
        best = best if self._is_lenient else solve.best
        if self._search is not None:
            self.run = self._search.new_run(solve, best)
        elif self._settings is not None:
            self._weights = self._weights or Weights(work, solve.new_vector())
            self.run = SearchRun(self._settings, self._journal, self._weights, best)

    def step(self) -> bool:
        """Take a step, and return whether it was a full one."""
        solve, snes = self.solve, self.solve.snes
        solve.linearise()
        reason = linear.run(solve, solve.ksp, bounds.right_side(solve), solve.y)
        if reason < 0:
            self._note_linear_failure(reason)
        if not solve.follows_newtonls:  # only the run that it would make is taken at its word
            solve.fixed_rows.spare(solve, solve.y)
        if solve.has_active_set:
            bounds.restrict(solve, solve.y)
        failure = self._search_stock() if self.run is None else self._search_ours(self.run)
        if snes.getConvergedReason():
            raise Finished
        if failure:
            self._note_failed_search(failure, reason)
        if solve.is_plain or self._settings is not None:
            return solve.is_plain or solve.length >= 1
        return solve.length >= solve.line_search.damping()

    def expected_pace(self) -> float:
        """Return that of our search. At a front, only its watchdog limits a rise of the norm."""
        if self.run is None or self.run.pace == 1:
            return 1.0
        return 0.0 if self.run.is_provisional else self.run.pace

    def iterate(self) -> None:
        """Take and count steps, until `Finished` or `Stuck` ends them as newtonls would."""
        while True:
            try:
                self.step()
            except Stuck as stuck:
                if not (self.solve.is_tested and may_mend(self.solve, stuck.reason)):
                    raise
                if self.is_stock:
                    self.solve.jump_to(self.solve.x)  # F may be that of the last trial
                reconsider(self.solve, self._journal, stuck.reason)
            else:
                count_step(self.solve, self._journal)

    def _search_ours(self, run: SearchRun) -> int:
        solve = self.solve
        if not solve.has_post_check:
            return run.step(solve)
        solve.line_search.set_reason(SearchReason.SUCCEEDED)  # the check may report a failure
        return run.step(solve) or solve.line_search.reason()

    def _search_stock(self) -> int:
        solve, snes, line_search = self.solve, self.solve.snes, self.solve.line_search
        if self._is_lenient:
            solve.best.offer(solve.x, solve.fnorm)
            evaluator.note_reference(solve)
        # PETSc's own searches would raise at a NaN, before another method has had its turn.
        with temporarily((snes, SNES_RAISES, False)):
            line_search.apply(solve.x, solve.f, solve.fnorm, solve.y)
        failure, (xnorm, fnorm, ynorm) = line_search.reason(), line_search.norms()
        if not (self._is_lenient and failure):
            solve.evaluations_at_iterate = evaluator.count(solve)
        if snes.getConvergedReason() > 0 and (solve.is_tested or not solve.follows_newtonls):
            c_snes.set_reason(snes, Reason.ITERATING)  # cp takes a direction of zero for a root
            raise Stuck("the line search has no direction")
        if snes.getConvergedReason():
            raise Finished
        self._require_finite(fnorm + xnorm if self._is_lenient else fnorm)
        has_risen = fnorm >= solve.fnorm and line_search.type() != "bt"  # for bt, by a post-check
        length = line_search.length()
        solve.note_move(xnorm, fnorm, ynorm if self._is_lenient else math.inf, length, True)
        if not self._is_lenient:
            solve.ynorm = ynorm
        elif has_risen or length < line_search.damping() or not solve.is_plain:
            solve.leave_plain_path()
            solve.fixed_rows.note(solve.f)
        return failure

    def _require_finite(self, norm: float) -> None:
        if not math.isfinite(norm):
            self.solve.fnorm = math.inf
            raise Stuck("the residual is not finite", c_snes.non_finite_reason(self.solve.snes))

    def _note_linear_failure(self, reason: int) -> None:
        solve, snes = self.solve, self.solve.snes
        if reason == c_ksp.NOT_FINITE:
            if c_snes.non_finite_reason(snes) == Reason.DIVERGED_FUNCTION_DOMAIN:
                raise Stuck("a product left the domain", Reason.DIVERGED_FUNCTION_DOMAIN)
            raise Stuck("the linear solve is not finite", Reason.DIVERGED_LINEAR_SOLVE)
        add(snes_fields().linear_failures, snes, 1)
        goes_on = snes.getKSPFailures() < snes.getMaxKSPFailures()
        if self._is_lenient:
            if not goes_on:
                solve.leave_plain_path()
                solve.follows_newtonls = False
            goes_on = c_ksp.leaves_a_direction(reason) or bool(self.run and self.run.is_provisional)
        if not goes_on:
            raise Stuck("the linear solve failed", Reason.DIVERGED_LINEAR_SOLVE)

    def _note_failed_search(self, failure: int, linear_reason: int) -> None:
        solve, snes = self.solve, self.solve.snes
        self._require_finite(solve.line_search.norms()[1])
        if snes.getTolerances()[2] * solve.xnorm > solve.ynorm:
            solve.length = 0.0
            reconsider(solve, self._journal, Reason.CONVERGED_SNORM_RELATIVE)
        if not (reason := fatal_reason(failure)):
            add(snes_fields().step_failures, snes, 1)
            if snes.getStepFailures() < snes.getMaxStepFailures():
                return
            reason = Reason.DIVERGED_LINE_SEARCH
            if self._is_lenient and linear_reason < 0:
                reason = Reason.DIVERGED_LINEAR_SOLVE
            elif not self._is_lenient and self._is_flat():
                reason = Reason.DIVERGED_LOCAL_MIN
        solve.length = 0.0
        raise Stuck("the line search failed", reason)

    def _is_flat(self) -> bool:
        solve, probe, product = self.solve, self.solve.work.probe, self.solve.work.product
        if c_snes.has_objective(solve.snes) or solve.has_bounds:
            return False
        if has_transpose(jacobian := c_snes.jacobians(solve.snes)[0]):
            solve.consensus.run(jacobian.multTranspose, solve.f, product)
            return bool(solve.consensus.norm(product) < _FLAT * solve.fnorm)
        probe.setRandom()
        solve.consensus.together(jacobian.mult, probe, product)
        return bool(abs(solve.f.dot(product)) < _FLAT * solve.fnorm * probe.norm())
