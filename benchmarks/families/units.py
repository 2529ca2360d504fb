"""Families whose fields and equations are in units that differ by up to 1e15.

Each operator is monotone, or each field depends only on those before it, so there is one root.
"""

from __future__ import annotations

import dataclasses
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ardn_petsc.app_support.problems.grid import Array

from .draws import Draw
from .interval import IntervalProblem

_SPAN = 1e15


@dataclass
class InUnits(IntervalProblem):
    """Each field is its `sizes` times one of order 1, and each equation its `weights` times one."""

    points: int
    strength: float
    sizes: Array = field(kw_only=True)
    weights: Array = field(kw_only=True)
    old: Array | None = field(kw_only=True, default=None)  # the time step before, of order 1

    time_steps = 1
    zero = ("",)  # the fields that vanish at the root

    @abstractmethod
    def plain_equations(self, fields: Array, x: Array) -> list[Array]:
        """At the inner points."""

    @abstractmethod
    def plain_start(self, x: Array) -> list[Array]:
        """With the Dirichlet data at its ends."""

    def start(self, x: Array) -> Array:
        return self.sizes[:, None] * np.array(self.plain_start(x))

    def equations(self, fields: Array, x: Array) -> Array:
        plain = fields / self.sizes[:, None]
        out = plain - np.array(self.plain_start(x))
        out[:, 1:-1] = self.plain_equations(plain, x)
        return self.weights[:, None] * out

    def in_plain_units(self) -> InUnits:
        ones = np.ones(len(self.fields))
        return dataclasses.replace(self, sizes=ones, weights=ones, old=None)


def _diffusion(values: Array, x: Array, conductivity: Array | float = 1.0) -> Array:
    return -np.diff(conductivity * np.diff(values)) / x[1] ** 2


def _bump(x: Array) -> Array:
    return 4 * x * (1 - x)


class Reactor(InUnits):
    """Heat with a sink, a product whose diffusion grows with it, and a reactant that is used up."""

    fields, zero = ("T", "product", "reactant"), ("reactant",)

    def plain_start(self, x: Array) -> list[Array]:
        return [1 + x, 1 + self.strength * _bump(x), _bump(x)]

    def plain_equations(self, fields: Array, x: Array) -> list[Array]:
        (t, c, r), (inner_t, inner_c, inner_r) = fields, fields[:, 1:-1]
        return [
            _diffusion(t, x) + 3 * np.sinh(inner_t) - 20,
            _diffusion(c, x, 1 + (c[1:] ** 2 + c[:-1] ** 2) / 2) + inner_c**5 - 10 * inner_t,
            _diffusion(r, x) + inner_t * inner_r + 30 * inner_r**3,
        ]


class Electrolyte(InUnits):
    """A potential from a start whose residual is huge, and the ions that it drives.

    The last field starts at zero, and holds nothing but the rounding of an identity.
    """

    fields, zero = ("potential", "ions", "imbalance"), ("imbalance",)

    def plain_start(self, x: Array) -> list[Array]:
        return [1 + self.strength * _bump(x), 1 + 0 * x, 0 * x]

    def plain_equations(self, fields: Array, x: Array) -> list[Array]:
        (psi, c, z), (inner_psi, inner_c, inner_z) = fields, fields[:, 1:-1]
        return [
            _diffusion(psi, x) + 5 * np.sinh(inner_psi),
            _diffusion(c, x) + 4 * inner_c**3 - 9 * np.exp(-inner_psi),
            _diffusion(z, x) + inner_z - (inner_c + inner_psi) + inner_c + inner_psi,
        ]


class Ageing(InUnits):
    """Twenty implicit steps of a fast temperature, a slow damage and a stress that stays zero."""

    fields, zero, time_steps = ("T", "damage", "stress"), ("stress",), 20

    def plain_start(self, x: Array) -> list[Array]:
        return [1 + 2 * _bump(x), 0.1 + 0 * x, 0 * x]

    def plain_equations(self, fields: Array, x: Array) -> list[Array]:
        old = np.array(self.plain_start(x)) if self.old is None else self.old
        (t, d, s), change = fields[:, 1:-1], (fields - old)[:, 1:-1]
        return [
            change[0] / 0.2 + _diffusion(fields[0], x) + t**4 - 2,
            change[1] + self.strength * (1e-3 * _diffusion(fields[1], x) + 4 * d**3 - t),
            _diffusion(fields[2], x) + s * (1 + d),
        ]


def _units(draw: Draw) -> dict[str, Array]:
    def drawn(name: str) -> Array:
        return np.array([draw.logarithmic(f"{name}{n}", _SPAN**-0.5, _SPAN**0.5) for n in range(3)])

    return {"sizes": drawn("size"), "weights": drawn("weight")}


def _points(draw: Draw) -> int:
    return round(draw.logarithmic("points", 20, 1000))


def reactor(draw: Draw) -> InUnits:
    return Reactor(_points(draw), draw.logarithmic("strength", 0.3, 10), **_units(draw))


def electrolyte(draw: Draw) -> InUnits:
    return Electrolyte(_points(draw), draw.uniform("strength", 1, 30), **_units(draw))


def ageing(draw: Draw) -> InUnits:
    return Ageing(_points(draw), draw.logarithmic("strength", 1e-4, 1), **_units(draw))


FAMILIES: tuple[Callable[[Draw], InUnits], ...] = (reactor, electrolyte, ageing)
