"""Water in soil and ions in an electrolyte, by finite differences."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ardn_petsc.problems.grid import COMPLEX_STEP, Array
from ardn_petsc.problems.stencil import Offset, Patch, StencilProblem


@dataclass(frozen=True)
class Richards(StencilProblem):
    """One implicit step of infiltration into a closed box, from a wet strip on its top.

    The soil follows van Genuchten and Mualem, with exponent `n`. The head, `depth` and `suction`
    are in units of the capillary length. Taking the conductivity from upstream makes the scheme
    monotone, so that it has one root.
    """

    n: float
    depth: float
    suction: float  # of the soil before the step
    duration: float
    wet_suction: float = 0.2

    def start(self, patch: Patch) -> list[Array]:
        return [np.where(self._strip(patch), -self.wet_suction, -self.suction)]

    def equations(self, near: dict[Offset, Array], patch: Patch) -> list[Array]:
        head, h = near[0, 0][0], self.depth * patch.hx
        total = self._saturation(head) - self._saturation(np.array(-self.suction))
        walls = {(1, 0): patch.east, (-1, 0): patch.west, (0, 1): patch.north, (0, -1): patch.south}
        for side, wall in walls.items():
            drop = head - near[side][0] - side[1] * h
            upstream = np.where(drop.real > 0, head, near[side][0])
            flow = np.where(wall, 0, self._conductivity(upstream) * drop)
            total = total + self.duration / h**2 * flow
        return [np.where(self._strip(patch), head + self.wet_suction, total)]

    def _strip(self, patch: Patch) -> Array:
        return patch.north & (patch.x <= 0.5)

    def _saturation(self, head: Array) -> Array:
        return np.where(head.real < 0, (1 + (-head) ** self.n) ** (1 / self.n - 1), 1)

    def _conductivity(self, head: Array) -> Array:
        power, m = (-head) ** self.n, 1 - 1 / self.n
        unsaturated = (1 + power) ** (-m / 2) * (1 - (power / (1 + power)) ** m) ** 2
        return np.where(head.real < 0, unsaturated, 1)


class Electrolyte(ABC):
    """The potential and two concentrations, on a uniform grid of the unit interval."""

    @abstractmethod
    def equations(self, fields: Array, x: Array) -> Array:
        """Like `fields`, indexed by [field, point]. Analytic, and coupling neighbours only."""

    @abstractmethod
    def start(self, x: Array) -> Array:
        """The starting value of each field."""

    def install(self, snes: PETSc.SNES, points: int) -> PETSc.Vec:
        da = PETSc.DMDA().create(sizes=(points,), dof=3, stencil_width=1)
        snes.setDM(da)
        snes.setFunction(self._residual, None)
        snes.setJacobian(self._jacobian)
        x = da.createGlobalVec()
        x.setArray(self.start(np.linspace(0, 1, points)).T.ravel())
        return x

    def _evaluate(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.equations(values.T, np.linspace(0, 1, len(values))).T

    def _residual(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        f.setArray(self._evaluate(x.getArray(readonly=True).real.reshape(-1, 3)).ravel())

    def _jacobian(
        self, snes: PETSc.SNES, x: PETSc.Vec, operator: PETSc.Mat, matrix: PETSc.Mat
    ) -> None:
        values = x.getArray(readonly=True).real.reshape(-1, 3)
        rows = np.arange(len(values), dtype=PETSc.IntType)
        blocks = np.empty((len(values), 3, 3, 3), PETSc.ScalarType)
        for colour, field in np.ndindex(3, 3):  # a complex step at every third point
            stepped = values.astype(complex)
            stepped[colour::3, field] += 1j * COMPLEX_STEP
            slopes = self._evaluate(stepped).imag / COMPLEX_STEP
            blocks[rows, :, (colour - rows + 1) % 3, field] = slopes
        columns = np.stack([rows - 1, rows, rows + 1], axis=1)
        columns[-1, -1] = -1
        matrix.setValuesBlockedRCV(rows[:, None], columns, blocks.reshape(len(rows), -1))
        matrix.assemble()
        if operator != matrix:
            operator.assemble()


@dataclass(frozen=True)
class BoltzmannFields(Electrolyte):
    """-debye^2 u'' = p - m, p = exp(-u), m = exp(u), between electrodes that hold no ions."""

    voltage: float
    debye: float = 1.0
    concentration: float = 0.0  # at the start

    def start(self, x: Array) -> Array:
        return np.outer([0, self.concentration, self.concentration], np.ones_like(x))

    def equations(self, fields: Array, x: Array) -> Array:
        u, p, m = fields[:, 1:-1]
        out = fields.copy()
        out[0, 0] -= self.voltage
        out[:, 1:-1] = [
            -((self.debye / x[1]) ** 2) * np.diff(fields[0], 2) - p + m,
            p - np.exp(-u),
            m - np.exp(u),
        ]
        return out


@dataclass(frozen=True)
class NernstPlanck(Electrolyte):
    """A steady current of two ions through a charged membrane between two reservoirs.

    Scharfetter and Gummel's fluxes keep the concentrations positive.
    """

    voltage: float
    debye: float
    charge: float
    dilution: float  # the right reservoir's concentration over the left one's

    def start(self, x: Array) -> Array:
        salt = 1 + (self.dilution - 1) * x
        return np.array([self.voltage * (1 - x), salt, salt])

    def equations(self, fields: Array, x: Array) -> Array:
        (u, p, m), h = fields, x[1]
        fixed = self.charge * np.exp(-(((x - 0.5) / 0.2) ** 4))
        forward, backward = _bernoulli(np.diff(u)), _bernoulli(-np.diff(u))
        out = fields - self.start(x)
        out[:, 1:-1] = [
            -(self.debye**2) * np.diff(u, 2) / h - h * (p - m - fixed)[1:-1],
            np.diff(forward * p[:-1] - backward * p[1:]) / h,
            np.diff(backward * m[:-1] - forward * m[1:]) / h,
        ]
        return out


def _bernoulli(z: Array) -> Array:
    """z / (exp(z) - 1), without overflow or cancellation."""
    size = np.where(z.real < 0, -z, z)
    series = 1 - size / 2 + size**2 / 12 - size**4 / 720
    decaying = np.where(size.real < 1e-2, series, -size * np.exp(-size) / np.expm1(-size))
    return decaying + (size - z) / 2
