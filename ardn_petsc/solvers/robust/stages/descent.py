"""Newton's method for a minimum of the energy whose gradient is F (Nocedal and Wright, 2006)."""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc

from ...._capi import ksp as c_ksp
from ...._capi import snes as c_snes
from ...._capi.settings import KSP_RTOL, temporarily
from ....engine import bounds, linear, rounding
from ....engine.solve import Reason, Solve, Stuck
from ....engine.workspace import LazyVector
from ....linesearch.acceleration.reuse import LOOSE
from ....reductions import local_values, set_local_values
from ....spread import Array, Spread
from ...stage import NotApplicable, Stage
from .energy import CONVERGING, Energy
from .hessian import Hessian

_LEAST_SHIFT, _MOST_SHIFT = 1e-7, 1e4  # relative to the diagonal
_RAISE, _LOWER = 4.0, 10.0  # the factors by which the shift changes, within a step and after it
_MET = 1e-9  # of the unknowns: Dirichlet data that are this near need no step of their own
_CONTRACTION = 0.5  # of a step: the most that its correction, or the next step, may be
_LEAST_SHARE, _MOST_HALVINGS = 0.01, 30
_CURVATURE_TESTS = 4  # each costs a linear solve
Matrices = tuple[PETSc.Mat, PETSc.Mat]
_EVENT = PETSc.Log.Event("RobustDescent")


class Descent(Stage):
    """The stage that solves (J + sigma |diag J|) y = F, with a sigma for which y goes downhill.

    Dirichlet data that are not yet met come in by steps of their own, each from a state of rest.
    A downhill step may still lead to a saddle point, which `seeks_stability` guards against.
    """

    patience, is_quiet = 4, True  # the norm may rise while the energy falls
    hands_over = True
    _shift, _right_side = LazyVector(), LazyVector()

    def __init__(self, solve: Solve, seeks_stability: bool) -> None:
        super().__init__(solve)
        self._tests = _CURVATURE_TESTS if seeks_stability else 0
        self._hessian, self._spread = Hessian(solve), Spread(solve.snes.comm)
        self._energy = Energy(solve, self._hessian)

    def takes_over(self) -> bool:
        """Tell whether the Jacobian that the SNES has is that of an energy."""
        solve, hessian = self.solve, Hessian(self.solve)
        if solve.side_effects or not linear.has_jacobian(solve):
            return False
        try:
            hessian.examine(*c_snes.jacobians(solve.snes))
            # At a start in which nothing flows yet, J is symmetric for that reason alone.
            if solve.snes.getIterationNumber() == 1 and not c_snes.lags(solve.snes):
                solve.linearise_ahead()  # which Newton's next step will find there
                hessian.examine(*c_snes.jacobians(solve.snes))
        except NotApplicable:
            return False
        # Ahead of a sharp front F is exactly zero, and the couplings have yet to show.
        return hessian.is_coupled or not self._spread.any(local_values(solve.f) == 0)

    def reset(self) -> None:
        """Begin without a shift."""
        self._sigma, self._is_at_rest = 0.0, True
        self._least_fnorm, self._lengths, self._last_move = self.solve.fnorm, 0.0, 0.0

    def distance(self) -> float:
        """Return the least norm so far, less what the steps have taken off the energy.

        A share t of Newton's step closes about that share of the gap, whatever the norm does.
        """
        return min(self._least_fnorm, self.solve.fnorm) * math.exp(-self._lengths)

    def step(self) -> bool:
        """Take a step toward the Dirichlet data, or one that lowers the energy."""
        solve, hessian, energy = self.solve, self._hessian, self._energy
        matrices = solve.linearise()
        with _EVENT:
            hessian.examine(*matrices)
            hessian.has_been_symmetric |= solve.fnorm != solve.first_fnorm
            f = local_values(bounds.right_side(solve))
            gap = np.where(hessian.is_data, f, 0) / np.where(hessian.is_data, hessian.diagonal, 1)
            widest, largest = self._spread.maxima(gap, local_values(solve.x))
            is_met = widest <= _MET * largest
            gradient = energy.begin_step(is_met)
            is_newtons, share = False, 0.0
            if not is_met and self._is_at_rest:
                self._approach_data(matrices, f, gap)
                self._is_at_rest = False
            else:
                y = self._go_downhill(matrices, gradient, f if is_met else hessian.sign * gradient)
                y = np.where(hessian.is_data, gap * is_met, y)
                if not self._sigma and self._is_rounding(y):
                    energy.evaluate(y)
                    length = 1.0
                else:
                    length = energy.search(y, may_extend=self._sigma > 0)
                is_unshifted = self._sigma <= _LEAST_SHIFT * 100
                self._is_at_rest = length == 1 and is_unshifted
                share = length * (is_met and is_unshifted)
                is_newtons = is_met and length == 1 and not self._sigma
        self._sigma = self._sigma / _LOWER if self._sigma > _LEAST_SHIFT else 0.0
        solve.accept(energy.trial, is_newtons)
        self._least_fnorm = min(self._least_fnorm, solve.fnorm)
        self._lengths += share * (solve.ynorm > rounding.SMALL_STEP * solve.xnorm)
        # The norm alone plunges far from the root too, at a step that undoes a penalty's overlap.
        has_shrunk, self._last_move = solve.ynorm < _CONTRACTION * self._last_move, solve.ynorm
        is_converging = has_shrunk and solve.fnorm < CONVERGING * solve.previous_fnorm
        return is_newtons and is_converging and not self._tests

    def _is_rounding(self, y: Array) -> bool:
        """Tell whether the slope is noise, so that newtonls would converge by ``-snes_stol``."""
        solve = self.solve
        stol = solve.snes.getTolerances()[2]
        is_tiny = stol > 0 and self._spread.norm(y) < stol * solve.x.norm()
        return is_tiny and rounding.is_rounding(solve, solve.x, solve.fnorm)

    def _go_downhill(self, matrices: Matrices, gradient: Array, f: Array) -> Array:
        if self._energy.is_flat:
            return 0 * gradient
        while True:
            y = self._solve(matrices, f)
            if self._spread.dot(gradient, y) > 0 and self._seems_definite(matrices, gradient):
                return y
            self._raise_shift()

    def _seems_definite(self, matrices: Matrices, gradient: Array) -> bool:
        """Run CG on the inverse matrix, whose extreme modes are those in which a body buckles."""
        hessian, dot = self._hessian, self._spread.dot
        sizes = np.where(hessian.is_data, 0, np.abs(hessian.diagonal))
        residual, direction, previous = gradient / np.where(sizes > 0, sizes, 1), 0 * gradient, 1.0
        for _ in range(self._tests):
            if not (square := dot(residual, sizes * residual)) > 0:
                break
            direction, previous = sizes * residual + square / previous * direction, square
            product = self._solve(matrices, hessian.sign * direction)
            if not (curvature := dot(direction, product)) > 0:
                return curvature == 0  # what is left is below the KSP's absolute tolerance
            residual = residual - square / curvature * product
        return True

    def _approach_data(self, matrices: Matrices, f: Array, gap: Array) -> None:
        """Try as much of Newton's step as its linear model holds for."""
        energy, is_data, ksp = self._energy, self._hessian.is_data, self.solve.ksp
        y = np.where(is_data, gap, self._solve(matrices, f))
        size, longest = self._spread.norm(y), 0.0
        for halvings in range(_MOST_HALVINGS):
            share = 0.5**halvings
            if longest and share < _LEAST_SHARE:  # at a kink, it holds for no share at all
                energy.evaluate(longest * y)
                return
            fnorm, gradient = energy.evaluate(share * y)
            if fnorm < math.inf:
                longest, misfit = longest or share, gradient - (1 - share) * energy.gradient
                with temporarily((ksp, KSP_RTOL, max(ksp.rtol, LOOSE))):
                    correction = self._spread.norm(self._solve(matrices, misfit))
                if correction < _CONTRACTION * share * size:
                    return
        raise Stuck("no step toward the Dirichlet data is short enough")

    def _solve(self, matrices: Matrices, right_side: Array) -> Array:
        """Solve, with a larger shift for as long as the matrix is found singular or indefinite."""
        solve, hessian = self.solve, self._hessian
        while True:
            set_local_values(self._right_side, right_side)
            sizes = np.where(hessian.is_data, 0, np.abs(hessian.diagonal))
            set_local_values(self._shift, hessian.sign * self._sigma * sizes)
            if self._sigma:
                has_worked = linear.solve_shifted(solve, *matrices, self._shift, self._right_side)
            else:
                has_worked = solve.solve_linear(self._right_side, solve.y) < math.inf
            if has_worked and solve.ksp.getConvergedReason() not in c_ksp.INDEFINITE:
                return local_values(solve.y)
            self._raise_shift()

    def _raise_shift(self) -> None:
        self._sigma = max(_RAISE * self._sigma, _LEAST_SHIFT)
        if self._sigma > _MOST_SHIFT:
            raise Stuck("no shift gives a step that goes downhill", Reason.DIVERGED_LINEAR_SOLVE)
