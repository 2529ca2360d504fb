"""Tell whether a solve or a prediction has leapt onto another branch.

Both tests look at F's component along the move, from the latest point to X.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
from petsc4py import PETSc

from ..solvers.path_following import PathFollower
from ..spread import Array
from .system import System

_LONG = 3  # times the move that was expected
_SMALL, _NOISE = 0.05, 1e-6  # of all moves so far, and of X
_SAMPLES = 6
_NEAR = 1e-4  # of the move, for a difference


class JumpGuard:
    """The judge of the moves along one path. All its methods are collective."""

    def __init__(self, system: System) -> None:
        self._system, self._longest = system, 0.0  # even if that move was refused
        self._sign = 0.0  # of the slope at the end of the latest sound move

    def has_jumped(self, path: PathFollower) -> bool:
        """Tell whether a solve's move is long, and leads over a ridge."""
        self._longest = max(self._longest, length := self._move().norm())
        # A move that shrinks with the step passes in the end, as at a kink.
        small = _SMALL * max(self._longest, sum(each.length for each in path.moves))
        if length <= max(_LONG * path.expected, small, _NOISE * self._system.x.norm()):
            return False
        changes = self._changes(np.linspace(0, 1, _SAMPLES))
        return bool((changes > 0).any() and (changes < 0).any())

    def has_crossed(self) -> bool:
        """Tell whether the slope has changed its sign along the move, as across a singular J.

        It must differ from that of the move before, too. Where the parameter acts through rows of
        a small scale, as Dirichlet data may, the sign changes along every move.
        """
        before = self._sign
        self.note_slope()
        if not before * self._sign < 0:
            return False
        if has_crossed := self.has_opposed_slopes():
            self._sign = before
        return has_crossed

    def has_opposed_slopes(self) -> bool:
        """Tell whether the slopes at the two ends of the move have opposite signs."""
        first, _, last = np.sign(self._changes((0, _NEAR, 1 - _NEAR, 1)))
        return bool(first * last < 0)

    def note_slope(self) -> None:
        """Remember the sign of the slope at X, if it has one."""
        if self._move().norm() > _NOISE * self._system.x.norm():
            (change,) = self._changes((1 - _NEAR, 1))
            self._sign = np.sign(change) if abs(change) > 0 else self._sign

    def _move(self) -> PETSc.Vec:
        system = self._system
        system.work.probe.waxpy(-1.0, system.last, system.x)
        return system.work.probe

    def _changes(self, shares: Iterable[float]) -> Array:
        """Return the changes between these shares of the move. The user's state must end at X."""
        system, values = self._system, []
        move, point = self._move(), system.work.reference
        for share in shares:
            point.waxpy(share - 1, move, system.x)
            is_finite = system.evaluate(point, system.engine.f) < math.inf
            values.append(move.dot(system.engine.f).real if is_finite else math.nan)
        return np.diff(values)
