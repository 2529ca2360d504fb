"""One Newton step of a search: its direction, the user's limits on it, and the points tried."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

from petsc4py import PETSc

from .._capi import snes as c_snes
from ..engine import rounding
from ..engine.solve import Solve, Trial

_HUGE_STEP = 1e8  # minlambda counts from a step of this norm at most, as it did for bt before 3.24
_EVENT = PETSc.Log.Event("ARDNTrial")


class Lengths(NamedTuple):
    """The limits on the step length, lambda."""

    first: float
    least: float
    longest: float
    max_step: float  # of the norm of Y
    g_max: int
    most_reductions: float  # g_max if the user has given it, or else infinite


class LastStep(NamedTuple):
    """What the step before came to."""

    fnorm: float  # before it
    reductions: int
    move: float  # its norm


class Outcome(NamedTuple):
    """What a search comes to: the trial to take, or None. A `forced` one did not pass."""

    trial: Trial | None
    reductions: int = 0
    forced: bool = False


class NewtonStep:
    """The search along the solve's Y, with the `trials` so far.

    `ynorm` is infinite if the linear solve has left no direction.
    Once ``-snes_max_funcs`` leaves no more than the way back, every trial comes out infinite.
    """

    has_run_out = has_met_limits = False

    def __init__(self, solve: Solve, lengths: Lengths, ynorm: float) -> None:
        self.solve, self.lengths, self.fnorm, self.ynorm = solve, lengths, solve.fnorm, ynorm
        self.has_direction = 0 < ynorm < math.inf
        self.say = solve.line_search.say
        self.trials: list[Trial] = []

    @property
    def shortest(self) -> float:
        """The length at which to give up."""
        return self.lengths.least * min(1.0, _HUGE_STEP / self.ynorm)

    @cached_property
    def least_move(self) -> float:
        """The norm below which a step passes ``-snes_stol``."""
        return float(self.solve.snes.getTolerances()[2] * self.solve.x.norm())

    @cached_property
    def is_tiny(self) -> bool:
        """Whether Y is below ``-snes_stol``, and F so small that noise may be all that is left."""
        return self.ynorm < self.least_move and rounding.is_negligible(self.solve)

    @cached_property
    def is_noise(self) -> bool:
        """Whether Y is below ``-snes_stol``, and F is all rounding error."""
        return self.is_tiny and rounding.is_rounding(self.solve, self.solve.x, self.fnorm)

    def try_length(self, length: float, metric: PETSc.Vec | None = None) -> Trial:
        """Try X - `length` Y."""
        if not self.can_evaluate():
            return Trial(length)
        refusals = self.solve.refusals
        with _EVENT:
            return self._note(self.solve.trial_on_line(length, metric), refusals)

    def try_point(
        self, point: PETSc.Vec, length: float = 1.0, metric: PETSc.Vec | None = None
    ) -> Trial:
        """Try a point off the line, which counts as a step of this `length`."""
        if not self.can_evaluate():
            return Trial(length)
        refusals = self.solve.refusals
        with _EVENT:
            return self._note(self.solve.trial_at(point, length, metric), refusals)

    def can_evaluate(self) -> bool:
        """Tell whether the budget allows another trial."""
        self.has_run_out |= c_snes.evaluations_left(self.solve.snes) < (2 if self.trials else 1)
        return not self.has_run_out

    def is_exhausted(self, trial: Trial) -> bool:
        """Tell whether no length shorter than that of this failed trial is worth trying."""
        return trial.length <= self.shortest or (trial.finite and self.is_noise)

    def is_last_allowed(self, trial: Trial, reductions: int) -> bool:
        """Tell whether the user's limit on reductions ends the search. As for bt, NaN does not."""
        return trial.finite and reductions >= self.lengths.most_reductions

    def _note(self, trial: Trial, refusals: int) -> Trial:
        self.trials.append(trial)
        if trial.binding:
            self.say(f"Limits bind in {trial.binding}")
        if self.solve.refusals > refusals:
            self.has_met_limits = True
            self.say(f"Limits bind: the point at lambda={trial.length:e} is not valid")
        elif not trial.fnorm < math.inf:
            self.say(f"Residual at lambda={trial.length:e} is Inf or NaN, cutting lambda")
        return trial
