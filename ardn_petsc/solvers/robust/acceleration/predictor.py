"""Predict a solve's move from the solves before, with no knowledge of time or load.

Solve k begins with the residual f_k, after the move d_{k-1}, and makes the move d_k. We find the
combination of the earlier pairs (f_k, d_{k-1}) that is nearest to the present pair, and predict the
same combination of their d_k. With f alone this is Fischer's (1998) guess for linear systems, and
with d alone linear prediction. f tells of a load that reverses, or of a Runge-Kutta stage, and d
tells how the path bends where every f is the same, as under a dead load.
"""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from ....engine.workspace import Workspace
from ....reductions import inner

_RIDGE = 1e-14  # about the rounding error of an inner product
_MISFIT = 0.3  # of the present pair: beyond it, a prediction is not worth its residual


class _Window:
    """The latest vectors of a sequence, oldest first, and their inner products."""

    def __init__(self, name: str, capacity: int) -> None:
        self._name, self._capacity = name, capacity
        self.clear()

    def clear(self) -> None:
        """Begin a new sequence."""
        self.vectors: list[PETSc.Vec] = []
        self.gram, self.count = np.zeros((0, 0)), 0

    def append(self, work: Workspace, vector: PETSc.Vec) -> None:
        """Keep a copy in `work`, in the place of the oldest if there is no other."""
        first = int(len(self.vectors) == self._capacity)
        place = work.vector(f"{self._name} {self.count % self._capacity}")
        self.vectors, self.count = [*self.vectors[first:], vector.copy(place)], self.count + 1
        column = work.consensus.reduce(*[inner(place, each) for each in self.vectors])
        gram = np.empty((len(column),) * 2, PETSc.ScalarType)
        gram[:-1, :-1], gram[-1], gram[:, -1] = self.gram[first:, first:], np.conj(column), column
        self.gram = gram


class Predictor:
    """The last few solves of one SNES, in two vectors for each. All its methods are collective."""

    def __init__(self, capacity: int) -> None:
        self._residuals = _Window("first residual", capacity)
        self._moves = _Window("move", capacity)

    def note_start(self, work: Workspace, residual: PETSc.Vec) -> None:
        """Take a solve's first residual. If the last has had no move, forget all before."""
        if self._residuals.count != self._moves.count:
            self._residuals.clear()
            self._moves.clear()
        self._residuals.append(work, residual)

    def note_move(self, work: Workspace, move: PETSc.Vec) -> None:
        """Take that solve's start minus its end."""
        self._moves.append(work, move)

    @property
    def first_residual(self) -> PETSc.Vec:
        """The residual with which the solve under way began."""
        return self._residuals.vectors[-1]

    def predict(self, move: PETSc.Vec) -> bool:
        """Put the prediction into `move`, and tell whether there is one."""
        if (size := len(self._moves.vectors)) < 2:
            return False
        residuals, moves = self._residuals.gram[-size:, -size:], self._moves.gram
        with np.errstate(all="ignore"):
            gram = residuals / residuals[-1, -1] + moves / moves[-1, -1]
            norms = np.sqrt(gram.diagonal().real)
            gram = gram / np.outer(norms, norms)
        if not np.isfinite(gram).all():
            return False
        shares = np.linalg.solve(gram[:-1, :-1] + _RIDGE * np.eye(size - 1), gram[:-1, -1])
        if 1 - (gram[-1, :-1] @ shares).real > _MISFIT**2:
            return False
        move.zeroEntries()
        move.maxpy(shares * norms[-1] / norms[:-1], self._moves.vectors[1:])
        return True
