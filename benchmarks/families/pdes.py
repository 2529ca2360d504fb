"""Hard scalar PDEs on the unit square, and a fixed list of them for the tests."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ardn_petsc.app_support.problems.grid import Array
from ardn_petsc.app_support.problems.stencil import Offset, Patch, StencilProblem

Field = Callable[[Array, Array], Array]
_SIDES = ((1, 0), (-1, 0), (0, 1), (0, -1))


def constant(value: float) -> Field:
    return lambda x, y: value + 0 * x


def bump(height: float) -> Field:
    return lambda x, y: 16 * height * x * (1 - x) * y * (1 - y)


@dataclass(frozen=True)
class Elliptic(StencilProblem):
    """-div(k(u) grad u) + div(flux(u) (1, 1)) + reaction(u, x, y) = 0, on a square grid."""

    reaction: Callable[[Array, Array, Array], Array] = lambda u, x, y: 0 * u
    conductivity: Callable[[Array], Array] = lambda u: 1 + 0 * u
    flux: Callable[[Array], Array] = lambda u: 0 * u
    wall: Field = lambda x, y: 0 * x
    guess: Field = lambda x, y: 0 * x

    def start(self, patch: Patch) -> list[Array]:
        return [np.where(patch.boundary, self.wall(patch.x, patch.y), self.guess(patch.x, patch.y))]

    def face_conductivity(self, near: dict[Offset, Array], side: Offset, h: float) -> Array:
        return (self.conductivity(near[0, 0][0]) + self.conductivity(near[side][0])) / 2

    def equations(self, near: dict[Offset, Array], patch: Patch) -> list[Array]:
        u, h = near[0, 0][0], patch.hx
        total = h * h * self.reaction(u, patch.x, patch.y)
        for side in _SIDES:
            total = total + self.face_conductivity(near, side, h) * (u - near[side][0])
            total = total + sum(side) * h / 2 * self.flux(near[side][0])
        return [np.where(patch.boundary, u - self.wall(patch.x, patch.y), total)]


class GradientDependent(Elliptic):
    """The conductivity is a function of |grad u|^2."""

    box = True

    def face_conductivity(self, near: dict[Offset, Array], side: Offset, h: float) -> Array:
        i, j = side
        normal = (near[side][0] - near[0, 0][0]) / h
        along = (near[j, i] + near[i + j, j + i] - near[-j, -i] - near[i - j, j - i])[0] / (4 * h)
        return self.conductivity(normal * normal + along * along)


def p_laplacian(p: float, guess: float, epsilon: float = 1e-3) -> Elliptic:
    return GradientDependent(
        lambda u, x, y: 0 * u - 1, lambda s: (epsilon**2 + s) ** (p / 2 - 1), guess=bump(guess)
    )


def minimal_surface(height: float) -> Elliptic:
    return GradientDependent(
        conductivity=lambda s: (1 + s) ** -0.5,
        wall=lambda x, y: height * np.sin(2 * np.pi * x) * (1 - 2 * y),
    )


def exponential_conductivity(rate: float, source: float) -> Elliptic:
    return Elliptic(lambda u, x, y: 0 * u - source, lambda u: np.exp(rate * u))


def radiative_conductivity(power: float, cold: float) -> Elliptic:
    return Elliptic(
        conductivity=lambda u: u**power,
        wall=lambda x, y: cold + (1 - cold) * (x == 0),
        guess=constant(cold),
    )


def porous_medium(power: int, floor: float, source: float = 10) -> Elliptic:
    return Elliptic(lambda u, x, y: 0 * u - source, lambda u: floor + u**power)


def poisson_boltzmann(charge: float, guess: float = 0) -> Elliptic:
    def reaction(u: Array, x: Array, y: Array) -> Array:
        return np.sinh(u) - charge * np.exp(-50 * ((x - 0.4) ** 2 + (y - 0.6) ** 2))

    return Elliptic(reaction, guess=constant(guess))


def saturating_uptake(rate: float, half: float) -> Elliptic:
    return Elliptic(
        lambda u, x, y: rate * u / np.sqrt(half**2 + u * u), wall=constant(1), guess=constant(1)
    )


def allen_cahn(width: float) -> Elliptic:
    return Elliptic(
        lambda u, x, y: (u * u - 1) * u / width**2,
        wall=lambda x, y: np.cos(np.pi * x) * (1 - y / 2),
    )


def combustion(damkoehler: float, activation: float) -> Elliptic:
    return Elliptic(lambda u, x, y: -damkoehler * (1 - u) * np.exp(activation * u / (1 + u)))


def bratu(strength: float, guess: float = 0) -> Elliptic:
    return Elliptic(lambda u, x, y: -strength * np.exp(u), guess=bump(guess))


def burgers(reynolds: float) -> Elliptic:
    return Elliptic(
        flux=lambda u: reynolds * u * u / 2, wall=lambda x, y: np.tanh(8 * (0.8 - x - y)) + 0.1
    )
