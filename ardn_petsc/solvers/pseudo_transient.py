"""Pseudo-transient continuation: implicit Euler steps of M dx/dt = -F, as long as they can be."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from .._capi import ksp as c_ksp
from .._capi.mat import diagonal, has_rows, row_maxima
from ..reductions import after, local_values, norm, set_local_values
from .iteration import Iteration, Stuck
from .shift import solve_shifted
from .stage import Stage

_TARGET = 0.3  # for the deviation: how far F strays from its linear model, relative to F
_REJECT = 1.0
_NEAR_NEWTON = 0.1  # the linear model's residual, relative to F
_ATTEMPTS = 25
_PROBES = 32
_SIGNIFICANT = 4.0  # standard errors
_EVENT = PETSc.Log.Event("RobustPTC")


class PseudoTransient(Stage):
    """Solves (J + sigma M) y = F with the user's KSP.

    M is diagonal. It has the size of each row of J and the sign of the first J's diagonal, which
    makes the flow independent of how each equation is scaled or signed.
    """

    def __init__(self, iteration: Iteration, first_sigma: float) -> None:
        super().__init__(iteration)
        self._first_sigma = first_sigma
        self._signs, self._sizes, self._model, self._point, self._residual, self._scratch = (
            iteration.new_vector() for _ in range(6)
        )

    def reset(self) -> None:
        self._sigma, self._has_signs = self._first_sigma, False

    def step(self) -> bool:
        iteration = self._iteration
        operator, matrix = iteration.linearise()
        with _EVENT:
            self._measure_rows(operator, matrix)
            for _ in range(_ATTEMPTS):
                fnorm, deviation, predicted = self._attempt(operator, matrix)
                self._sigma *= min(max(math.sqrt(deviation / _TARGET), 0.1), 10)
                if deviation < _REJECT:
                    break
            else:
                raise Stuck("no pseudo-time step is short enough")
        has_fallen = fnorm < iteration.fnorm
        iteration.step_to(self._point, self._residual, fnorm)
        return has_fallen and predicted < _NEAR_NEWTON

    def _attempt(self, operator: PETSc.Mat, matrix: PETSc.Mat) -> tuple[float, float, float]:
        """Return the new residual's norm, its deviation, and the relative norm of its model."""
        iteration, shift, model = self._iteration, self._scratch, self._model
        failed = (math.inf,) * 3
        shift.pointwiseMult(self._signs, self._sizes)
        shift.scale(self._sigma)
        if not c_ksp.leaves_a_direction(solve_shifted(iteration, operator, matrix, shift)):
            return failed
        fnorm = iteration.try_step(iteration.y, self._point, self._residual)
        if not iteration.is_tolerable(fnorm):
            return failed
        iteration.together(lambda: operator.mult(iteration.y, model))
        model.aypx(-1.0, iteration.f)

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
        entries = diagonal(stored or operator)
        if stored is None:
            estimate = self._probe(operator)
            entries = estimate if entries is None else entries
        assert entries is not None
        sizes = np.abs(entries)
        set_local_values(self._signs, entries / np.where(sizes > 0, sizes, 1))
        self._has_signs = True

    def _probe(self, operator: PETSc.Mat) -> NDArray[Any]:
        """Estimate the rows' norms, and return the diagonal, from products with random signs."""
        generator = np.random.default_rng(operator.comm.rank)
        probe, product, count = self._point, self._residual, self._point.getLocalSize()
        mean, squares = np.zeros(count, PETSc.ScalarType), np.zeros(count)
        for _ in range(_PROBES):
            set_local_values(probe, signs := generator.choice((-1.0, 1.0), count))
            self._iteration.together(lambda: operator.mult(probe, product))
            sample = signs * local_values(product)
            mean += sample / _PROBES
            squares += np.abs(sample) ** 2 / _PROBES
        set_local_values(self._sizes, np.sqrt(squares))
        # An entry within the noise of the rest of its row has no sign to go by.
        noise = np.sqrt(np.maximum(squares - np.abs(mean) ** 2, 0) / _PROBES)
        return np.where(np.abs(mean) > _SIGNIFICANT * noise, mean, 0)


def _divide(numerator: PETSc.Vec, denominator: PETSc.Vec, out: PETSc.Vec) -> None:
    """Zero where the denominator is, which VecPointwiseDivide does not give in every version."""
    denominator.copy(out)
    out.reciprocal()
    out.pointwiseMult(out, numerator)
