"""Distribute a system in which each equation involves only nearby unknowns."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar

import numpy as np
from petsc4py import PETSc

from ...errors import InputError
from .grid import Array

_STRIP = 49152  # rows at a time: a multiple of every period, and small enough for the cache


class BandedSystem(ABC):
    """A system of n equations that repeat with a period. A rank owns whole periods, possibly none.

    The methods of a subclass see a strip of whole periods: `k` numbers its rows from 0 in the whole
    system, and `x` has its unknowns with `reach` more on each side (zeros beyond the ends).
    """

    name: ClassVar[str]
    start: ClassVar[tuple[float, ...]]  # one period of the starting point
    offsets: ClassVar[tuple[tuple[int, ...], ...]]  # of the columns, for each row of a period
    reach: ClassVar[int] = 0  # beyond a period
    least_size: ClassVar[int] = 1

    def __init__(self, n: int) -> None:
        self.n, self.period = n, len(self.start)
        if n < max(self.least_size, self.period) or n % self.period:
            wanted = (
                f"a positive multiple of {self.period}"
                if self.period > 1
                else f"at least {self.least_size}"
            )
            raise InputError(f"the size of {self.name} must be {wanted}; got {n}")

    @abstractmethod
    def equations(self, x: Array, k: Array) -> list[Array]:
        """Return the residual, as an array for each row of a period."""

    @abstractmethod
    def derivatives(self, x: Array, k: Array) -> list[list[Array | float]]:
        """Return the Jacobian's entries, arranged as `offsets` is."""

    def install(self, snes: PETSc.SNES) -> PETSc.Vec:
        """Give `snes` the system, and return the starting point."""
        x = PETSc.Vec().createMPI(self.n, bsize=self.period, comm=snes.comm)
        x.getArray().reshape(-1, self.period)[...] = self.start
        first, end = x.getOwnershipRange()
        if self.reach:
            self._lowest = max(first - self.reach, 0)
            count = min(end + self.reach, self.n) - self._lowest
            wanted = PETSc.IS().createStride(count, self._lowest, 1, comm=PETSc.COMM_SELF)
            self._window = PETSc.Vec().createSeq(count)
            self._scatter = PETSc.Scatter().create(x, wanted, self._window, None)
        widths = np.array([min(len(row), self.n) for row in self.offsets], PETSc.IntType)
        inside = np.minimum(np.tile(widths, (end - first) // self.period), end - first)
        matrix = PETSc.Mat().createAIJ(
            [x.getSizes()] * 2, nnz=(inside, 2 * self.reach), comm=x.comm
        )
        snes.setFunction(self.residual, x.duplicate())
        snes.setJacobian(self.jacobian, matrix)
        return x

    def residual(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        """Evaluate F(x) into `f`, strip by strip."""
        out, first = f.getArray(), f.getOwnershipRange()[0]
        with np.errstate(all="ignore"):
            for values, k in self._strips(x):
                for row, equation in enumerate(self.equations(values, k)):
                    out[k[row] - first : k[-1] + 1 - first : self.period] = equation

    def jacobian(
        self, snes: PETSc.SNES, x: PETSc.Vec, operator: PETSc.Mat, matrix: PETSc.Mat
    ) -> None:
        """Assemble the Jacobian at `x` into `matrix`, strip by strip."""
        with np.errstate(all="ignore"):
            for values, k in self._strips(x):
                for row, entries in enumerate(self.derivatives(values, k)):
                    rows = k[row :: self.period, None].copy()
                    columns = rows + np.array(self.offsets[row], PETSc.IntType)
                    columns[columns >= self.n] = -1  # PETSc ignores a negative index
                    table = np.stack(np.broadcast_arrays(rows[:, 0], *entries)[1:], axis=1)
                    matrix.setValuesRCV(rows, columns, table.astype(PETSc.ScalarType))
        matrix.assemble()
        if operator != matrix:
            operator.assemble()

    def _strips(self, x: PETSc.Vec) -> Iterator[tuple[Array, Array]]:
        first, end = x.getOwnershipRange()
        if self.reach:
            self._scatter.scatter(x, self._window)
            known = self._window.getArray(readonly=True)
            before = self.reach - (first - self._lowest)
            values = np.pad(known, (before, end - first + 2 * self.reach - before - len(known)))
        else:
            values = x.getArray(readonly=True)
        for low in range(0, end - first, _STRIP):
            high = min(low + _STRIP, end - first)
            k = np.arange(first + low, first + high, dtype=PETSc.IntType)
            yield values[low : high + 2 * self.reach], k
