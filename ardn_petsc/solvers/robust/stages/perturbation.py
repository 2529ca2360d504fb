"""The perturbed restart of the stage `nudge`: for where Newton's method cannot start or go on."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from ....engine import linear
from ....reductions import leaves, local_values, set_local_values
from ...newton import Newton

_SIZE = 1e-3  # relative to the largest unknown, or to 1 if all are zero
_GROWTH = 4.0


class PerturbedRestart(Newton):
    """Newton's method with our search, from a point close by."""

    moves_off, may_crawl = True, False
    _attempts = 0

    def move_off(self) -> None:
        """Move the iterate, whose residual must be up to date.

        J may be of no use here, so a first trial shows which equations stay exactly zero. Their
        unknowns are left alone, as nothing would bring them back.
        """
        solve, x, move, dm = self.solve, self.solve.x, self.solve.y, self.solve.snes.getDM()
        size = _SIZE * (x.norm(PETSc.NormType.INFINITY) or 1.0)
        set_local_values(move, -size * offsets(x, dm, 1))
        solve.trial(move)
        is_free = (local_values(solve.f) != 0) | (local_values(solve.residual) != 0)

        def find() -> int:
            set_local_values(move, -size * is_free * offsets(x, dm, self._attempts))
            return 0

        linear.conform(solve, solve.f, move, find)
        self._attempts += 1
        solve.place(move, 1.0)
        solve.jump_to(solve.point)


def offsets(x: PETSc.Vec, dm: PETSc.DM, attempt: int) -> NDArray[Any]:
    """Return an offset for each row: all alike at first, then breaking symmetries, and growing."""
    numbers = np.concatenate([_natural_numbers(part, dm) for part in leaves(x)])
    if attempt == 0:
        return np.ones(len(numbers))
    noise = _hashed(numbers, attempt)
    # Unknowns at zero are often at the edge of their domain, so signs vary only later.
    return 0.5 + noise if attempt == 1 else (2 * noise - 1) * _GROWTH ** min(attempt - 1, 5)


def _natural_numbers(vector: PETSc.Vec, dm: PETSc.DM) -> NDArray[Any]:
    """The numbers that this rank's unknowns would have on one rank."""
    if dm.getType() != PETSc.DM.Type.DA:
        return np.arange(*vector.getOwnershipRange())
    axes = [*(np.arange(*span) for span in reversed(dm.getRanges())), np.arange(dm.getDof())]
    return np.ravel_multi_index(np.ix_(*axes), (*reversed(dm.getSizes()), dm.getDof())).ravel()


def _hashed(numbers: NDArray[Any], seed: int) -> NDArray[Any]:
    """A value in [0, 1) for each number, by the mixing function of SplitMix64."""
    bits = (numbers.astype(np.uint64) + np.uint64(seed << 40)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return (bits >> np.uint64(11)) / 2.0**53
