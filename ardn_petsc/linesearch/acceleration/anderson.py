"""Anderson acceleration (Walker and Ni, 2011) of the iteration x <- x - J^-1 F(x), with J fixed."""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc

from ...reductions import Consensus, inner

_STALE = 4.0  # mixing that stretches a correction more may leap to another root
MOST_CORRECTIONS = 10  # each keeps a vector
_RIDGE = 1e-12  # corrections become parallel as they converge


class Anderson:
    """The history of that iteration within one step, which begins at X and X - Y.

    Every point lies in X + span(Y, corrections), so one vector for each holds the whole history.
    """

    def __init__(self, y: PETSc.Vec, ynorm: float, consensus: Consensus) -> None:
        self._basis, self._consensus = [y], consensus
        self.size = ynorm  # of the latest correction
        self._gram: list[list[complex]] = [[ynorm * ynorm]]
        self._points: list[list[complex]] = [[], [1.0]]  # X minus each, in the basis

    def mix(self, correction: PETSc.Vec, move: PETSc.Vec) -> bool:
        """Take J^-1 F at the latest point, and tell whether X - Y - `move` is worth trying next."""
        self.size = self._add(correction)
        return 0 < self.size < math.inf and self._advance(move) <= _STALE * self.size

    def _add(self, correction: PETSc.Vec) -> float:
        """Take J^-1 F at the latest point, and keep it. Return its norm."""
        self._basis.append(correction)
        column = self._consensus.reduce(*[inner(correction, each) for each in self._basis])
        for row, product in zip(self._gram, column, strict=False):
            row.append(product)
        self._gram.append([product.conjugate() for product in column])
        return math.sqrt(abs(column[-1]))

    def _advance(self, move: PETSc.Vec) -> float:
        """Mix the points so far so as to cancel their corrections. The next is X - Y - `move`.

        Return its distance from the latest.
        """
        shares = self._shares()
        step = list(shares)
        for share, earlier in zip(shares, self._points, strict=True):
            for k, coefficient in enumerate(earlier):
                step[k] += share * coefficient
        change = [new - old for new, old in zip(step, [*self._points[-1], 0], strict=True)]
        self._points.append(step)
        move.zeroEntries()
        move.maxpy([step[0] - 1, *step[1:]], self._basis)
        square = sum(
            left.conjugate() * product * right
            for left, row in zip(change, self._gram, strict=True)
            for right, product in zip(change, row, strict=True)
        )
        return math.sqrt(abs(square))

    def _shares(self) -> list[complex]:
        """Find the shares that add up to 1 and make the least combination of the corrections."""
        gram = np.array(self._gram)
        products = gram[:-1] - gram[-1]  # of the differences from the latest, with each
        normal = products[:, :-1] - products[:, -1:]
        normal += np.diag(_RIDGE * abs(normal.diagonal()) + 1e-300)
        shares = np.linalg.solve(normal, -products[:, -1])
        return [*shares.tolist(), 1 - shares.sum().item()]
