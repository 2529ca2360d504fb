"""The Levenberg-Marquardt method, with the update of its damping by Nielsen (1999)."""

from __future__ import annotations

import math

from petsc4py import PETSc

from ...._capi import ksp as c_ksp
from ...._capi.mat import has_rows
from ....engine import linear
from ....engine.progress import PROGRESS
from ....engine.solve import Reason, Solve, Stuck, Trial
from ....matrices.normal import NormalEquations
from ....reductions import local_values, set_local_values
from ...stage import NotApplicable, Stage

_FIRST_DAMPING = 1e-3  # relative to the largest entry of J^H J
_DAMPING_RANGE = (1e-300, 1e12)
_GOOD_GAIN = 0.75  # the share of the predicted decrease that shows a sound linear model
_NEAR_NEWTON = 0.1  # the linear model's residual, relative to F
_STATIONARY = 1e-3  # the steepest slope of ||F||, relative to ||J|| or to ||F|| / ||x||
_STALL, _STALLS = 1e-6, 10  # so many steps in a row with no larger a relative decrease end it
_EVENT = PETSc.Log.Event("RobustLM")


class LevenbergMarquardt(Stage):
    """The stage that solves (J^H J + mu I) y = J^H F, with its own KSP: the user's is for J."""

    keeps_bounds, hands_over = False, True

    def __init__(self, solve: Solve, prefix: str) -> None:
        super().__init__(solve)
        self._prefix = prefix
        self._equations: NormalEquations = solve.work.until_release(
            NormalEquations(solve.ksp, prefix)
        )

    def reset(self) -> None:
        """Go back to the first damping."""
        self._damping, self._stalls = _FIRST_DAMPING, 0

    def step(self) -> bool:
        """Take a step with the least damping that lowers the norm."""
        solve, is_free = self.solve, self.solve.work.scratch
        jacobian = next(filter(has_rows, solve.linearise()), None)
        if jacobian is None:
            raise NotApplicable("it needs the entries of an assembled Jacobian")
        if solve.fnorm == 0:
            raise Stuck("the residual is zero")
        is_free.set(1)
        solve.fixed_rows.spare(solve, is_free)
        with _EVENT:
            self._equations.update(jacobian, local_values(is_free))
            trial, gain, predicted = self._find_step(jacobian, self._equations)
        self._stalls = self._stalls + 1 if trial.fnorm > (1 - _STALL) * solve.fnorm else 0
        self._damping *= max(1 / 3, 1 - (2 * min(gain, 1) - 1) ** 3)
        self._damping = max(self._damping, _DAMPING_RANGE[0])
        solve.accept(trial)
        return gain > _GOOD_GAIN and predicted < _NEAR_NEWTON

    def _find_step(
        self, jacobian: PETSc.Mat, equations: NormalEquations
    ) -> tuple[Trial, float, float]:
        """Return a trial, its share of the predicted decrease, and the prediction."""
        solve, model, scale, growth = self.solve, self.solve.work.product, equations.scale, 2.0
        if not 0 < scale < math.inf:
            reason = Reason.DIVERGED_LOCAL_MIN if scale == 0 else Reason.DIVERGED_JACOBIAN_DOMAIN
            raise Stuck("the Jacobian is zero or not finite", reason)

        def find() -> int:
            right_side = equations.right_side(solve.f)
            reason = linear.run(solve, equations.ksp, right_side, equations.solution)
            set_local_values(solve.y, local_values(equations.solution))
            return reason

        while self._damping < _DAMPING_RANGE[1] and self._stalls < _STALLS:
            equations.damp(self._damping)
            reason = linear.conform(solve, solve.f, solve.y, find)
            jacobian.mult(solve.y, model)
            model.aypx(-1.0, solve.f)
            is_solved = reason > 0 or reason == c_ksp.OUT_OF_ITERATIONS  # which descends too
            if is_solved and (predicted := model.norm() / solve.fnorm) < 1:
                ratio = (trial := solve.trial(solve.y)).fnorm / solve.fnorm
                if reason < 0 and not ratio <= PROGRESS:
                    raise NotApplicable(
                        "its own linear solver does not converge on a problem of this size; "
                        f"-{self._prefix}pc_type lu chooses a direct one"
                    )
                if (gain := (1 - ratio * ratio) / (1 - predicted * predicted)) > 1e-4:
                    return trial, gain, predicted
            self._damping *= growth
            growth *= 2
        steepest = equations.right_side(solve.f).norm() * scale / solve.fnorm * scale
        if steepest < _STATIONARY * max(scale, solve.fnorm / max(solve.x.norm(), 1)):
            raise Stuck("the residual's norm is at a local minimum", Reason.DIVERGED_LOCAL_MIN)
        raise Stuck("no damping lowers the residual by much")
