"""Predictor-corrector path following, for `continuation` and for the stage `homotopy`.

The path is X(t), for t from 0 to 1. Whoever follows it makes the corrector's steps.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

from petsc4py import PETSc

from ..engine.progress import Stagnation
from ..reductions import after, norm, reduce

FIRST_STEP, MAX_STEP, MIN_STEP = 0.1, 0.3, 1e-5
_STRETCH = 1.25  # of a step, if that takes it to a stop
_LOOSE = 0.1  # the error that a corrector may leave, over the whole move
_FAST = 0.35  # a rate: Newton's is 1/e far up an exponential, and 1/2 at a singular root
_FAST_AT_ONCE = 0.2  # for a first step: up to 1/4, Kantorovich's theorem promises a root
_PATIENCE = 6  # steps of a corrector without progress
_CAUTION = 3  # how much better an extrapolation must have done than standing still


class Verdict(Enum):
    """What is to become of a corrector."""

    GO_ON = auto()
    IS_CLOSE = auto()
    GIVE_UP = auto()


class Corrector:
    """The judge of one corrector's steps. `predicted` is the length of the move before them.

    A level is any norm that falls as it converges, such as that of the residual.
    """

    def __init__(self, predicted: float, level: float = math.inf) -> None:
        self._step, self._level, self._stagnation = predicted, level, Stagnation(level)
        self.steps, self.first_step = 0, math.inf

    def judge(self, step: float, move: float, level: float) -> Verdict:
        """Judge a step of this length, by which the whole `move` and the `level` came about."""
        self.first_step = self.first_step if self.steps else step
        ratio = step / self._step if self._step else math.inf
        fall = level / self._level if self._level else 0.0
        self._step, self._level, self.steps = step, level, self.steps + 1
        rate = max(fall, ratio)
        if rate <= (_FAST if self.steps > 1 else _FAST_AT_ONCE) and rate * step <= _LOOSE * move:
            return Verdict.IS_CLOSE
        self._stagnation.note(level)
        is_lost = self._stagnation.steps >= _PATIENCE or not math.isfinite(step)
        return Verdict.GIVE_UP if is_lost else Verdict.GO_ON


@dataclass
class StepLength:
    """The length of the next step in t."""

    size: float = FIRST_STEP
    least: float = MIN_STEP  # of the distance to the nearer end
    most: float = MAX_STEP
    _was_cut: bool = False

    def toward(self, distance: float) -> float:
        """Return the step toward a point that must be hit. It leaves no sliver before that."""
        count = math.ceil(distance / min(_STRETCH * self.size, self.most) - 1e-9)
        return distance / max(count, 1) if count <= 2 else self.size

    def adapt(self, taken: float, steps: int) -> None:
        """Follow a step whose corrector took so many `steps`. Right after a cut it stays."""
        factor = 1 if self._was_cut or steps > _PATIENCE else 1.5 if steps > 2 else 2
        self.size, self._was_cut = min(max(factor * taken, self.size), self.most), False

    def cut(self, taken: float, t: float) -> bool:
        """Shorten a step from `t` that has failed, and tell whether it is still worth taking."""
        self.size, self._was_cut = taken / 2, True
        return self.size >= self.least * max(min(abs(t), abs(1 - t)), self.least)


class Move(NamedTuple):
    """An accepted step, by its change of t and the norm of its change of X."""

    step: float
    length: float


class PathFollower:
    """Natural-parameter continuation from `start`, the point at `t`. All is collective.

    Call `predict` and `begin`, `judge` after each step of the corrector, then `accept` or `cut`.
    """

    def __init__(
        self,
        start: PETSc.Vec,
        new_vector: Callable[[], PETSc.Vec],
        length: StepLength,
        t: float = 0.0,
    ) -> None:
        self._length, self._new_vector = length, new_vector
        self._points = [(t, start.copy(new_vector()))]  # the last three
        self._iterate, self._scratch = new_vector(), new_vector()
        self.t = self.ahead = t
        self.moves: list[Move] = []
        self.order = 0  # of the predictor
        self._corrector = Corrector(0.0)

    @property
    def last(self) -> PETSc.Vec:
        """The point at `t`."""
        return self._points[-1][1]

    @property
    def expected(self) -> float:
        """The length of the move to `ahead`, going by the move before or by Newton's first step."""
        if not self.moves:
            return self._corrector.first_step
        return (self.ahead - self.t) * self.moves[-1].length / self.moves[-1].step

    def predict(self, guess: PETSc.Vec, stop: float = 1.0) -> None:
        """Choose `ahead`, which is at most `stop`, and extrapolate to there."""
        step = self._length.toward(stop - self.t)
        self.ahead = stop if step == stop - self.t else self.t + step
        self._extrapolate(guess, self.order)

    def begin(self, guess: PETSc.Vec, level: float = math.inf) -> None:
        """Note where the corrector starts, which limits may have moved from the prediction."""
        guess.copy(self._iterate)
        self._corrector = Corrector(self._distances(guess, self.last)[0], level)

    def judge(self, iterate: PETSc.Vec, level: float) -> Verdict:
        """Judge the corrector's step to `iterate`."""
        step, move = self._distances(iterate, self._iterate, self.last)
        iterate.copy(self._iterate)
        return self._corrector.judge(step, move, level)

    def accept(self, point: PETSc.Vec) -> None:
        """Move on to the corrector's `point`."""
        move = Move(self.ahead - self.t, *self._distances(point, self.last))
        self._length.adapt(move.step, self._corrector.steps)
        self.order = self._best_order(point) if self.moves else 1
        self.t = self.ahead
        self.moves.append(move)
        spare = self._points.pop(0)[1] if len(self._points) == 3 else self._new_vector()
        self._points.append((self.t, point.copy(spare)))

    def cut(self) -> bool:
        """Shorten the step, and tell whether it is still worth taking."""
        return self._length.cut(self.ahead - self.t, self.t)

    def _best_order(self, point: PETSc.Vec) -> int:
        """Return the order that would have predicted `point` best. Fronts defeat extrapolation."""
        errors = []
        for order in range(len(self._points)):
            self._extrapolate(self._iterate, order)
            errors.append(self._distances(point, self._iterate)[0] * (_CAUTION if order else 1))
        return errors.index(min(errors))

    def _extrapolate(self, guess: PETSc.Vec, order: int) -> None:
        points = self._points[-order - 1 :]
        self.last.copy(guess)
        # Differences from the last point keep an unknown that has not moved exactly as it is.
        for t, point in points[:-1]:
            weight = math.prod((self.ahead - s) / (t - s) for s, _ in points if s != t)
            self._scratch.waxpy(-1.0, self.last, point)
            guess.axpy(weight, self._scratch)

    def _distances(self, point: PETSc.Vec, *others: PETSc.Vec) -> list[float]:
        scratch = self._scratch
        subtractions = (partial(scratch.waxpy, -1.0, other, point) for other in others)
        return reduce(*(after(subtract, norm(scratch)) for subtract in subtractions))
