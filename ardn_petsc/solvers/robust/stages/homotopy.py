"""Automatic load stepping: solve F(x) = (1 - t) F(x0) while t goes from 0 to 1."""

from __future__ import annotations

import math

from ....engine.solve import Reason, Stuck
from ....engine.workspace import LazyVector
from ...path_following import MIN_STEP, PathFollower, StepLength, Verdict
from ...stage import Stage
from .lifting import Unlifted


class Homotopy(Stage):
    """The stage that follows the path of Newton's homotopy, and corrects by full Newton steps.

    A prediction is a step of its own, so that checks, limits and monitors see it as any other.
    """

    keeps_bounds, hands_over = False, True
    _load, _defect = LazyVector(), LazyVector()
    _path: PathFollower

    def reset(self) -> None:
        """Take the present residual for the load."""
        solve, self._unlifted = self.solve, Unlifted(self.solve)
        self._unlifted.compute(solve.x, solve.f, self._load)
        self._path = PathFollower(solve.x, solve.new_vector, StepLength())
        self._first_norm, self._verdict, self._t = solve.fnorm, Verdict.IS_CLOSE, 0.0

    def distance(self) -> float:
        """Return the odds against the load, which fall also while a small load grows."""
        t = self._path.t
        if t == 1:
            return min(self.solve.fnorm, self._first_norm) * MIN_STEP**2
        return self._first_norm * (1 - t) / max(t, MIN_STEP**2)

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
            if not self._move(is_newtons=False):
                return False
        self._verdict, self._t = Verdict.GO_ON, path.ahead if path.order else path.t
        path.begin(solve.x)
        return bool(path.order) or self._correct()

    def _correct(self) -> bool:
        solve, path, defect = self.solve, self._path, self._defect
        solve.linearise()
        self._unlifted.compute(solve.x, solve.f, defect)
        defect.axpy(self._t - 1, self._load)
        if self._t != path.ahead:  # F itself has the lifting for the Dirichlet data yet to come
            share = (path.ahead - self._t) / (1 - self._t)
            defect.axpby(share, 1 - share, solve.f)
        size = solve.solve_linear(defect, solve.y)
        if size == math.inf and self._t == 0:
            raise Stuck("the linear solve failed", Reason.DIVERGED_LINEAR_SOLVE)
        if size == math.inf or not self._move(is_newtons=path.ahead == 1):
            return False
        self._t = path.ahead
        if path.t < 1:
            self._verdict = path.judge(solve.x, size)
            if self._verdict is Verdict.IS_CLOSE:
                path.accept(solve.x)
        return True

    def _move(self, is_newtons: bool) -> bool:
        """Take the step in Y, unless the residual there is of no use."""
        trial = self.solve.trial(self.solve.y)
        if is_tolerable := self.solve.is_tolerable(trial.fnorm):
            self.solve.accept(trial, is_newtons=is_newtons)
        return is_tolerable
