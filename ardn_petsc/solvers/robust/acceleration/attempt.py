"""One accelerated solve: a prediction, and then steps that each get the most from one Jacobian.

The first step may use the Jacobian of an earlier solve.
"""

from __future__ import annotations

import math
from typing import NoReturn

from petsc4py import PETSc

from ....diagnostics.history.journal import Journal
from ....engine import evaluator, rounding
from ....engine.side_effects import SideEffect, confinement
from ....engine.solve import PLAIN_STEPS, Solve, Stuck, Trial
from ....reductions import dot
from ...loop import count_step
from . import guards
from .chord import Chord
from .predictor import Predictor
from .renewal import KeptJacobian

_HALF = 0.5  # a norm that falls by less has made no headway
_HARMLESS = 1e-3  # a prediction that cuts it so far overshoots less than Newton's steps would
_RESCALE = 0.1  # another scale is tried if it would leave less of the square of the norm
_FIRST_GAIN, _LEAST_GAIN = 1e-2, 0.25  # the factors by which a correction is expected to cut F
_MARGIN = 0.3  # on the tolerance of a linear solve, whose norm may be the preconditioned one


class Attempt:
    """The accelerated course of one solve. All its methods are collective."""

    def __init__(
        self, solve: Solve, journal: Journal, predictor: Predictor, jacobian: KeptJacobian
    ) -> None:
        self._solve, self._journal = solve, journal
        self._predictor, self._jacobian = predictor, jacobian
        self._goal, self._trials = solve.goal(), 0
        self._positive = guards.positive_rows(solve)
        self._is_wary = True  # of a residual with memory
        self._has_leapt = False  # by a prediction or an old Jacobian, so Newton's way is unknown

    def predict(self) -> bool:
        """Move to the predicted point if the residual is much smaller there, and tell if so."""
        solve, move = self._solve, self._solve.y
        if not self._predictor.predict(move):
            return False
        solve.fixed_rows.spare(solve, move)
        trial = self._try(move)
        self._is_wary = not trial.fnorm <= _HARMLESS * solve.fnorm
        if scale := self._better_scale(trial):
            move.scale(scale)
            trial = self._try(move)
        self._has_leapt = is_better = trial.fnorm < _HALF * solve.fnorm
        solve.tell(f"{'Using' if is_better else 'Rejecting'} a prediction, gnorm {trial.fnorm:e}")
        if is_better:
            solve.accept(trial)
        return is_better

    def converge(self) -> NoReturn:
        """Raise `Finished` at the end of the solve, or `Stuck` at any trouble."""
        solve, jacobian = self._solve, self._jacobian
        if jacobian.begin_solve(solve) and self._is_on_branch():
            self._has_leapt |= self._step(is_new=False)
        # The last step that the SNES allows could end the solve as a failure.
        for _ in range(min(PLAIN_STEPS, solve.snes.max_it - 2)):
            solve.linearise()
            jacobian.adopt(solve)
            if not self._is_on_branch():
                raise Stuck("it may have left the branch")
            if not self._step(is_new=True):
                raise Stuck("a full step has failed")
        raise Stuck("it takes too many steps")

    def _better_scale(self, trial: Trial) -> float | None:
        """Return a secant's factor for the prediction, if it pays, as for a new step length."""
        solve, change = self._solve, self._solve.work.probe
        if not trial.finite or solve.has_bounds:
            return None
        change.waxpy(-1.0, solve.residual, solve.f)
        square, overlap = solve.consensus.reduce(dot(change, change), dot(change, solve.residual))
        is_worthwhile = overlap * overlap > (1 - _RESCALE) * square * trial.fnorm * trial.fnorm
        return 1 + overlap / square if is_worthwhile and square else None

    def _is_on_branch(self) -> bool:
        return not self._has_leapt or guards.leads_back(self._solve, self._predictor.first_residual)

    def _step(self, is_new: bool) -> bool:
        """Correct X for as long as that pays with this Jacobian, and tell whether X has moved."""
        solve, jacobian, goal, chord = self._solve, self._jacobian, self._goal, Chord(self._solve)
        best, fnorm, gain = None, solve.fnorm or math.inf, _FIRST_GAIN
        unrest, is_tiny = math.inf, False
        # Solve no further than a correction can gain, or than the tolerance needs.
        while step := chord.next_step(_MARGIN * min(max(gain, goal / fnorm), _LEAST_GAIN)):
            trial = self._try(step, may_cross_zero=is_new)
            jacobian.note_correction()
            gain = trial.fnorm / fnorm
            is_tiny = self._is_tiny(trial, chord.size, is_new and best is None, gain)
            if is_tiny or trial.fnorm <= goal:
                before, unrest = unrest, guards.unrest(solve, chord.correction)
                goes_on = 1 < unrest < _HALF * before
            elif gain < 1:
                goes_on = jacobian.reaches(solve, gain, goal / trial.fnorm)
            else:
                break
            best, fnorm = trial, trial.fnorm or math.inf
            if not goes_on or trial.binding or not jacobian.is_intact(solve):
                break
        solve.tell(f"Corrections with {'a new' if is_new else 'the kept'} Jacobian: {chord.count}")
        if best is None:
            return False
        is_tiny &= unrest <= 1
        solve.accept(best, is_newtons=is_tiny, ynorm=is_tiny * chord.size)
        if unrest <= 1 or solve.fnorm > goal:  # or the SNES's test would end the solve too soon
            solve.previous_fnorm = solve.snes.getFunctionNorm()
            count_step(solve, self._journal)
            self._goal = goal if solve.fnorm > goal else 0.0  # the program's own test wants more
        return True

    def _is_tiny(self, trial: Trial, size: float, is_newtons: bool, gain: float) -> bool:
        """Tell whether a correction of this `size` may end the solve by ``-snes_stol``.

        Unless it is Newton's step, it must have stalled at the level of rounding, far below the
        first residual: a Jacobian that is much too large makes every correction small.
        """
        solve = self._solve
        if not (trial.finite and size < solve.snes.stol * trial.xnorm):
            return False
        has_stalled = gain > _HALF and trial.fnorm <= rounding.NEARLY_SOLVED * solve.first_fnorm
        return is_newtons or (has_stalled and rounding.is_rounding(solve, solve.x, trial.fnorm))

    def _try(self, step: PETSc.Vec, may_cross_zero: bool = False) -> Trial:
        """Try X - `step`. The first trial is followed by tests of what the residual does."""
        solve = self._solve
        if self._trials and self._is_wary:
            evaluator.check_memory(solve)
        if solve.side_effects - {SideEffect.CHANGES_MATRIX}:
            raise Stuck(confinement(solve))
        if not may_cross_zero:
            guards.keep_positive(solve, step, self._positive)
        trial, self._trials = solve.trial(step), self._trials + 1
        if self._trials == 1 and trial.finite and guards.moves_fixed_rows(solve, step):
            raise Stuck("other rows are fixed than before")
        return trial
