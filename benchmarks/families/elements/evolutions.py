"""Problems that are solved again and again: implicit steps in time, or steps of the load."""

from __future__ import annotations

import random
from typing import ClassVar

import numpy as np
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

from .fluids import DrivenCavity
from .model import AT_VERTICES, Parameters, WeakForm, cells_of_degree, on_walls, square
from .solids import Cube, Footing


class Evolution(WeakForm):
    """d stored(u) / dt = div flux(u) + source(u), by Euler's implicit steps.

    Each step is `step` long, times a random factor between 1 / `unevenness` and `unevenness`.
    """

    start = 0.0

    def __init__(self, cells: int) -> None:
        is_square = self.dimension == 2
        domain = square(cells) if is_square else mesh.create_unit_cube(MPI.COMM_WORLD, *[cells] * 3)
        super().__init__(domain, ("Lagrange", 1))
        self.x, self.time = ufl.SpatialCoordinate(self.domain), self.constant("time")
        self._before, v = fem.Function(self.space), ufl.TestFunction(self.space)
        self._length = self.constant("step")
        change = (self.stored(self.u) - self.stored(self._before)) / self._length
        self.form = (change - self.source(self.u)) * v * ufl.dx(metadata=AT_VERTICES)
        self.form += ufl.inner(self.flux(self.u), ufl.grad(v)) * cells_of_degree(2)

    def stored(self, u: fem.Function) -> ufl.core.expr.Expr:
        return u

    def flux(self, u: fem.Function) -> ufl.core.expr.Expr:
        return ufl.grad(u)

    def source(self, u: fem.Function) -> ufl.core.expr.Expr:
        return 0 * u

    def reset(self, parameters: Parameters) -> None:
        super().reset({"time": 0, **parameters})
        self._step, self._unevenness = parameters["step"], parameters.get("unevenness", 1)
        self._random = random.Random(str(parameters)).random
        self.u.x.array[:] = self.start

    def advance(self) -> None:
        """Make the next step's equations from the present solution."""
        self._before.x.array[:] = self.u.x.array
        self._length.value = self._step * self._unevenness ** (2 * self._random() - 1)
        self.time.value += self._length.value


class Melting(Evolution):
    """A source moves across a plate, which melts at u = 1 over a range of a tenth."""

    def stored(self, u: fem.Function) -> ufl.core.expr.Expr:
        return u + ufl.tanh(20 * (u - 1))

    def flux(self, u: fem.Function) -> ufl.core.expr.Expr:
        return 0.02 * ufl.grad(u)

    def source(self, u: fem.Function) -> ufl.core.expr.Expr:
        return 60 * ufl.exp(-((self.x[0] - 0.2 - self.time) ** 2 + (self.x[1] - 0.5) ** 2) / 0.01)


class Infiltration(Evolution):
    """Richards' equation for the head, in Gardner's soil under a sprinkler."""

    start = -3.0

    def stored(self, u: fem.Function) -> ufl.core.expr.Expr:
        return 0.4 * ufl.exp(u)

    def flux(self, u: fem.Function) -> ufl.core.expr.Expr:
        return 0.2 * ufl.exp(2 * u) * ufl.grad(u + self.x[1])

    def source(self, u: fem.Function) -> ufl.core.expr.Expr:
        return 5 * ufl.exp(-((self.x[0] - 0.5) ** 2 + (self.x[1] - 1) ** 2) / 0.02)


class Radiation(Evolution):
    """A heated spot, where the conductivity grows as the cube of the temperature."""

    start = 0.3

    def flux(self, u: fem.Function) -> ufl.core.expr.Expr:
        return 0.1 * u**3 * ufl.grad(u)

    def source(self, u: fem.Function) -> ufl.core.expr.Expr:
        return 20 * ufl.exp(-((self.x[0] - 0.4) ** 2 + (self.x[1] - 0.5) ** 2) / 0.02)


class Welding(Evolution):
    """A source moves over a cube, whose capacity and conductivity grow with the temperature."""

    dimension = 3

    def stored(self, u: fem.Function) -> ufl.core.expr.Expr:
        return u + u**2 / 4

    def flux(self, u: fem.Function) -> ufl.core.expr.Expr:
        return 0.1 * (1 + u**2) * ufl.grad(u)

    def source(self, u: fem.Function) -> ufl.core.expr.Expr:
        offset = self.x - ufl.as_vector([0.2 + self.time, 0.5, 1])
        return 40 * ufl.exp(-ufl.dot(offset, offset) / 0.03)


class Coarsening(Evolution):
    """The Allen-Cahn equation, from a wavy start."""

    def flux(self, u: fem.Function) -> ufl.core.expr.Expr:
        return 1e-3 * ufl.grad(u)

    def source(self, u: fem.Function) -> ufl.core.expr.Expr:
        return u - u**3

    def reset(self, parameters: Parameters) -> None:
        super().reset(parameters)
        self.u.interpolate(lambda x: 0.3 * np.sin(9 * x[0] + 4 * x[1] ** 2) * np.cos(11 * x[1]))


class DuctFlow(Evolution):
    """A shear-thinning fluid starts to flow along a square duct, under a growing pressure."""

    def __init__(self, cells: int) -> None:
        super().__init__(cells)
        self.prescribe(on_walls)

    def flux(self, u: fem.Function) -> ufl.core.expr.Expr:
        return (0.01 + ufl.inner(ufl.grad(u), ufl.grad(u))) ** -0.25 * ufl.grad(u)

    def source(self, u: fem.Function) -> ufl.core.expr.Expr:
        return 1 + 10 * self.time


class SpinUp(DrivenCavity):
    """The flow in the driven cavity, in time, from rest."""

    def __init__(self, cells: int) -> None:
        super().__init__(cells)
        self._before = fem.Function(self.space)
        change = (self.fields[0] - ufl.split(self._before)[0]) / self.constant("step")
        self.form += ufl.dot(change, self.tests[0]) * self.dx

    def advance(self) -> None:
        self._before.x.array[:] = self.u.x.array


class _Cycle(WeakForm):
    """A load that rises from 0 to 1 by steps, and falls again. `full` has what it scales."""

    full: ClassVar[Parameters]

    def reset(self, parameters: Parameters) -> None:
        super().reset({**parameters, **dict.fromkeys(self.full, 0)})
        self._parameters, self._time = parameters, 0.0

    def advance(self) -> None:
        state, self._time = self.u.x.array.copy(), self._time + self._parameters["step"]
        load = 1 - abs(1 - self._time % 2)
        super().reset(self._parameters | {name: load * most for name, most in self.full.items()})
        self.u.x.array[:] = state


class Twisting(_Cycle, Cube):
    """The cube, pulled and turned."""

    full: ClassVar = {"pull": 0.4, "degrees": 60}


class Pressing(_Cycle, Footing):
    """The block under a dead load, so that every solve begins with the same residual."""

    full: ClassVar = {"load": 0.3}
