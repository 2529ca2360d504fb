"""Compressible neo-Hookean solids.

The stress holds log det F, so a state whose residual is finite has no inverted cell.
"""

from __future__ import annotations

import numpy as np
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

from ardn_petsc.app_support.problems.grid import Array

from .model import AT_VERTICES, Parameters, WeakForm, cells_of_degree, square


class _Solid(WeakForm):
    """Young's modulus is 1, and Poisson's ratio `poisson`. In two dimensions, plane strain."""

    def __init__(self, domain: mesh.Mesh, degree: int) -> None:
        dimension = domain.geometry.dim
        super().__init__(domain, ("Lagrange", degree, (dimension,)))
        self.v, self.dx = ufl.TestFunction(self.space), cells_of_degree(2 * degree - 1)
        nu = self.constant("poisson")
        shear, lame = 1 / (2 + 2 * nu), nu / ((1 + nu) * (1 - 2 * nu))
        f = ufl.Identity(dimension) + ufl.grad(self.u)
        stress = shear * f + (lame * ufl.ln(ufl.det(f)) - shear) * ufl.inv(f).T
        self.form = ufl.inner(stress, ufl.grad(self.v)) * self.dx


class Cube(_Solid):
    """One face is held. The opposite is moved by `pull` and `slide`, and turned by `degrees`."""

    dimension = 3

    def __init__(self, cells: int) -> None:
        super().__init__(mesh.create_unit_cube(MPI.COMM_WORLD, cells, cells, cells), degree=1)
        self.prescribe(lambda x: np.isclose(x[0], 0))
        self._moved = self.prescribe(lambda x: np.isclose(x[0], 1))

    def reset(self, parameters: Parameters) -> None:
        super().reset(parameters)
        pull, slide, degrees = (parameters.get(name, 0) for name in ("pull", "slide", "degrees"))

        def displacement(x: Array) -> Array:
            shift = (np.exp(1j * np.radians(degrees)) - 1) * (x[1] - 0.5 + 1j * (x[2] - 0.5))
            return np.array([pull + 0 * x[0], slide + shift.real, shift.imag])

        self._moved.interpolate(displacement)


class Cantilever(_Solid):
    """Ten times as long as thick, under its weight. `load` is weight times length^2 over E I."""

    def __init__(self, cells: int) -> None:
        domain = mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [10, 1]], [10 * cells, cells])
        super().__init__(domain, degree=2)
        self.prescribe(lambda x: np.isclose(x[0], 0))
        self.form += self.constant("load") / 12e3 * self.v[1] * self.dx


class Indentation(_Solid):
    """A rigid parabolic punch is pressed into a block without friction, by a penalty."""

    def __init__(self, cells: int) -> None:
        super().__init__(square(cells), degree=1)
        self.prescribe(lambda x: np.isclose(x[1], 0))
        top = mesh.locate_entities_boundary(self.domain, 1, lambda x: np.isclose(x[1], 1))
        tags = mesh.meshtags(self.domain, 1, np.sort(top), 1)
        ds = ufl.ds(1, domain=self.domain, subdomain_data=tags, metadata=AT_VERTICES)
        across = ufl.SpatialCoordinate(self.domain)[0] + self.u[0] - 0.5
        slope = across / self.constant("radius")
        overlap = ufl.max_value(self.u[1] + self.constant("depth") - slope * across / 2, 0)
        self.form += self.constant("penalty") * overlap * (self.v[1] - slope * self.v[0]) * ds


class Footing(_Solid):
    """A dead `load` presses on the middle of the top of a block whose sides are guided."""

    def __init__(self, cells: int) -> None:
        super().__init__(square(cells), degree=2)
        self.prescribe(lambda x: np.isclose(x[1], 0))
        sides = mesh.locate_entities_boundary(self.domain, 1, lambda x: np.isclose(x[0] % 1, 0))
        across = self.space.sub(0)
        self.bcs.append(fem.dirichletbc(0.0, fem.locate_dofs_topological(across, 1, sides), across))
        x, y = ufl.SpatialCoordinate(self.domain)
        patch = ufl.conditional(y > 1 - 1e-9, ufl.exp(-(((x - 0.5) / 0.25) ** 4)), 0)
        ds = ufl.ds(metadata={"quadrature_degree": 4})
        self.form += self.constant("load") * patch * self.v[1] * ds
