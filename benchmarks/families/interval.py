"""A few fields on the points of an interval, each coupled to its two neighbours."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from petsc4py import PETSc

from ardn_petsc.app_support.problems.grid import COMPLEX_STEP, Array


class IntervalProblem(ABC):
    """On a uniform grid of the unit interval, and on one rank."""

    fields: ClassVar[tuple[str, ...]]

    @abstractmethod
    def equations(self, fields: Array, x: Array) -> Array:
        """Like `fields`, indexed by [field, point]. Analytic, and coupling neighbours only."""

    @abstractmethod
    def start(self, x: Array) -> Array:
        """The starting value of each field."""

    def install(self, snes: PETSc.SNES, points: int) -> PETSc.Vec:
        da = PETSc.DMDA().create(sizes=(points,), dof=len(self.fields), stencil_width=1)
        for number, name in enumerate(self.fields):
            da.setFieldName(number, name)
        snes.setDM(da)
        snes.setFunction(self._residual, None)
        snes.setJacobian(self._jacobian)
        x = da.createGlobalVec()
        x.setArray(self.start(np.linspace(0, 1, points)).T.ravel())
        return x

    def values(self, x: PETSc.Vec) -> Array:
        """Indexed by [field, point]."""
        return x.getArray(readonly=True).real.reshape(-1, len(self.fields)).T

    def _evaluate(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.equations(values, np.linspace(0, 1, values.shape[1])).T

    def _residual(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        f.setArray(self._evaluate(self.values(x)).ravel())

    def _jacobian(
        self, snes: PETSc.SNES, x: PETSc.Vec, operator: PETSc.Mat, matrix: PETSc.Mat
    ) -> None:
        values = self.values(x)
        dof, rows = len(values), np.arange(values.shape[1], dtype=PETSc.IntType)
        blocks = np.empty((len(rows), dof, 3, dof), PETSc.ScalarType)
        for colour, field in np.ndindex(3, dof):  # a complex step at every third point
            stepped = values.astype(complex)
            stepped[field, colour::3] += 1j * COMPLEX_STEP
            slopes = self._evaluate(stepped).imag / COMPLEX_STEP
            blocks[rows, :, (colour - rows + 1) % 3, field] = slopes
        columns = np.stack([rows - 1, rows, rows + 1], axis=1)
        columns[-1, -1] = -1
        matrix.setValuesBlockedRCV(rows[:, None], columns, blocks.reshape(len(rows), -1))
        matrix.assemble()
        if operator != matrix:
            operator.assemble()


def bernoulli(z: Array) -> Array:
    """z / (exp(z) - 1), without overflow or cancellation."""
    size = np.where(z.real < 0, -z, z)
    series = 1 - size / 2 + size**2 / 12 - size**4 / 720
    decaying = np.where(size.real < 1e-2, series, -size * np.exp(-size) / np.expm1(-size))
    return decaying + (size - z) / 2
