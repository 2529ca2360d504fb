"""Keep a Jacobian and its preconditioner from solve to solve, and decide when to renew them."""

from __future__ import annotations

from ...._capi import pc as c_pc
from ...._capi import snes as c_snes
from ....engine.solve import Solve

# The cost of a Jacobian and its set-up, in corrections. Their Krylov steps are needed either way.
_FACTORISED, _PRECONDITIONED = 20, 2
_AFTER_RENEWAL = 2  # corrections that a new Jacobian would need too


def price_of_jacobian(solve: Solve) -> int:
    """Return how many corrections a new Jacobian is worth."""
    return _FACTORISED if solve.ksp.getPC().getType() in c_pc.DIRECT else _PRECONDITIONED


class KeptJacobian:
    """What is known of the Jacobian that the KSP holds. It holds no reference to the SNES."""

    def __init__(self) -> None:
        self._states: list[int] | None = None  # of its matrices
        self._solves = self._corrections = self._latest = 0  # of its life, and of the last solve

    def adopt(self, solve: Solve) -> None:
        """Take the one that has just been computed."""
        self._states = c_snes.matrix_states(solve.snes)
        self._solves = self._corrections = self._latest = 0

    def forget(self) -> None:
        """Have the next solve compute its own."""
        self._states = None

    def is_intact(self, solve: Solve) -> bool:
        """Tell whether the KSP can solve with it again, at another point."""
        snes = solve.snes
        if self._states != c_snes.matrix_states(snes) or solve.has_bounds:
            return False
        is_held = solve.ksp.getOperators() == c_snes.jacobians(snes)
        return is_held and not (c_snes.is_matrix_free(snes) or c_snes.lags(snes))

    def begin_solve(self, solve: Solve) -> bool:
        """Tell whether to keep it: the last solve cost no more than the mean since the renewal."""
        latest, self._latest, self._solves = self._latest, 0, self._solves + 1
        is_cheap = latest * self._solves <= price_of_jacobian(solve) + self._corrections
        return is_cheap and self.is_intact(solve)

    def note_correction(self) -> None:
        """Count a correction that was made with it."""
        self._latest, self._corrections = self._latest + 1, self._corrections + 1

    def reaches(self, solve: Solve, gain: float, wanted: float) -> bool:
        """Tell whether corrections of this `gain` get what is `wanted` for less than a renewal."""
        return gain ** (price_of_jacobian(solve) + _AFTER_RENEWAL) <= wanted
