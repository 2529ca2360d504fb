"""The method of `continuation`, with F(x) = (1 - t) F(x0) as its family."""

from __future__ import annotations

import math

from petsc4py import PETSc

from ....engine.solve import Reason, Stuck
from ....engine.workspace import LazyVector
from ...path_following import PathFollower, StepLength, Verdict
from ...stage import Stage
from .lifting import Unlifted

_HALVINGS = 10


class LoadStepping(Stage):
    """The careful part of `homotopy`, which corrects each point by damped Newton steps.

    A prediction is a step of its own, so that checks, limits and monitors see it as any other.
    """

    _load, _defect, _direction, _correction = LazyVector(), LazyVector(), LazyVector(), LazyVector()

    def reset(self) -> None:
        """Take the present residual for the load."""
        solve, self._unlifted = self.solve, Unlifted(self.solve)
        self._unlifted.compute(solve.x, solve.f, self._load)
        self._path = PathFollower(solve.x, solve.new_vector, StepLength())
        self._verdict = Verdict.IS_CLOSE
        self._t = 0.0  # how far the iterate's Dirichlet data have come

    @property
    def left(self) -> float:
        """The share of the load that has yet to be carried."""
        return 1 - self._path.t

    def step(self) -> bool:
        """Predict the next point or correct it. Where that fails, go back and cut the step."""
        path = self._path
        while True:
            if self._verdict is Verdict.GIVE_UP:
                if not path.cut():
                    raise Stuck("the load steps have shrunk to nothing, as they do at a fold")
                self.solve.jump_to(path.last)
            is_new = self._verdict is not Verdict.GO_ON and path.t < 1
            if self._predict() if is_new else self._correct():
                return path.t == 1
            self._verdict = Verdict.GIVE_UP

    def _predict(self) -> bool:
        solve, path = self.solve, self._path
        path.predict(solve.y)
        if path.order:
            solve.y.aypx(-1.0, solve.x)
            if not solve.is_tolerable((trial := solve.trial(solve.y)).fnorm):
                return False
            solve.accept(trial)
        self._verdict, self._t = Verdict.GO_ON, path.ahead if path.order else path.t
        path.begin(solve.x, self._measure_defect(solve.x, solve.f, self._t))
        return bool(path.order) or self._correct()

    def _correct(self) -> bool:
        """Take a step that lowers the defect or, as by Deuflhard's test, the next correction."""
        solve, path = self.solve, self._path
        solve.linearise()
        before = self._measure_defect(solve.x, solve.f, self._t)
        if (size := solve.solve_linear(self._defect, self._direction)) == math.inf:
            if self._t == 0:
                raise Stuck("the linear solve failed", Reason.DIVERGED_LINEAR_SOLVE)
            return False
        for length in (0.5**halvings for halvings in range(_HALVINGS)):
            solve.y.axpby(length, 0.0, self._direction)
            if not solve.is_tolerable((trial := solve.trial(solve.y)).fnorm):
                continue
            t = path.ahead - (1 - length) * (path.ahead - self._t)
            after = self._measure_defect(solve.point, solve.residual, t)
            if after <= before or self._next_correction() <= (1 - length / 4) * size:
                solve.accept(trial, is_newtons=path.ahead == length == 1)
                self._t = t
                self._judge(after)
                return True
        return False

    def _next_correction(self) -> float:
        return self.solve.solve_linear(self._defect, self._correction, is_aside=True)

    def _judge(self, defect: float) -> None:
        if self._path.t < 1:
            self._verdict = self._path.judge(self.solve.x, defect)
            if self._verdict is Verdict.IS_CLOSE:
                self._path.accept(self.solve.x)

    def _measure_defect(self, point: PETSc.Vec, residual: PETSc.Vec, t: float) -> float:
        """Find the residual under the load that is aimed at, and return its norm."""
        defect, ahead = self._defect, self._path.ahead
        self._unlifted.compute(point, residual, defect)
        defect.axpy(t - 1, self._load)
        if t != ahead:  # F itself has the lifting for the Dirichlet data yet to come
            share = (ahead - t) / (1 - t)
            defect.axpby(share, 1 - share, residual)
        return float(defect.norm())
