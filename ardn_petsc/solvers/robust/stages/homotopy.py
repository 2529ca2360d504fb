"""Automatic load stepping: solve F(x) = r F(x0) while r goes from 1 to 0."""

from __future__ import annotations

import math

from petsc4py import PETSc

from ....engine.solve import Reason, Stuck, Trial
from ....engine.workspace import LazyVector
from ...stage import Stage
from .lifting import Unlifted
from .load_stepping import LoadStepping

_TARGET, _REJECT = 0.25, 0.5  # for the next correction, relative to the step
_ATTEMPTS = 40
_SHORTEST = 1e-9  # share of the load that is left


class Homotopy(Stage):
    """The stage whose steps mend what the last left, and add as much load as a radius allows.

    The radius follows the size of the correction that the same Jacobian gives at the new point.
    Such points can drift off the path. If that ends the steps, `LoadStepping` begins again.
    """

    keeps_bounds, hands_over = False, True
    _load, _mend, _rest, _defect = LazyVector(), LazyVector(), LazyVector(), LazyVector()
    _start = LazyVector()
    _careful: LoadStepping | None = None

    def reset(self) -> None:
        """Take the present residual for the load."""
        solve, self._unlifted = self.solve, Unlifted(self.solve)
        self._left, self._radius, self._first_norm = 1.0, math.inf, solve.fnorm
        self._has_shrunk, self._careful = False, None
        solve.x.copy(self._start)
        self._unlifted.compute(solve.x, solve.f, self._load)

    def distance(self) -> float:
        """Return the odds against the load, which fall also while a small load grows."""
        if (left := (self._careful.left if self._careful else self._left)) == 0:
            return min(self.solve.fnorm, self._first_norm) * _SHORTEST
        return self._first_norm * left / max(1 - left, _SHORTEST)

    def step(self) -> bool:
        """Take a step whose correction is small beside it."""
        solve = self.solve
        if self._has_shrunk and self._careful is None:
            solve.tell("Raising the load again, with each point corrected")
            solve.jump_to(self._start)
            self._careful = LoadStepping(solve)
            self._careful.reset()
        if self._careful is not None:
            return self._careful.step()
        solve.linearise()
        self._measure_defect(solve.x, solve.f, self._left)
        solve.residual.waxpy(-1.0, self._defect, solve.f)
        rest = solve.solve_linear(solve.residual, self._rest)
        mend = solve.solve_linear(self._defect, self._mend, is_aside=True)
        if not 0 < rest + mend < math.inf:
            raise Stuck("the linear solve failed", Reason.DIVERGED_LINEAR_SOLVE)
        for _ in range(_ATTEMPTS):
            share = min(max(self._radius - mend, 0.0) / rest, 1.0) if rest else 1.0
            damping = min(self._radius / mend, 1.0) if mend else 1.0
            if trial := self._attempt(share, damping, damping * mend + share * rest):
                break
        else:
            raise Stuck("no load step is short enough")
        self._left *= 1 - share
        solve.accept(trial, is_newtons=share == damping == 1)
        self._has_shrunk = self._radius < _SHORTEST * (rest + mend)
        return share == damping == 1

    def _attempt(self, share: float, damping: float, size: float) -> Trial | None:
        """Try a step with this `share` of the load that is left, and adapt the radius."""
        solve, step = self.solve, self.solve.y
        step.axpby(damping, 0.0, self._mend)
        step.axpy(share * damping, self._rest)
        trial, contraction = solve.trial(step), math.inf
        if solve.is_tolerable(trial.fnorm):
            self._measure_defect(solve.point, solve.residual, self._left * (1 - share))
            if math.isfinite(solve.solve_linear(self._defect, step, is_aside=True)):
                step.axpy(damping - 1, self._mend)
                contraction = step.norm() / size
        self._radius = size * min(max(_TARGET / max(contraction, 1e-300), 0.2), 4)
        return trial if contraction < _REJECT else None

    def _measure_defect(self, point: PETSc.Vec, residual: PETSc.Vec, left: float) -> None:
        self._unlifted.compute(point, residual, self._defect)
        self._defect.axpy(-left, self._load)
