"""Pseudo-transient continuation: implicit Euler steps of M dx/dt = -F, as long as they can be."""

from __future__ import annotations

import math

from petsc4py import PETSc

from ....engine import bounds, linear
from ....engine.solve import Solve, Stuck, Trial
from ....engine.workspace import LazyVector
from ....reductions import after, norm
from ...stage import Stage
from .mass import Mass

_TARGET = 0.3  # for the deviation: how far F strays from its linear model, relative to F
_REJECT = 1.0
_NEAR_NEWTON = 0.1  # the linear model's residual, relative to F
_ATTEMPTS = 25
_EVENT = PETSc.Log.Event("RobustPTC")


class PseudoTransient(Stage):
    """The stage that solves (J + sigma M) y = F with the user's KSP, and adapts sigma."""

    patience, hands_over = 2, True  # in a transient the norm rises before it falls
    _model, _scratch = LazyVector(), LazyVector()

    def __init__(self, solve: Solve, first_sigma: float) -> None:
        super().__init__(solve)
        self._first_sigma, self._mass = first_sigma, Mass(solve)

    def reset(self) -> None:
        """Go back to the first time step."""
        self._sigma = self._first_sigma
        self._mass.reset()

    def step(self) -> bool:
        """Take a time step over which F stays near its linear model."""
        solve, before = self.solve, self.solve.fnorm
        operator, matrix = solve.linearise()
        with _EVENT:
            self._mass.measure(operator, matrix)
            for _ in range(_ATTEMPTS):
                trial, deviation, predicted = self._attempt(operator, matrix)
                self._sigma *= min(max(math.sqrt(deviation / _TARGET), 0.1), 10)
                if deviation < _REJECT:
                    break
            else:
                raise Stuck("no pseudo-time step is short enough")
        return solve.accept(trial).fnorm < before and predicted < _NEAR_NEWTON

    def _attempt(self, operator: PETSc.Mat, matrix: PETSc.Mat) -> tuple[Trial, float, float]:
        """Return the trial, its residual's deviation, and the relative norm of its model."""
        solve, model, failed = self.solve, self._model, (Trial(1.0), math.inf, math.inf)
        shift = self._mass.times(self._sigma)
        if not linear.solve_shifted(solve, operator, matrix, shift, bounds.right_side(solve)):
            return failed
        if not solve.is_tolerable((trial := solve.trial(solve.y)).fnorm):
            return failed
        linear.multiply(solve, operator, solve.y, model)
        model.aypx(-1.0, bounds.right_side(solve))

        def scaled(vector: PETSc.Vec) -> None:
            _divide(vector, self._mass.sizes, self._scratch)
            bounds.restrict(solve, self._scratch)

        def stray() -> None:
            model.axpy(-1.0, solve.residual)
            scaled(model)

        start, predicted, deviation = solve.consensus.reduce(
            after(lambda: scaled(solve.f), norm(self._scratch)),
            after(lambda: scaled(model), norm(self._scratch)),
            after(stray, norm(self._scratch)),
        )
        if not (start > 0 and math.isfinite(deviation / start)):
            return failed
        return trial, deviation / start, predicted / start


def _divide(numerator: PETSc.Vec, denominator: PETSc.Vec, out: PETSc.Vec) -> None:
    """Divide, with zero where the denominator is. VecPointwiseDivide differs between versions."""
    denominator.copy(out)
    out.reciprocal()
    out.pointwiseMult(out, numerator)
