"""One run of the search, and the course of each of its steps."""

from __future__ import annotations

import math
from collections.abc import Set

from .._capi import ksp as c_ksp
from .._capi.linesearch import BT_SCALES_DIRECTION, Reason
from ..diagnostics.history.journal import Journal
from ..engine import checks, evaluator
from ..engine.progress import BestIterate
from ..engine.solve import PLAIN_STEPS, Solve, Stuck, Trial
from ..reductions import norm
from . import plain
from .default import DefaultSearch
from .objective import Objective, search_on_objective
from .outcome import stay
from .paper import search_as_printed
from .settings import SearchSettings, g_max_of
from .step import LastStep, Lengths, NewtonStep, Outcome
from .weights import Weights


class SearchRun:
    """The search from one starting point on. It begins with the initial weights.

    `given` names the settings that the user gave, if this is the SNES's own search; any other has
    the default limits on lambda. The watchdog keeps the point to go back to in `best`.
    """

    _last: LastStep | None = None
    _default: DefaultSearch | None = None
    _objective: Objective | None = None
    _max_step = 0.0  # the norm of Y up to which a plain step is simple

    def __init__(
        self,
        settings: SearchSettings,
        journal: Journal,
        weights: Weights,
        best: BestIterate,
        given: Set[str] | None = None,
    ) -> None:
        self.settings, self.weights, self.best = settings, weights, best
        self._journal, self._given = journal, given
        weights.reset(settings.initial_weight)

    @property
    def is_provisional(self) -> bool:
        """Whether the iterate is worse than the best so far, to which the search may return."""
        return self._default is not None and self._default.watchdog.is_provisional

    @property
    def pace(self) -> float:
        """The share of the usual progress that can be asked of its steps."""
        return 1.0 if self._default is None else self._default.pace

    def end(self) -> None:
        """Give up the point to go back to, as the solve is over."""
        self._default = None

    def retreat(self, solve: Solve) -> None:
        """Go back to the best iterate from a provisional one, between steps."""
        assert self._default is not None
        self._default.watchdog.retreat(solve)

    def step(self, solve: Solve) -> Reason:
        """Search along Y, move the solve, and give the line search its norms. Tell how it ended."""
        settings, full = self.settings, None
        if solve.is_plain and self._last is None:
            self._begin(solve)
        if solve.is_plain and solve.snes.getIterationNumber() >= PLAIN_STEPS:
            solve.leave_plain_path()
        if solve.is_plain and self._max_step:
            full = plain.take_simple_step(solve, settings.alpha, self._max_step)
            if full and solve.length:
                self.weights.decay(settings, solve.previous_fnorm, self._last)
                return self._conclude(solve, full, 0, solve.length * solve.ynorm)
        step = self._open(solve)
        step.trials += [full] if full else []
        outcome = plain.try_full_step(step, settings.alpha) if solve.is_plain else None
        trial, reductions, forced = self._accept(step, outcome or self._search(step))
        if trial is None:
            self._last = LastStep(step.fnorm, reductions, 0.0)
            return stay(step)
        if solve.line_search.is_monitored():
            first = step.lengths.first
            kind = "reduced" if trial.length < first else "full"
            kind = "forced" if forced else "extended" if trial.length > first else kind
            step.say(
                f"Using {kind} step: fnorm {step.fnorm:.12e} gnorm {trial.fnorm:.12e} "
                f"lambda={trial.length:e}"
            )
        move = trial.length * step.ynorm if step.has_direction else 0.0
        return self._conclude(solve, trial, reductions, move)

    def _begin(self, solve: Solve) -> None:
        settings = self.settings
        if settings.acts_at_once:
            solve.leave_plain_path()
        elif self._given is not None and settings.is_simple and plain.is_simple(solve):
            _, _, max_step, longest = solve.line_search.limits()
            self._max_step = max_step if longest == math.inf else 0.0

    def _conclude(self, solve: Solve, trial: Trial, reductions: int, move: float) -> Reason:
        self._last = LastStep(solve.previous_fnorm, reductions, move)
        solve.reductions, solve.weights = reductions, self.weights.vector
        solve.merit = self.weights.merit_at(solve, trial)
        solve.line_search.set_norms(solve.xnorm, solve.fnorm, solve.ynorm)
        return Reason.SUCCEEDED

    def _open(self, solve: Solve) -> NewtonStep:
        """Run the user's pre-check, measure Y, and update the weights."""
        y, lengths, reason = solve.y, self._lengths(solve), solve.ksp.getConvergedReason()
        is_usable = not solve.is_newtons or c_ksp.leaves_a_direction(reason)
        if not solve.is_plain:
            if self.is_provisional and not is_usable:
                c_ksp.recover(solve.ksp)
            elif self.is_provisional or (reason < 0 and not self.settings.paper):
                solve.fixed_rows.spare(solve, y)  # bt would not have searched along this Y
            if solve.is_newtons and not solve.hides_rows and c_ksp.scales_system(solve.ksp):
                evaluator.evaluate(solve, solve.x, solve.f)  # the solve has left F scaled
            solve.fixed_rows.note(solve.f)
        if solve.has_pre_check:
            checks.pre_check(solve, y)
        if lengths.max_step < math.inf:
            solve.consensus.reduce()
            y.scale(lengths.max_step / max(y.norm(), lengths.max_step))
        ynorm, *sizes = solve.consensus.reduce(norm(y), *self.weights.sizes(solve, self.settings))
        step = NewtonStep(solve, lengths, ynorm if is_usable else math.inf)
        if step.has_direction:
            self.weights.adapt(step, self.settings, self._last, *sizes)
        return step

    def _lengths(self, solve: Solve) -> Lengths:
        settings, handle = self.settings, solve.line_search
        if self._given is None:
            limits = SearchSettings.minlambda, math.inf, math.inf, g_max_of(settings.paper)
            return Lengths(1.0, *limits, solve.most_reductions)
        least, g_max, max_step, longest = handle.limits()
        longest = min(longest, settings.maxlambda)
        first = min(handle.damping(), longest)
        if settings.keeplambda:  # a length that could never grow again would end in a crawl
            first = min(first, handle.length() / (1 if settings.paper else settings.contraction))
        most = solve.most_reductions if g_max == settings.max_it else g_max  # or it was set in C
        return Lengths(first, least, longest, max_step, g_max, most)

    def _search(self, step: NewtonStep) -> Outcome:
        settings, note = self.settings, self._journal.note_full_step
        self._objective = self._objective or Objective()
        if not settings.paper and not self._objective.is_real(step.solve):
            self._default = self._default or DefaultSearch(settings, self.weights, self.best, step)
            return self._default.search(step, self._last, note)
        if not step.has_direction:
            return Outcome(None)
        if not settings.paper:
            return search_on_objective(step, settings)
        minlambda = step.lengths.least if "minlambda" in (self._given or ()) else 0.0
        return search_as_printed(step, self.weights, settings, minlambda, note)

    def _accept(self, step: NewtonStep, outcome: Outcome) -> Outcome:
        """Take the trial, and step back for as long as the post-check leaves it not finite."""
        (trial, reductions, forced), is_paper = outcome, self.settings.paper
        # The paper's steps are fixed for good, and a check or the KSP's next guess may depend on Y.
        scales_y = BT_SCALES_DIRECTION and not is_paper
        while trial is not None:
            is_whole = trial.length >= step.lengths.first and not (forced or self.is_provisional)
            # That nothing passes is how rounding shows in the paper's search.
            is_whole |= forced and is_paper and all(each.finite for each in step.trials)
            ynorm = step.ynorm if step.has_direction else 0.0
            try:
                if trial.fnorm < math.inf:
                    trial = step.solve.accept(trial, is_whole, ynorm, scales_y)
                    break
            except Stuck:
                step.solve.leave_plain_path()
            length, reductions = trial.length * self.settings.contraction, reductions + 1
            trial = step.try_length(length) if length > step.lengths.least else None
        return Outcome(trial, reductions, forced)
