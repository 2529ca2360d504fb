"""What PIN^L learns from."""

from __future__ import annotations

from contextlib import ExitStack

from petsc4py import PETSc

from ..._capi import snes as c_snes
from ...engine.solve import Solve
from ...errors import InputError


class Snapshots:
    """The iterates and residuals of the training. `memory` frees them before the global solve."""

    def __init__(self, template: PETSc.Vec, memory: ExitStack) -> None:
        self._template, self._memory = template, memory
        self.points: list[PETSc.Vec] = []
        self.residuals: list[PETSc.Vec] = []

    def new_vector(self) -> PETSc.Vec:
        """Make a vector that lasts as long as the snapshots."""
        vector = self._template.duplicate()
        self._memory.callback(vector.destroy)
        return vector

    def copy_of(self, vector: PETSc.Vec) -> PETSc.Vec:
        """Copy `vector` into such a one."""
        return vector.copy(self.new_vector())

    def add(self, point: PETSc.Vec, residual: PETSc.Vec) -> None:
        """Keep an iterate and its residual."""
        self.points.append(self.copy_of(point))
        self.residuals.append(self.copy_of(residual))

    def take_from(self, training: PETSc.SNES, solve: Solve, steps: int) -> None:
        """Collect the first steps that another SNES takes from the present iterate."""
        size = c_snes.residual_vector(training).getLocalSize()
        if not solve.consensus.all_agree(size == solve.x.getLocalSize()):
            raise InputError("the training SNES must have the layout of the SNES that it trains")
        limit = training.max_it
        training.setTolerances(max_it=steps)
        training.setMonitor(
            lambda snes, *_: self.add(snes.getSolution(), c_snes.residual_vector(snes))
        )
        start = solve.x.copy()  # not ours to destroy: the training SNES keeps it
        try:
            training.solve(None, start)
        finally:
            training.setTolerances(max_it=limit)
            training.getMonitor().pop()
