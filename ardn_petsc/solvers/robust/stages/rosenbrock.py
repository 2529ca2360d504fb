"""March in real time, M dx/dt = -F with the user's M, until the state is steady.

The method is RODAS3 (Sandu and others, 1997): a Rosenbrock method of order 3, which is L-stable and
has an estimate of its error. Like any such method, it keeps the sums that the equations conserve.
"""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc

from ...._capi.settings import KSP_RTOL, KSP_SCALES
from ....engine import bounds, linear
from ....engine.field_errors import Allowances, ratio
from ....engine.solve import Solve, Stuck, Trial
from ....reductions import local_values
from ....spread import Array, write
from ....tolerances import tolerances_of
from ...stage import Stage
from .users_mass import UsersMass

# Stage i solves (J + sigma M) k_i = F(x - sum a_ij k_j) + sigma M sum c_ij k_j, for sigma = 2 / dt.
# The step is the last row of a, and the error is the last k.
_A = ((), (), (2, 0), (2, 0, 1), (2, 0, 1, 1))
_C = ((), (2,), (1 / 2, -1 / 2), (1 / 2, -1 / 2, -4 / 3))
_ACCURACY = 3e-3  # of a step's error: beside each field, and beside the way that has been come
_FADED = 1e-3  # of a field's peak: below this its own size no longer sets the accuracy
_UNBORN = 1e-6  # of the largest field: the least size of one that starts at zero
# An implicit step that is long beside a growing mode damps it, and ends at an unstable state. On
# such a mode (J + sigma M)^-1 sigma M is above this for a range of dt that no one change can skip.
_RESONANCE, _GROWTH, _CUT = 1.8, 3.0, 0.2
_LONG = (1e4, 1.0)  # time steps; the first may meet a zero pivot
_ATTEMPTS = 40
_EVENT = PETSc.Log.Event("RobustPTC")


class Rosenbrock(Stage):
    """The stage `ptc` where the user has given a mass. It never hands over to Newton's method."""

    patience = 4  # a real transient takes its time

    def __init__(self, solve: Solve, mass: UsersMass) -> None:
        super().__init__(solve)
        self._mass = mass

    def reset(self) -> None:
        """Begin the transient here."""
        self._fields = Allowances.of(self.solve, tolerances_of(self.solve.snes))
        self._origin, self._sigma, self._travelled = local_values(self.solve.x), 0.0, 0.0
        (self._peaks,) = self._fields.maxima(self._origin)
        self._is_unborn = self._peaks == 0

    def step(self) -> bool:
        """Take a time step that is as long as its error allows."""
        solve, self.solve.transient = self.solve, self
        operator, matrix = solve.linearise()
        with _EVENT:
            if not self._sigma:
                self._sigma = self._fastest_rate(operator)
                # GAMG keeps what it learns of its first matrix, and a short step's is unlike J.
                roughly = (solve.ksp, KSP_RTOL, 0.9), (solve.ksp, KSP_SCALES, False)
                linear.solve(solve, bounds.right_side(solve), solve.y, *roughly, aside=True)
            for _ in range(_ATTEMPTS):
                trial, excess = self._attempt(operator, matrix)
                self._sigma /= min(max(0.9 * max(excess, 1e-9) ** (-1 / 3), _CUT), _GROWTH)
                if trial is not None:
                    solve.accept(trial)
                    return False
        raise Stuck("no time step is short enough")

    def remainder(self, f: Array) -> Array | None:
        """Return the move of one very long time step. J alone is singular if a sum is conserved."""
        y, move = local_values(self.solve.y), None
        for steps in _LONG:
            with self._mass.added(*self.solve.linearise_ahead(), self._sigma / steps) as solution:
                if (move := solution(f)) is not None:
                    break
        write(self.solve.y, y)
        return move

    def _fastest_rate(self, operator: PETSc.Mat) -> float:
        """Estimate it from the rate at which F begins to change."""
        solve, mass, norm = self.solve, self._mass.diagonal, self._fields.spread.norm
        inverse = (mass != 0) / np.where(mass != 0, mass, 1)
        speed = inverse * local_values(bounds.right_side(solve))
        change = norm(inverse * linear.product_with(solve, operator)(speed))
        return 10 * change / norm(speed) if 0 < change < math.inf else 1.0

    def _attempt(self, operator: PETSc.Mat, matrix: PETSc.Mat) -> tuple[Trial | None, float]:
        """Return the step's trial if it is good, and its error over what is allowed."""
        solve, failed = self.solve, (None, math.inf)
        f, stages = local_values(bounds.right_side(solve)), list[Array]()
        with self._mass.added(operator, matrix, self._sigma) as solution:
            for a, c in zip(_A, _C, strict=False):
                if a:
                    if not solve.trial(write(solve.y, np.dot(a, stages))).finite:
                        return failed
                    bounds.restrict(solve, solve.residual)
                    f = local_values(solve.residual)
                inertia = self._sigma * self._mass.times(np.dot(c, stages)) if c else 0
                if (k := solution(f + inertia)) is None:
                    return failed
                stages.append(k)
        step = np.dot(_A[-1], stages)
        if not (excess := self._excess(step, stages)) <= 1:
            return None, excess
        trial = solve.trial(write(solve.y, step))
        return (trial, excess) if solve.is_tolerable(trial.fnorm) else failed

    def _excess(self, step: Array, stages: list[Array]) -> float:
        fields, x, is_dynamic = self._fields, local_values(self.solve.x), self._mass.diagonal != 0
        before, after, moved, errors = fields.maxima(
            x, x - step, (x - step - self._origin) * is_dynamic, stages[-1] * is_dynamic
        )
        if not np.isfinite([after, errors]).all():
            return math.inf
        self._peaks = np.maximum(self._peaks, before)
        scales = np.max([before, after, _FADED * self._peaks], axis=0)
        scales = np.maximum(scales, _UNBORN * scales.max() * self._is_unborn)
        # Beside the way come, or the first stirrings near an unstable state would be lost.
        travelled = min(max(self._travelled, ratio(moved, scales).max()), 1.0)
        excess = float(ratio(ratio(errors, scales).max(), _ACCURACY * travelled))
        units = np.where(is_dynamic & (scales > 0)[fields.labels], scales[fields.labels], np.inf)
        first, echo = stages[0] / units, (stages[1] - stages[0]) / 2 / units
        if abs(fields.spread.dot(first, echo)) > _RESONANCE * fields.spread.dot(first, first):
            return max(excess, _GROWTH)
        self._travelled = travelled if excess <= 1 else self._travelled
        return excess
