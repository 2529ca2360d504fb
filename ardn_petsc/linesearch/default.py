"""The default search in a solve that has trouble: Algorithm 2, with the devices that help it."""

from __future__ import annotations

import math

from .._capi.linesearch import QUADRATIC
from ..diagnostics.history.journal import NoteFullStep
from ..engine import evaluator
from ..engine.progress import BestIterate, pace_at_front
from ..engine.side_effects import SideEffect, notify
from .acceleration.extension import extend, is_creeping
from .acceleration.reuse import can_reuse
from .acceleration.simplified_newton import correct, is_correctable
from .merit import Merit, plain_merit, weighted_merit, with_true_slope
from .safeguards.backtracking import backtrack, interpolate
from .safeguards.kink import approach_kink, is_before_kink
from .safeguards.newton_path import NewtonPath, is_parabolic
from .safeguards.signs import stop_short_of_zero
from .safeguards.watchdog import Watchdog
from .settings import SearchSettings
from .step import LastStep, NewtonStep, Outcome
from .weights import Weights

# History wakes where the unknowns have not been before. A test in every step costs 7% more work.
_FURTHER = 1.1


class DefaultSearch:
    """Try the full step, then improve it or backtrack. One is made at a run's first trouble.

    `pace` is the share of the usual progress that can be asked, going by what has cut the steps.
    """

    pace = 1.0
    _fronts = 0  # the steps that were cut by a front or a kink, less those cut by a mere bend

    def __init__(
        self, settings: SearchSettings, weights: Weights, best: BestIterate, step: NewtonStep
    ) -> None:
        self._settings, self._weights = settings, weights
        self._travelled = self._tested_reach = 0.0
        self._path = NewtonPath()
        self.watchdog = Watchdog(settings, best, step)

    def search(self, step: NewtonStep, last: LastStep | None, note: NoteFullStep) -> Outcome:
        """Find the point to move to. The full step may have been tried already."""
        solve, settings = step.solve, self._settings
        if not step.has_direction:
            return self.watchdog.oversee(step, Outcome(None))

        self._path.note(step)

        # Try the full step on the plain norm, as bt does.
        self._travelled, was_plain = self._travelled + (last.move if last else 0), bool(step.trials)
        evaluator.note_reference(solve)
        if settings.reuse and solve.reference_fnorm is None and evaluator.may_test_memory(solve):
            _note_midpoint(step)
        plain = plain_merit(step, settings.alpha)
        metric = self._weights.metric(solve) if self._weights.differ else None  # for the history
        full = step.trials[0] if was_plain else step.try_length(step.lengths.first, metric)
        if not step.trials:  # -snes_max_funcs has left no evaluation
            return Outcome(None)
        note(solve, self._weights.vector)
        passes = settings.full_step and plain.descends(full)
        corrects = is_correctable(step, full, settings)
        extends = settings.extension and is_creeping(step, full, last)

        # Only a pure function may be evaluated where bt would not go.
        reach = self._travelled + step.ynorm
        if (corrects or extends or not passes) and reach > _FURTHER * self._tested_reach:
            evaluator.check_memory(solve, with_reference=not was_plain)  # or X has been tested
            self._tested_reach = 0.0 if solve.reference_fnorm is None else reach
        if SideEffect.REWRITES_ARGUMENT in solve.side_effects:
            return interpolate(step, Merit(math.inf, settings.alpha), full)
        if SideEffect.MEMORY in solve.side_effects:
            return interpolate(step, with_true_slope(step, None, settings.alpha), full)

        # Get more from a step that passes, and cut one that does not.
        if passes and extends:
            full = extend(step, full)
        if passes and corrects and full.length == 1:
            full = correct(step, full)
        if not passes and self.watchdog.trusts(step, full):
            return self.watchdog.oversee(step, Outcome(full, forced=True))
        outcome = Outcome(full) if passes else self._cut(step, plain, last)
        return self.watchdog.oversee(step, outcome, self.pace)

    def _cut(self, step: NewtonStep, plain: Merit, last: LastStep | None) -> Outcome:
        """Backtrack on the weighted merit, and then make the best of the length that passes."""
        settings = self._settings
        if step.solve.line_search.order() == QUADRATIC:
            notify(step.solve, "the order of the line search is ignored: nothing is interpolated")
        metric = self._weights.metric(step.solve, settings.row_scaling)
        merit, full = weighted_merit(step, plain, metric)
        merit = merit._replace(ceiling=self.watchdog.ceiling(step))
        expected = (last.reductions if last else 0) if self._may_skip(step) else None
        outcome, failed = backtrack(step, merit, full, settings.contraction, expected)
        cut, reductions, _ = outcome
        if cut is None or not failed or step.is_last_allowed(cut, reductions):
            return outcome
        self._fronts += -1 if is_parabolic(merit, *(*failed, cut)[:2]) else 1
        self.pace = pace_at_front(step.solve.x.getSize()) if self._fronts > 0 else 1.0
        if settings.refinement and is_before_kink(merit, cut, failed[-1]):
            return Outcome(approach_kink(step, merit, cut, failed), reductions)
        if shorter := stop_short_of_zero(step, merit, cut):
            return Outcome(shorter, reductions + 1)
        if settings.correction_test and can_reuse(step, settings):
            cut = self._path.follow(step, merit, cut, failed)
        return Outcome(cut, reductions)

    def _may_skip(self, step: NewtonStep) -> bool:
        """Tell whether lengths may be skipped, which misses one that passes between two that fail.

        Bounds make such lengths common. For a search that is spent, they are the last hope.
        """
        is_free = step.lengths.most_reductions == math.inf and not step.solve.has_bounds
        return self._settings.skipping and is_free and not self.watchdog.is_spent


def _note_midpoint(step: NewtonStep) -> None:
    """Make the midpoint of a first step the reference, since X itself may show no memory."""
    solve, work = step.solve, step.solve.work
    solve.place(solve.y, step.lengths.first / 2)
    solve.point.copy(work.reference)
    _, fnorm, _ = evaluator.evaluate(solve, work.reference, work.product, is_bts=True)
    solve.reference_fnorm = fnorm if fnorm < math.inf else None
