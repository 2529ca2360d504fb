"""How a solve is getting on: stagnation, a moving front, and the best iterate."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from petsc4py import PETSc

if TYPE_CHECKING:
    from .solve import Solve
    from .workspace import Workspace

PROGRESS = 0.8  # the factor by which a norm must fall to count


class Stagnation:
    """A count of the steps since the norm last made progress."""

    def __init__(self, norm: float) -> None:
        self.steps, self._milestone = 0, norm

    def note(self, norm: float, counts: bool = True) -> bool:
        """Follow one step, and return whether it has made progress."""
        has_progressed = norm <= PROGRESS * self._milestone and norm != self._milestone  # 0 or inf
        self.steps += counts
        if has_progressed:
            self.steps, self._milestone = 0, norm
        return has_progressed


class Front:
    """A test for a sharp front, which moves by one cell in each step while the norm hardly falls.

    It shows in that equations which had been exactly zero no longer are.
    """

    _zeros: int | None = None

    def has_advanced(self, solve: Solve) -> bool:
        """Tell whether it has moved since the last call. Collective."""
        before = self._zeros
        if before != 0:
            self._zeros = solve.snes.comm.tompi4py().allreduce(solve.fixed_rows.count)
        return bool(before and self._zeros != before)


class BestIterate:
    """The iterate of the least norm among those offered.

    It makes its `point` unless given one. With a `name`, that stays in the workspace.
    """

    fnorm = math.inf

    def __init__(self, work: Workspace, point: PETSc.Vec = None, name: str | None = None) -> None:
        self._work, self.point, self._name = work, point, name

    def offer(self, x: PETSc.Vec, fnorm: float) -> None:
        """Keep `x` if it is the best so far."""
        if fnorm < self.fnorm:
            self.point, self.fnorm = x.copy(self.point or self._work.vector(self._name)), fnorm
