"""Keller's pseudo-arclength continuation: step along the path itself, and so pass its folds."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

from ..engine.solve import Stuck
from .bordered import BorderedNewton, Metric, Pair
from .failures import dead_end, too_many_points
from .jumps import JumpGuard
from .outcomes import PathPoint
from .system import OUTSIDE_LIMITS, System

_MOST_TURN, _EASY_TURN = 0.4, 0.15  # in radians: a step is cut above one, and grows below the other
_KINK = 1e-3  # of the way so far: a step as short as this may turn as it likes
_LEVEL = 1e-4  # dt/ds at a fold that has been found; the error of t is about its square
_FOLD_SOLVES = 12


def follow_arc(system: System) -> Iterator[PathPoint]:
    """Yield the points after the start."""
    arc, length = _Arc(system), system.settings.step_length(arclength=True)
    folds: list[float] = []
    points = 0
    while system.t != 1:
        if points == system.settings.max_points:
            raise too_many_points(system, folds)
        try:
            with system.linear_solves():
                turn = arc.advance(length.size)
            if arc.is_at_stop and not system.attempt(arc.newton.goal(length.size)):
                raise Stuck(system.failure)
        except Stuck as stuck:
            system.failure = str(stuck)
            if not (arc.taken and length.cut(arc.taken, system.t)):
                raise dead_end(system, folds=folds) from None
            system.tell(f"cutting the step: {stuck}")
            continue
        if turn < _EASY_TURN:
            length.adapt(arc.taken, arc.newton.steps)
        is_exact = system.settings.exact or arc.is_at_stop or arc.is_at_fold
        point = system.arrive(arc.accept(), is_exact, arc.is_at_fold)
        folds += [point.parameter] * point.is_fold
        points += not arc.is_at_stop
        yield point
        system.resume()


class _Arc:
    """The steps from the system's latest point. `taken` is the length of the one last tried."""

    taken = 0.0
    is_at_stop = is_at_fold = _is_short = False

    def __init__(self, system: System) -> None:
        self._system, self._metric, new_vector = system, Metric(), system.work.temporary
        self.newton, self._start = BorderedNewton(system, self._metric), system.x.copy(new_vector())
        self._tangent, self._next, self._chord = (Pair(new_vector(), 0.0) for _ in range(3))
        self._heading, self._was_fold = 1.0, False  # the sign of dt/ds
        self._reach = self._extent = 0.0  # of X and of t, from the start

    def advance(self, length: float) -> float:
        """Go that far, or to a stop or a fold before. Return the turn, or raise `Stuck`."""
        system, tangent = self._system, self._tangent
        if not self.taken:
            self._find_first_tangent()
        self._normalise(tangent)
        stop = self._first_stop(system.t + length * tangent.t)
        self.is_at_stop, self.is_at_fold = stop is not None, False
        self.taken = length if stop is None else (stop - system.t) / tangent.t
        self._solve_at(self.taken, stop, system.settings.exact and stop is None)
        turn = self._turn()
        if self._next.t * self._heading < 0:
            if self.is_at_stop or self._was_fold:
                raise Stuck("the step has passed a fold")
            self._locate_fold()
        elif self._has_crossed():
            raise Stuck("the step may have crossed to another branch")
        if stop is None and self._first_stop(self.newton.t) is not None:
            raise Stuck("the step has passed a value that must be hit")
        return turn

    def accept(self) -> float:
        """Go on from the point that `advance` has found, and return its t."""
        self._tangent, self._next, self._was_fold = self._next, self._tangent, self.is_at_fold
        self._heading *= -1 if self.is_at_fold else 1
        return self.newton.t

    def _find_first_tangent(self) -> None:
        self.newton.find_slope()
        speed = self.newton.slope.x.copy(self._tangent.x).norm()
        self._tangent.t, self._metric.weight = 1.0, speed**-2 if speed else 0.0

    def _first_stop(self, ahead: float) -> float | None:
        t = self._system.t
        stops = [s for s in self._system.axis.stops if t < s <= ahead or ahead <= s < t]
        return min(stops, key=lambda stop: abs(stop - t), default=None)

    def _solve_at(self, length: float, stop: float | None, is_exact: bool) -> None:
        """Predict and correct, and find the chord and the next tangent."""
        system, newton, tangent, chord = self._system, self.newton, self._tangent, self._chord
        system.x.waxpy(length, tangent.x, system.last)
        newton.move_to(system.t + length * tangent.t if stop is None else stop, system.last)
        newton.correct(tangent if stop is None else None, length, is_exact)
        chord.x.waxpy(-1.0, system.last, system.x)
        chord.t = newton.t - system.t
        if system.engine.limits and stop is None and self._metric.dot(chord, tangent) < length / 2:
            raise Stuck(OUTSIDE_LIMITS)  # they have shortened the prediction
        self._next.t = math.copysign(1.0, self._metric.dot(newton.slope, tangent))
        self._next.x.axpby(self._next.t, 0.0, newton.slope.x)
        self._normalise(self._next)

    def _turn(self) -> float:
        """Return the largest angle within the step, unless it is too large. Adapt the metric."""
        metric, chord, scratch = self._metric, self._chord, self._system.work.probe
        directions = self._tangent, chord, self._next
        cosines = (
            metric.dot(one, other) / (metric.norm(one) * metric.norm(other))
            for one, other in itertools.combinations(directions, 2)
        )
        turn, was = math.acos(max(min(*cosines, 1.0), -1.0)), self._extent or 1.0
        scratch.waxpy(-1.0, self._start, self._system.x)
        self._reach = max(self._reach, scratch.norm())
        self._extent = max(self._extent, abs(self.newton.t))
        self._is_short = metric.norm(chord) <= _KINK * was
        metric.weight = (self._extent / self._reach) ** 2 if self._reach else 0.0
        if turn > _MOST_TURN and not self._is_short:
            raise Stuck("the path turns too much in one step")
        return turn

    def _has_crossed(self) -> bool:
        """Tell whether X has turned round, and J with it. Its turn is small if it moves slowly."""
        has_turned = not self._is_short and self._tangent.x.dot(self._next.x).real < 0
        return has_turned and JumpGuard(self._system).has_opposed_slopes()

    def _locate_fold(self) -> None:
        """Find where dt/ds is zero within the step, by the Illinois method."""
        scale = self._normalise(self._tangent)  # in the new metric
        self._normalise(self._next)
        near, near_rate, far, far_rate = 0.0, self._tangent.t, scale * self.taken, self._next.t
        for _ in range(_FOLD_SOLVES):
            length = (near * far_rate - far * near_rate) / (far_rate - near_rate)
            self._solve_at(length, None, is_exact=True)
            if abs(rate := self._next.t) <= _LEVEL:
                break
            near, near_rate = (far, far_rate) if rate * far_rate < 0 else (near, near_rate / 2)
            far, far_rate = length, rate
        self.is_at_fold = True

    def _normalise(self, direction: Pair) -> float:
        length = self._metric.norm(direction)
        direction.x.scale(1 / length)
        direction.t /= length
        return length
