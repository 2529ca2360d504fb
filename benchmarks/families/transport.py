"""Water in soil and ions in an electrolyte, by finite differences."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ardn_petsc.app_support.problems.grid import Array
from ardn_petsc.app_support.problems.stencil import Offset, Patch, StencilProblem

from .interval import IntervalProblem, bernoulli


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


class Electrolyte(IntervalProblem):
    """The potential and two concentrations."""

    fields = ("potential", "cations", "anions")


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
        forward, backward = bernoulli(np.diff(u)), bernoulli(-np.diff(u))
        out = fields - self.start(x)
        out[:, 1:-1] = [
            -(self.debye**2) * np.diff(u, 2) / h - h * (p - m - fixed)[1:-1],
            np.diff(forward * p[:-1] - backward * p[1:]) / h,
            np.diff(backward * m[:-1] - forward * m[1:]) / h,
        ]
        return out
