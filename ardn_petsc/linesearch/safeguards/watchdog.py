"""The watchdog technique of Chamberlain, Powell, Lemarechal and Pedersen (1982).

It is the one rule by which the norm may rise. When the search stagnates it takes a *relaxed* step,
one that does not pass. The iterates are then *provisional* until one is as good as the best before.
If none is for long, the search goes back.
"""

from __future__ import annotations

import math

from ..._capi.snes import DEFAULT_DIVERGENCE_TOLERANCE
from ...engine import rounding
from ...engine.progress import BestIterate, Front, Stagnation
from ...engine.solve import Solve, Trial
from ..settings import SearchSettings
from ..step import NewtonStep, Outcome

# Each failure doubles the next two, so that a solve which only needs time gets it.
_PATIENCE = 4  # stagnant steps before a relaxed one
_PROVISIONAL_STEPS = 10  # not counting those that head back at a good pace
_WHILE_LIMITED = 3  # times as many if the limits bind, since they set the pace
_GROWTHS = (2.0, 10.0, math.inf)  # of the norm in a relaxed step, after 0, 1 and 2 failures
_LITTLE = 0.01  # steps that gain more get there, and a relaxed one risks another root
_STUCK = 1e-5  # a step length that calls for no patience
_LENGTHENING = 1.5  # steps that grow so are working their own way out
_LEVELLING = 1.5  # a norm that rises by less from half the step to the whole is on a plateau
_SAME = 0.02  # a norm this near the best has only found its way back
_NEARER = 0.99  # a Newton step that shrinks so shows the root nearer, whatever the norm does
_NOTHING = 1e-4  # steps that gain no more end the solve, once no relaxed step is left to try


class Watchdog:
    """The judge of when one run may let the norm rise, and when it must go back to `best`."""

    def __init__(self, settings: SearchSettings, best: BestIterate, step: NewtonStep) -> None:
        self._settings, self._best, self._stagnation = settings, best, Stagnation(step.fnorm)
        self.is_provisional = False
        self._failures = self._provisional_steps = self._fruitless_steps = 0
        self._last, self._least_ynorm = (0.0, 0.0), 0.0  # a length and the norm of its Y
        self._front = Front()
        self._front.note(step.solve.f)

    @property
    def is_spent(self) -> bool:
        """Whether no relaxed step is left to try."""
        return self._failures >= len(_GROWTHS)

    def ceiling(self, step: NewtonStep) -> float:
        """The plain norm that a step may reach if the weighted merit accepts it."""
        # With bounds the merit leaves out rows, which the weights could trade the others against.
        may_rise = self.is_provisional and not step.solve.has_bounds
        return max(step.solve.ceiling(), step.fnorm) if may_rise else step.fnorm

    def trusts(self, step: NewtonStep, full: Trial) -> bool:
        """Whether to take a full step that the user's limits have made safe, whatever its norm."""
        may_relax = self._settings.escape and not self._failures
        ceiling = min(step.solve.ceiling(), DEFAULT_DIVERGENCE_TOLERANCE * step.solve.first_fnorm)
        return may_relax and bool(full.binding) and full.fnorm < ceiling

    def oversee(self, step: NewtonStep, monotone: Outcome, pace: float = 1.0) -> Outcome:
        """Take the monotone step, or a relaxed one, or go back to the best iterate, or give up.

        `pace` is the share of the usual gain that can be asked of a step.
        """
        trial = monotone.trial
        length, fnorm = (trial.length, trial.fnorm) if trial else (0.0, math.inf)
        (last_length, last_ynorm), self._last = self._last, (length, step.ynorm)
        is_lengthening = length > _LENGTHENING * last_length
        is_getting_on = is_lengthening or (0 < length < 1 and self._has_front_advanced(step))
        if self._stagnation.note(fnorm, counts=not is_getting_on):
            self._failures = 0
        elif step.has_run_out:
            pass
        elif self.is_provisional and self._has_failed(step, trial, is_lengthening):
            return self._go_back(step, monotone.reductions)
        elif not step.has_direction or step.is_tiny or is_getting_on:
            pass
        elif self.is_spent:
            gains_nothing = not self.is_provisional and fnorm > (1 - _NOTHING) * step.fnorm
            self._fruitless_steps = self._fruitless_steps + 1 if gains_nothing else 0
            if self._fruitless_steps > _PROVISIONAL_STEPS:
                step.say("The residual has all but stopped falling")
                return Outcome(None, monotone.reductions)
        elif self._is_due(step, length, fnorm, pace):
            # Where Y shrinks as the steps promise, it points at a root across a curved valley.
            is_trusted = step.ynorm < (1 - last_length / 2) * last_ynorm
            growth = _GROWTHS[self._failures - is_trusted]
            return self._take(step, self._relax(step, monotone, growth))
        return self._take(step, monotone)

    def retreat(self, solve: Solve) -> None:
        """Put the solve at the best iterate, outside any search."""
        self._note_failure()
        self.is_provisional = False
        solve.jump_to(self._best.point)

    def _has_front_advanced(self, step: NewtonStep) -> bool:
        return step.trials[-1].finite and self._front.has_advanced(step.solve.residual)

    def _is_due(self, step: NewtonStep, length: float, fnorm: float, pace: float) -> bool:
        settings = self._settings
        is_short = length <= settings.contraction ** (step.lengths.g_max - 1)
        is_slow = self._stagnation.steps >= _PATIENCE << self._failures
        has_waited = self.is_provisional or (is_slow and fnorm > (1 - pace * _LITTLE) * step.fnorm)
        return (
            settings.escape
            and step.solve.is_newtons
            and (length < _STUCK or (is_short and has_waited))
            and not rounding.is_rounding(step.solve, step.solve.x, step.fnorm)
        )

    def _relax(self, step: NewtonStep, monotone: Outcome, growth: float) -> Outcome:
        """Take the longest step that raises the norm by no more than the factor `growth`."""
        solve, (cut, reductions, _) = step.solve, monotone
        solve.fixed_rows.spare(solve, solve.y)
        ceiling = min(step.solve.ceiling(), growth * step.fnorm)
        tried = {trial.length: trial for trial in step.trials if trial.is_on_line}
        length = step.lengths.first
        allowed = length * self._settings.contraction**step.lengths.most_reductions
        while length > max(2 * cut.length if cut else allowed, step.shortest):
            trial = tried.get(length) or step.try_length(length)
            length /= 2
            if trial.finite and trial.fnorm <= ceiling:
                half = tried.get(length) or step.try_length(length)
                if trial.fnorm - step.fnorm <= _LEVELLING * (half.fnorm - step.fnorm):
                    break  # unknowns that are flung onto a plateau have no way back
                return Outcome(trial, reductions, forced=True)
        if not self.is_provisional:
            self._note_failure()
        return monotone

    def _take(self, step: NewtonStep, outcome: Outcome) -> Outcome:
        if outcome.trial is None:
            return outcome
        if not self.is_provisional and outcome.trial.fnorm > step.fnorm:
            self._best.offer(step.solve.x, step.fnorm)
            self.is_provisional, self._provisional_steps = True, 0
            self._least_ynorm = step.ynorm
        elif outcome.trial.fnorm <= self._best.fnorm:
            self.is_provisional = False
        return outcome

    def _has_failed(self, step: NewtonStep, trial: Trial | None, is_lengthening: bool) -> bool:
        if trial is None or step.is_tiny:
            return True
        best, falls = self._best.fnorm, trial.fnorm < step.fnorm
        if falls and abs(trial.fnorm - best) < _SAME * best:
            return True
        heads_back = Stagnation(step.fnorm).note(trial.fnorm) or (falls and is_lengthening)
        heads_back |= step.ynorm < _NEARER * self._least_ynorm
        self._least_ynorm = min(self._least_ynorm, step.ynorm)
        self._provisional_steps += not (heads_back or trial.fnorm <= best)
        most = _PROVISIONAL_STEPS << self._failures
        return self._provisional_steps > most * (_WHILE_LIMITED if trial.binding else 1)

    def _go_back(self, step: NewtonStep, reductions: int) -> Outcome:
        step.say("The rise has not paid; going back to the best iterate")
        self._note_failure()
        point = self._best.point.copy(step.solve.work.off_line(0))
        trial = step.try_point(point)
        self.is_provisional = not (trial.finite and point.equal(self._best.point))
        return Outcome(trial if trial.finite else None, reductions, forced=True)

    def _note_failure(self) -> None:
        self._failures += 1
        self._stagnation.steps = 0
