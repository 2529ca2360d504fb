"""The chord method, X <- X - J^-1 F(X) with one J, inexact and mixed by Anderson's method."""

from __future__ import annotations

from petsc4py import PETSc

from ...._capi.settings import KSP_HAS_GUESS, KSP_RTOL, SNES_USES_EW
from ....engine import bounds, linear
from ....engine.solve import Solve, Stuck
from ....linesearch.acceleration.anderson import MOST_CORRECTIONS, Anderson


def solve_loosely(solve: Solve, right_side: PETSc.Vec, move: PETSc.Vec, rtol: float) -> None:
    """Solve J `move` = `right_side` to `rtol`, or to the user's tolerance if that is looser."""
    ksp = solve.ksp
    forcing = (ksp, KSP_RTOL, max(rtol, ksp.rtol)), (solve.snes, SNES_USES_EW, False)
    if linear.solve(solve, right_side, move, *forcing, (ksp, KSP_HAS_GUESS, False)) < 0:
        raise Stuck("a linear solve has failed")
    bounds.restrict(solve, move)


class Chord:
    """The iteration from the solve's X, with the Jacobian that its KSP holds.

    Attributes
    ----------
    correction : PETSc.Vec
        The latest J^-1 F, before mixing.
    count : int
        The corrections so far.
    """

    _anderson: Anderson

    def __init__(self, solve: Solve) -> None:
        self._solve, self.correction, self.count = solve, solve.y, 0

    @property
    def size(self) -> float:
        """The norm of the `correction`."""
        return self._anderson.size

    def next_step(self, rtol: float) -> PETSc.Vec | None:
        """Return the next step from X, if any. The one before must have been the latest trial.

        That one stays as it is, so the solve can still accept it.
        """
        solve, count = self._solve, self.count
        if count == MOST_CORRECTIONS:
            return None
        step, self.count = solve.work.off_line(count % 2), count + 1
        if not count:
            solve_loosely(solve, bounds.right_side(solve), solve.y, rtol)
            self._anderson = Anderson(solve.y, solve.y.norm(), solve.consensus)
            return solve.y.copy(step)
        self.correction = solve.work.correction(count - 1)
        solve_loosely(solve, solve.residual, self.correction, rtol)
        if not self._anderson.mix(self.correction, step):
            return None
        step.axpy(1.0, solve.y)
        solve.fixed_rows.spare(solve, step)
        return step
