"""Newton's method for X and t together, by Keller's bordering algorithm.

Each step solves twice with the user's Jacobian and KSP: for F, and for its derivative by t.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from petsc4py import PETSc

from ..engine import bounds
from ..engine.rounding import ROUNDING
from ..engine.solve import Stuck
from ..solvers.path_following import Corrector, Verdict
from .system import NOT_CONVERGING, OUTSIDE_LIMITS, System

_LOOSE = 0.01  # the last step, over the move: the tangent is that of the iterate before it


@dataclass
class Pair:
    """A point (X, t), or a direction."""

    x: PETSc.Vec
    t: float


class Metric:
    """The inner product in which the path so far has gone as far in X as it has in t."""

    weight = 0.0  # of the square of X

    def dot(self, one: Pair, other: Pair) -> float:
        """Return the product of two directions."""
        return self.weight * float(one.x.dot(other.x).real) + one.t * other.t

    def norm(self, direction: Pair) -> float:
        """Return the length of a direction."""
        return math.sqrt(self.dot(direction, direction))


class BorderedNewton:
    """The corrector of the system's X and `t`. It raises `Stuck`, with the reason, if it fails.

    `slope` is the tangent (dX/dt, 1) at the latest Jacobian.
    """

    def __init__(self, system: System, metric: Metric) -> None:
        self._system, self._metric, new_vector = system, metric, system.work.temporary
        self.slope, self._step = Pair(new_vector(), 1.0), Pair(new_vector(), 0.0)
        self._derivative, self._other = new_vector(), new_vector()
        self.t, self.steps, self._derivative_norm = 0.0, 0, 0.0

    def goal(self, length: float) -> float:
        """Return ``-snes_rtol`` of the residual that a step of this length makes."""
        return float(self._system.snes.rtol * self._derivative_norm * length)

    def find_slope(self) -> None:
        """Linearise at X and `t`."""
        system, engine, derivative = self._system, self._system.engine, self._derivative
        increment = (self.t + system.axis.increment(self.t)) - self.t
        if not self._evaluate(increment) + self._evaluate() < math.inf:
            raise Stuck("the residual is not finite")
        derivative.axpby(1 / increment, -1 / increment, engine.f)  # it is -dF/dt
        engine.linearise()
        system.steps += 1
        bounds.restrict(engine, derivative)
        self._derivative_norm = derivative.norm()
        self._solve(derivative, self.slope.x)

    def correct(self, normal: Pair | None, length: float, is_exact: bool) -> None:
        """Go to the path from the end of a step of this length, at right angles to `normal`.

        Without a normal, `t` stays as it is.
        """
        system, metric, step = self._system, self._metric, self._step
        corrector, moved = Corrector(0.0), length
        while True:
            self.find_slope()
            self._solve(bounds.right_side(system.engine), step.x)
            step.t = 0.0
            if normal is not None:
                step.t = -metric.dot(normal, step) / (metric.dot(normal, self.slope) or math.nan)
                step.x.axpy(step.t, self.slope.x)
            if not abs(step.t) <= length:
                raise Stuck(NOT_CONVERGING)
            system.x.copy(self._other)
            system.x.axpy(-1.0, step.x)
            self.move_to(self.t - step.t, self._other)
            moved = max(moved, size := metric.norm(step))
            verdict, self.steps = corrector.judge(size, moved, size), corrector.steps
            is_close = verdict is Verdict.IS_CLOSE and size <= _LOOSE * moved
            if (is_negligible := self._is_negligible(step)) or is_close:
                fnorm = self._evaluate()  # which also leaves the user's state at the point
                goal = max(system.snes.atol, self.goal(length))
                if fnorm <= goal or (fnorm < math.inf and (is_negligible or not is_exact)):
                    return
            if verdict is Verdict.GIVE_UP:
                raise Stuck(NOT_CONVERGING)

    def move_to(self, t: float, origin: PETSc.Vec) -> None:
        """Set the parameter, and keep X's move from `origin` within the bounds and limits."""
        self.t = t
        self._system.set(t)
        if not self._system.confine(self._system.x, origin):
            raise Stuck(OUTSIDE_LIMITS)

    def _is_negligible(self, step: Pair) -> bool:
        share, x = max(self._system.snes.stol, ROUNDING), self._system.x
        return bool(abs(step.t) <= share * abs(self.t) and step.x.norm() <= share * x.norm())

    def _evaluate(self, increment: float = 0.0) -> float:
        """Put F into its own vector or, at a later `t`, into that of the derivative."""
        system = self._system
        system.set(self.t + increment)
        if increment:
            return system.evaluate(system.x.copy(self._other), self._derivative)
        return system.evaluate(system.x, system.engine.f)

    def _solve(self, right_side: PETSc.Vec, solution: PETSc.Vec) -> None:
        if self._system.engine.solve_linear(right_side, solution, is_aside=True) == math.inf:
            raise Stuck("the linear solve has failed")
