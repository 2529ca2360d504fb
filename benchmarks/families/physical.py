"""Families in which only some states are physical, each with the limits that a user would declare.

A root is right if it passes the family's own test. The equations are scaled so that their terms
are of order 1 at the root, and the ranges come from the physics.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from ardn_petsc.app_support.problems.grid import Array

from .draws import Draw
from .interval import IntervalProblem, bernoulli

_DUST = 1e-9  # how far below zero the tolerance of a solve may leave an unknown


@dataclass(frozen=True)
class PhysicalProblem(IntervalProblem):
    points: int

    @property
    @abstractmethod
    def limits(self) -> dict[str, Any]:
        """The keyword arguments of `set_limits`."""

    def is_physical(self, fields: Array) -> bool:
        numbers = [self.fields.index(name) for name in self.limits["positive"]]
        return bool(fields[numbers].min() > -_DUST)


def _middle(values: Array) -> Array:
    return (values[..., 1:] + values[..., :-1]) / 2


@dataclass(frozen=True)
class Channel(PhysicalProblem):
    """Half of a turbulent channel, in units of its half-width and of the friction velocity."""

    reynolds: float
    speed: float  # at the start, like the next two
    energy: float
    eddy_viscosity: float

    @property
    def limits(self) -> dict[str, Any]:
        return {"positive": list(self.fields[1:])}

    def is_physical(self, fields: Array) -> bool:
        """The laminar flow, with k = 0, is a root too. It is unstable."""
        return super().is_physical(fields) and bool(fields[1].max() > 1)

    def _balance(self, y: Array, fields: Array, viscosities: Array, sources: Array) -> Array:
        """Over the cell of each point but the first. No flux crosses the middle of the channel."""
        fluxes = viscosities * np.diff(fields) / np.diff(y)
        widths = np.diff(_middle(y), append=1)
        return -np.diff(fluxes, append=0) - widths * sources

    def _shear(self, y: Array, u: Array) -> Array:
        """(du/dy)^2 at each point but the first."""
        return _middle(np.append((np.diff(u) / np.diff(y)) ** 2, 0))


class KOmega(Channel):
    """Wilcox's model of 1988, down to the wall."""

    fields = ("u", "k", "omega")

    def _heights(self, x: Array) -> Array:
        rate = np.log(self.reynolds)
        return np.expm1(rate * x) / np.expm1(rate)

    def _at_wall(self, x: Array) -> Array:
        return np.array([0, 0, 800 / (self.reynolds * self._heights(x)[1] ** 2)])

    def start(self, x: Array) -> Array:
        fields = np.outer([self.speed, self.energy, self.energy / self.eddy_viscosity], 1 + 0 * x)
        fields[:, 0] = self._at_wall(x)
        return fields

    def equations(self, fields: Array, x: Array) -> Array:
        y, (u, k, omega) = self._heights(x), fields
        eddy, shear = k / omega, self._shear(y, u)
        viscosities = 1 / self.reynolds + np.outer([1, 0.5, 0.5], _middle(eddy))
        k, omega = k[1:], omega[1:]
        sources = [1 + 0 * k, eddy[1:] * shear - 0.09 * k * omega, shear * 5 / 9 - 0.075 * omega**2]
        out = fields - self._at_wall(x)[:, None]
        out[:, 1:] = self._balance(y, fields, viscosities, np.array(sources))
        out[2] /= self._at_wall(x)[2] * (y[1] / np.maximum(y, y[1])) ** 1.5  # about its terms
        return out


class KEpsilon(Channel):
    """The standard model, from 30 wall units on, where the law of the wall gives its values."""

    fields = ("u", "k", "epsilon")

    def _at_wall(self) -> Array:
        return np.array([np.log(30) / 0.41 + 5.2, 0.09**-0.5, self.reynolds / (0.41 * 30)])

    def start(self, x: Array) -> Array:
        dissipation = 0.09 * self.energy**2 / self.eddy_viscosity
        fields = np.outer([self.speed, self.energy, dissipation], 1 + 0 * x)
        fields[:, 0] = self._at_wall()
        return fields

    def equations(self, fields: Array, x: Array) -> Array:
        y, (u, k, epsilon) = (30 / self.reynolds) ** (1 - x), fields
        eddy = 0.09 * k**2 / epsilon
        viscosities = 1 / self.reynolds + np.outer([1, 1, 1 / 1.3], _middle(eddy))
        k, epsilon, made = k[1:], epsilon[1:], eddy[1:] * self._shear(y, u)
        sources = [1 + 0 * k, made - epsilon, (1.44 * made - 1.92 * epsilon) * epsilon / k]
        out = fields - self._at_wall()[:, None]
        out[:, 1:] = self._balance(y, fields, viscosities, np.array(sources))
        out[2] *= y
        return out


@dataclass(frozen=True)
class Diode(PhysicalProblem):
    """Drift and diffusion across a p-n junction, with Scharfetter and Gummel's fluxes.

    Potentials are in thermal volts, and densities in units of the donors'. The start is neutral.
    """

    intrinsic: float
    debye: float
    acceptors: float
    lifetime: float
    bias: float  # forward

    fields = ("psi", "n", "p")

    @property
    def limits(self) -> dict[str, Any]:
        return {"positive": ["n", "p"], "max_change": {"psi": 4}}

    def _doping(self, x: Array) -> Array:
        return np.where(x < 0.5, -self.acceptors, 1)

    def start(self, x: Array) -> Array:
        psi = np.arcsinh(self._doping(x) / (2 * self.intrinsic))
        return np.array([psi, self.intrinsic * np.exp(psi), self.intrinsic * np.exp(-psi)])

    def equations(self, fields: Array, x: Array) -> Array:
        (psi, n, p), h, ni = fields, x[1], self.intrinsic
        forward, backward = bernoulli(np.diff(psi)), bernoulli(-np.diff(psi))
        lost = h * ((n * p - ni**2) / (self.lifetime * (n + p + 2 * ni)))[1:-1]
        out = fields - self.start(x)
        out[0, 0] -= self.bias
        out[:, 1:-1] = [
            -(self.debye**2) * np.diff(psi, 2) / h**2 + (n - p - self._doping(x))[1:-1],
            np.diff(backward * n[:-1] - forward * n[1:]) / h + lost,
            np.diff(forward * p[:-1] - backward * p[1:]) / h + lost,
        ]
        return out


@dataclass(frozen=True)
class TwoPhase(PhysicalProblem):
    """One implicit step of water and oil in a column, with each phase taken from its own upstream.

    Water enters the first cell, and the last is open. `gravity` pulls water toward the inlet.
    """

    courant: float  # cells that the injected water would fill
    gravity: float
    viscosity: float  # of the oil, over the water's
    exponent: int
    layer: float  # beyond which the column holds water at the start

    fields = ("p", "S")

    @property
    def limits(self) -> dict[str, Any]:
        return {"positive": ["S"], "max_change": {"S": 0.2}}

    def is_physical(self, fields: Array) -> bool:
        return super().is_physical(fields) and bool(fields[1].max() < 1 + _DUST)

    def start(self, x: Array) -> Array:
        return np.array([0 * x, 0.9 * (x > self.layer)])

    def equations(self, fields: Array, x: Array) -> Array:
        p, saturation = fields
        s = np.where(saturation.real < 0, 0, np.where(saturation.real > 1, 1, saturation))
        outflows = []
        for mobility, weight, inflow in (
            (s**self.exponent, self.gravity, 1),
            ((1 - s) ** self.exponent / self.viscosity, 0, 0),
        ):
            drop = -np.diff(p) / x[1] - weight
            fluxes = drop * np.where(drop.real >= 0, mobility[:-1], mobility[1:])
            outflows.append(np.diff(fluxes, prepend=inflow, append=mobility[-1] * p[-1] / x[1]))
        stored = (saturation - self.start(x)[1]) / self.courant
        return np.array([outflows[0] + outflows[1], stored + outflows[0]])


@dataclass(frozen=True)
class Nozzle(PhysicalProblem):
    """Steady flow of a gas from a reservoir through a Laval nozzle, with a shock behind the throat.

    The fluxes are van Leer's. The start is uniform, at the reservoir's density and pressure.
    """

    widening: float  # the area at the ends, over the throat's
    back_pressure: float
    speed: float  # at the start

    fields = ("density", "momentum", "energy")

    @property
    def limits(self) -> dict[str, Any]:
        return {"positive": ["density", "energy"], "valid": self._has_pressure}

    def is_physical(self, fields: Array) -> bool:
        density, momentum, _ = fields
        pressure = self._pressure(fields)
        is_supersonic = (momentum**2 > 1.4 * pressure * density).any()
        return bool(min(density.min(), momentum.min(), pressure.min()) > 0 and is_supersonic)

    def start(self, x: Array) -> Array:
        return np.outer([1, self.speed, 2.5 + self.speed**2 / 2], 1 + 0 * x)

    def equations(self, fields: Array, x: Array) -> Array:
        density, speed, pressure = fields[0], fields[1] / fields[0], self._pressure(fields)
        mach = speed / np.sqrt(1.4 * pressure / density)
        right, left = (self._split(density, speed, pressure, mach, sign) for sign in (1, -1))
        area = 1 + (self.widening - 1) * (2 * _middle(x) - 1) ** 2
        out = np.empty_like(fields)
        out[:, 1:-1] = np.diff(area * (right[:, :-1] + left[:, 1:]))
        out[1, 1:-1] -= pressure[1:-1] * np.diff(area)
        out[:, 0] = [
            pressure[0] - density[0] ** 1.4,
            speed[0] - speed[1],
            3.5 * (pressure[0] / density[0] - 1) + speed[0] ** 2 / 2,
        ]
        out[:, -1] = [*(fields[:2, -1] - fields[:2, -2]), pressure[-1] - self.back_pressure]
        return out

    def _split(self, density: Array, u: Array, p: Array, mach: Array, sign: int) -> Array:
        sound = np.sqrt(1.4 * p / density)
        carried = 0.4 * u + 2 * sign * sound
        mass = sign * density * sound * (mach + sign) ** 2 / 4
        subsonic = mass * np.array([1 + 0 * u, carried / 1.4, carried**2 / 1.92])
        whole = np.array([density * u, density * u * u + p, u * (3.5 * p + density * u * u / 2)])
        return np.where(np.abs(mach.real) < 1, subsonic, whole * (sign * mach.real > 0))

    def _pressure(self, fields: Array) -> Array:
        return 0.4 * (fields[2] - fields[1] ** 2 / (2 * fields[0]))

    def _has_pressure(self, x: PETSc.Vec) -> bool:
        with np.errstate(all="ignore"):
            return bool(self._pressure(self.values(x)).min() > 0)


@dataclass(frozen=True)
class DrySoil(PhysicalProblem):
    """One implicit step of Richards' equation: water seeps down into a very dry column.

    The soil is van Genuchten and Mualem's, and lengths are in units of its capillary length.
    """

    n: float
    depth: float
    dry: float  # the suction at the start
    duration: float

    fields = ("suction",)

    @property
    def limits(self) -> dict[str, Any]:
        return {"positive": ["suction"]}

    def start(self, x: Array) -> Array:
        return np.array([np.where(x == 0, 0.3, self.dry)])

    def equations(self, fields: Array, x: Array) -> Array:
        (suction,), h, m = fields, self.depth * x[1], 1 - 1 / self.n
        power = np.where(suction.real > 0, suction, 1e-30) ** self.n
        saturation = (1 + power) ** -m
        conductivity = np.sqrt(saturation) * np.expm1(-m * np.log1p(1 / power)) ** 2
        drop = np.diff(suction) / h + 1
        fluxes = drop * np.where(drop.real > 0, conductivity[:-1], conductivity[1:])
        out = fields - self.start(x)
        outflow = np.diff(fluxes, append=conductivity[-1])
        out[0, 1:] = saturation[1:] - (1 + self.dry**self.n) ** -m + self.duration / h * outflow
        return out


def _points(draw: Draw, least: int, most: int) -> int:
    return draw.choice("points", *range(least, most + 1))


def turbulence(draw: Draw) -> PhysicalProblem:
    return {"k-omega": KOmega, "k-epsilon": KEpsilon}[draw.choice("model", "k-omega", "k-epsilon")](
        _points(draw, 40, 100),
        reynolds=draw.logarithmic("reynolds", 300, 2e4),
        speed=draw.uniform("speed", 0, 25),
        energy=draw.logarithmic("energy", 0.01, 10),
        eddy_viscosity=draw.logarithmic("eddy_viscosity", 1e-3, 0.3),
    )


def diode(draw: Draw) -> PhysicalProblem:
    return Diode(
        _points(draw, 60, 200),
        intrinsic=draw.logarithmic("intrinsic", 1e-9, 1e-4),
        debye=draw.logarithmic("debye", 1e-3, 3e-2),
        acceptors=draw.logarithmic("acceptors", 0.03, 30),
        lifetime=draw.logarithmic("lifetime", 1e-3, 1),
        bias=draw.uniform("bias", -150, 50),
    )


def two_phase(draw: Draw) -> PhysicalProblem:
    return TwoPhase(
        _points(draw, 30, 80),
        courant=draw.logarithmic("courant", 3, 60),
        gravity=draw.choice("sign", 1, -1) * draw.logarithmic("gravity", 1, 30),
        viscosity=draw.logarithmic("viscosity", 0.3, 20),
        exponent=draw.choice("exponent", 2, 3),
        layer=draw.uniform("layer", 0.3, 1.2),
    )


def nozzle(draw: Draw) -> PhysicalProblem:
    return Nozzle(
        _points(draw, 40, 120),
        widening=draw.uniform("widening", 2, 5),
        back_pressure=draw.uniform("back_pressure", 0.55, 0.8),
        speed=draw.logarithmic("speed", 0.003, 0.5),
    )


def dry_soil(draw: Draw) -> PhysicalProblem:
    return DrySoil(
        _points(draw, 20, 60),
        n=draw.uniform("n", 1.4, 3),
        depth=draw.logarithmic("depth", 3, 20),
        dry=draw.logarithmic("dry", 100, 1e4),
        duration=draw.logarithmic("duration", 0.3, 10),
    )


FAMILIES: tuple[Callable[[Draw], PhysicalProblem], ...] = (
    turbulence,
    diode,
    two_phase,
    nozzle,
    dry_soil,
)
