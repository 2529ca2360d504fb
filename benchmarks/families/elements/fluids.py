"""Steady incompressible flows in the unit square, on Taylor and Hood's elements, from rest."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
import ufl
from basix.ufl import element, mixed_element
from ufl import div, dot, grad, inner

from ardn_petsc.app_support.problems.grid import Array

from .model import WeakForm, cells_of_degree, on_walls, square


def _lid(x: Array) -> Array:
    return np.array([np.isclose(x[1], 1) & (np.abs(x[0] - 0.5) < 0.5 - 1e-9), 0 * x[0]])


class _Flow(WeakForm):
    """All but the viscous, inertial and outer forces. The pressure is 0 in one corner."""

    def __init__(self, cells: int, graded: bool, heated: bool = False) -> None:
        parts = [element("P", "triangle", 2, shape=(2,)), element("P", "triangle", 1)]
        parts += [element("P", "triangle", 2)] * heated
        super().__init__(square(cells, graded), mixed_element(parts))
        self.fields, self.tests = ufl.split(self.u), ufl.TestFunctions(self.space)
        self.wall_velocity = self.prescribe(on_walls, 0)
        self.prescribe(lambda x: np.isclose(x[0] + x[1], 0), 1)
        self.dx = cells_of_degree(5)
        (u, p, *_), (v, q, *_) = self.fields, self.tests
        self.form = -(p * div(v) + q * div(u)) * self.dx


class DrivenCavity(_Flow):
    def __init__(self, cells: int) -> None:
        super().__init__(cells, graded=True)
        self.wall_velocity.interpolate(_lid)
        u, v = self.fields[0], self.tests[0]
        viscous = inner(grad(u), grad(v)) / self.constant("reynolds")
        self.form += (viscous + dot(grad(u) * u, v)) * self.dx


class Boussinesq(_Flow):
    """The west wall is hot and the east one cold. The others are insulated."""

    def __init__(self, cells: int) -> None:
        super().__init__(cells, graded=True, heated=True)
        self.prescribe(lambda x: np.isclose(abs(x[0] - 0.5), 0.5), 2).interpolate(
            lambda x: 0.5 - x[0]
        )
        (u, _, heat), (v, _, s) = self.fields, self.tests
        forces = inner(grad(u), grad(v)) - self.constant("rayleigh") * heat * v[1]
        self.form += (self.constant("prandtl") * forces + dot(grad(u) * u, v)) * self.dx
        self.form += (dot(grad(heat), grad(s)) + dot(u, grad(heat)) * s) * self.dx


class _Stokes(_Flow, ABC):
    """The stress rises with the rate of strain, so there is one root."""

    def __init__(self, cells: int) -> None:
        super().__init__(cells, graded=False)
        self.wall_velocity.interpolate(self.drive)
        strain = ufl.sym(grad(self.fields[0]))
        rate = ufl.sqrt(inner(strain, strain) / 2 + self.constant("epsilon") ** 2)
        self.form += 2 * self.viscosity(rate) * inner(strain, grad(self.tests[0])) * self.dx

    def drive(self, x: Array) -> Array:
        return _lid(x)

    @abstractmethod
    def viscosity(self, rate: ufl.core.expr.Expr) -> ufl.core.expr.Expr: ...


class PowerLaw(_Stokes):
    def viscosity(self, rate: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
        return rate ** (self.constant("index") - 1)


class Bingham(_Stokes):
    def viscosity(self, rate: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
        return 1 + self.constant("yield_stress") / (2 * rate)


class Viscoplastic(_Stokes):
    """Rock in pure shear, which yields in bands from a weak inclusion."""

    def drive(self, x: Array) -> Array:
        return np.array([0.5 - x[0], x[1] - 0.5])

    def viscosity(self, rate: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
        x, y = ufl.SpatialCoordinate(self.domain)
        is_weak = ufl.lt((x - 0.45) ** 2 + (y - 0.4) ** 2, 0.15**2)
        creep = ufl.conditional(is_weak, 1e-2, self.constant("stiffness"))
        return self.constant("floor") + 1 / (1 / creep + 2 * rate)
