"""Small dense systems, with exact Jacobians by complex steps."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from .grid import COMPLEX_STEP, Array


@dataclass(frozen=True)
class DenseSystem:
    """A small system, given by a function and a starting point.

    `function` takes points as the columns of an array, and must be analytic in them.

    A handful of unknowns is not worth spreading, so the first rank owns them all.
    """

    function: Callable[[Array], Array]
    start: Array

    def install(self, snes: PETSc.SNES) -> PETSc.Vec:
        """Give `snes` the system, and return the starting point."""
        n, comm = len(self.start), snes.comm
        layout = (n if comm.rank == 0 else 0, n)
        matrix = PETSc.Mat().createDense((layout, layout), comm=comm)
        matrix.setUp()
        x, f = matrix.createVecs()
        x.setArray(self.start[: layout[0]])
        snes.setFunction(self.residual, f)
        snes.setJacobian(self.jacobian, matrix)
        return x

    def residual(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        """Evaluate F(x) into `f`."""
        point = x.getArray(readonly=True).real
        with np.errstate(all="ignore"):
            f.setArray(self.function(point[:, None])[:, 0] if point.size else point)

    def jacobian(
        self, snes: PETSc.SNES, x: PETSc.Vec, operator: PETSc.Mat, matrix: PETSc.Mat
    ) -> None:
        """Assemble the Jacobian at `x` into `matrix`, by a complex step in each unknown."""
        point = x.getArray(readonly=True).real
        if point.size:
            with np.errstate(all="ignore"):
                steps = self.function(point[:, None] + 1j * COMPLEX_STEP * np.eye(point.size))
                indices = np.arange(point.size, dtype=PETSc.IntType)
                matrix.setValues(indices, indices, steps.imag / COMPLEX_STEP)
        matrix.assemble()
        if operator != matrix:
            operator.assemble()
