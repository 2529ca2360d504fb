"""Pseudo-transient continuation: implicit Euler steps of M dx/dt = -F, as long as they can be."""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc

from .._capi import ksp as c_ksp
from .._capi.mat import has_rows, row_maxima
from ..reductions import after, leaves, norm
from .iteration import Iteration, Stuck
from .shift import shifted_operators

_TARGET = 0.3  # for the deviation: how far F strays from its linear model, relative to F
_REJECT = 1.0
_NEAR_NEWTON = 0.1  # the linear model's residual, relative to F
_ATTEMPTS = 25
_PROBES = 16
_EVENT = PETSc.Log.Event("RobustPTC")


class PseudoTransient:
    """Solves (J + sigma M) y = F with the user's KSP.

    M is diagonal. It has the size of each row of J and the sign of the first J's diagonal, which
    makes the flow independent of how each equation is scaled or signed.
    """

    def __init__(self, iteration: Iteration, first_sigma: float) -> None:
        self._iteration, self._first_sigma = iteration, first_sigma
        self._signs, self._sizes, self._model, self._point, self._residual, self._scratch = (
            iteration.new_vector() for _ in range(6)
        )
        self.reset()

    def reset(self) -> None:
        self._sigma, self._has_signs = self._first_sigma, False

    def step(self) -> bool:
        iteration = self._iteration
        operator, matrix = iteration.linearise()
        with _EVENT:
            self._measure_rows(operator, matrix)
            for _ in range(_ATTEMPTS):
                fnorm, deviation, predicted = self._attempt(operator)
                self._sigma *= min(max(math.sqrt(deviation / _TARGET), 0.1), 10)
                if deviation < _REJECT:
                    break
            else:
                raise Stuck("no pseudo-time step is short enough")
        has_fallen = fnorm < iteration.fnorm
        iteration.damped_step(self._point, self._residual, fnorm)
        return has_fallen and predicted < _NEAR_NEWTON

    def _attempt(self, operator: PETSc.Mat) -> tuple[float, float, float]:
        """Return the new residual's norm, its deviation, and the relative norm of its model."""
        iteration, shift, model = self._iteration, self._scratch, self._model
        failed = (math.inf,) * 3
        shift.pointwiseMult(self._signs, self._sizes)
        shift.scale(self._sigma)
        with shifted_operators(iteration.ksp, shift):
            reason = iteration.solve_linear(iteration.ksp, iteration.f, iteration.y)
        if reason < 0 and reason != c_ksp.OUT_OF_ITERATIONS:
            return failed
        operator.mult(iteration.y, model)
        model.aypx(-1.0, iteration.f)
        self._point.waxpy(-1.0, iteration.y, iteration.x)
        fnorm = iteration.evaluate(self._point, self._residual)
        if not iteration.is_tolerable(fnorm):
            return failed

        def scaled(vector: PETSc.Vec) -> None:
            _divide(vector, self._sizes, self._scratch)

        def stray() -> None:
            model.axpy(-1.0, self._residual)
            scaled(model)

        start, predicted, deviation = iteration.consensus.reduce(
            after(lambda: scaled(iteration.f), norm(self._scratch)),
            after(lambda: scaled(model), norm(self._scratch)),
            after(stray, norm(self._scratch)),
        )
        if not (start > 0 and math.isfinite(deviation / start)):
            return failed
        return fnorm, deviation / start, predicted / start

    def _measure_rows(self, operator: PETSc.Mat, matrix: PETSc.Mat) -> None:
        stored = next(filter(has_rows, (operator, matrix)), None)
        if stored is not None:
            row_maxima(stored, self._sizes, spare=self._scratch)
        if self._has_signs:
            return
        if stored is not None:
            stored.getDiagonal(self._signs)
        else:
            self._probe(operator)
        self._signs.copy(self._model)
        self._model.abs()
        _divide(self._signs, self._model, self._scratch)
        self._scratch.copy(self._signs)
        self._has_signs = True

    def _probe(self, operator: PETSc.Mat) -> None:
        """Estimate the diagonal and the rows' norms from products with random signs."""
        generator = np.random.default_rng(operator.comm.rank)
        probe, product = self._point, self._residual
        self._signs.zeroEntries()
        self._sizes.zeroEntries()
        for _ in range(_PROBES):
            for part in leaves(probe):
                part.setArray(generator.choice((-1.0, 1.0), part.getLocalSize()))
            operator.mult(probe, product)
            probe.pointwiseMult(probe, product)
            self._signs.axpy(1.0, probe)
            product.abs()
            self._sizes.axpy(1 / _PROBES, product)


def _divide(numerator: PETSc.Vec, denominator: PETSc.Vec, out: PETSc.Vec) -> None:
    """Zero where the denominator is, which VecPointwiseDivide does not give in every version."""
    denominator.copy(out)
    out.reciprocal()
    out.pointwiseMult(out, numerator)
