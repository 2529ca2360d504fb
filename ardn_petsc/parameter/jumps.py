"""Tell whether a solve has leapt past a fold, onto another branch."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from ..solvers.path_following import PathFollower
from .system import System

_LONG = 3  # times the move that was expected
_SMALL, _NOISE = 0.05, 1e-6  # of all moves so far, and of X
_SAMPLES = 6


class JumpGuard:
    """The judge of each solve's move. That is a jump if it is long, and leads over a ridge."""

    def __init__(self, system: System) -> None:
        self._system, self._longest = system, 0.0  # even if that move was refused

    def has_jumped(self, path: PathFollower) -> bool:
        """Judge the move to X. Collective."""
        x, move = self._system.x, self._system.work.probe
        move.waxpy(-1.0, path.last, x)
        self._longest = max(self._longest, length := move.norm())
        # A move that shrinks with the step passes in the end, as at a kink.
        small = _SMALL * max(self._longest, sum(each.length for each in path.moves))
        is_long = length > max(_LONG * path.expected, small, _NOISE * x.norm())
        return is_long and self._has_ridge(move)

    def _has_ridge(self, move: PETSc.Vec) -> bool:
        """Tell whether F's component along the move both rises and falls on the way."""
        system, point, values = self._system, self._system.work.reference, []
        for share in np.linspace(1, 0, _SAMPLES):  # the user's state must end at X
            point.waxpy(-share, move, system.x)
            system.evaluate(point, system.engine.f)
            values.append(move.dot(system.engine.f).real)
        changes = np.diff(values)
        return bool((changes > 0).any() and (changes < 0).any())
