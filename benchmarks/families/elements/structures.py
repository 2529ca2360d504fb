"""Solids in plane strain under load steps. Most have an energy, and must end in a stable state."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import ufl
from basix.ufl import element, mixed_element
from dolfinx import fem, mesh
from mpi4py import MPI

from ardn_petsc.app_support.problems.grid import Array

from .model import AT_VERTICES, Parameters, WeakForm, cells_of_degree, square

Expression = ufl.core.expr.Expr
CENTRE = np.array([[1 / 3, 1 / 3]])  # of a triangle


class Structure(WeakForm):
    """Young's modulus is 1. Loads and Dirichlet data are in proportion to `share`."""

    energy: ufl.Form | None = None
    volume_ratio: Expression | None = None  # det F, where strains are large

    def __init__(self, domain: mesh.Mesh, kind: object) -> None:
        super().__init__(domain, kind)
        self.share, nu = fem.Constant(domain, 0.0), self.constant("poisson")
        self.shear, self.lame = 1 / (2 + 2 * nu), nu / ((1 + nu) * (1 - 2 * nu))
        self._data: list[tuple[fem.Constant, str]] = []

    def load(self, share: float) -> None:
        self.share.value = share
        for data, name in self._data:
            data.value = share * self._parameters[name]

    def reset(self, parameters: Parameters) -> None:
        super().reset(parameters)
        self._parameters = parameters

    def hold(self, space: fem.FunctionSpace, where: Callable[[Array], Array], by: str = "") -> None:
        """Prescribe one component: zero, or the parameter that `by` names."""
        data, facets = fem.Constant(self.domain, 0.0), self._facets(where)
        self.bcs.append(fem.dirichletbc(data, fem.locate_dofs_topological(space, 1, facets), space))
        self._data += [(data, by)] * bool(by)

    def along(self, where: Callable[[Array], Array]) -> ufl.Measure:
        tags = mesh.meshtags(self.domain, 1, np.sort(self._facets(where)), 1)
        return ufl.ds(1, domain=self.domain, subdomain_data=tags, metadata=AT_VERTICES)

    def minimise(self, energy: ufl.Form) -> None:
        self.energy = energy
        self.form = ufl.derivative(energy, self.u, ufl.TestFunction(self.space))

    def hookean(self, strain: Expression) -> Expression:
        return self.shear * ufl.inner(strain, strain) + self.lame / 2 * ufl.tr(strain) ** 2

    def st_venant(self) -> Expression:
        """Its energy stays finite in a cell that is inside out."""
        f = self._deformation()
        return self.hookean((f.T * f - ufl.Identity(2)) / 2)

    def neo_hookean(self) -> Expression:
        f = self._deformation()
        log = ufl.ln(ufl.det(f))
        return self.shear * ((ufl.inner(f, f) - 2) / 2 - log) + self.lame / 2 * log**2

    def _deformation(self) -> Expression:
        f = ufl.Identity(2) + ufl.grad(self.u)
        self.volume_ratio = ufl.det(f)
        return f

    def _facets(self, where: Callable[[Array], Array]) -> Array:
        return mesh.locate_entities_boundary(self.domain, 1, where)


def _at(axis: int, value: float) -> Callable[[Array], Array]:
    return lambda x: np.isclose(x[axis], value)


_VECTORS = ("Lagrange", 1, (2,))


class Arch(Structure):
    """Shallow, clamped and 0.01 thick, under a weight that is heavier toward one end."""

    def __init__(self, cells: int) -> None:
        domain = mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [1, 0.01]], [cells, 1])
        super().__init__(domain, ("Lagrange", 2, (2,)))
        self._flat = domain.geometry.x.copy()
        for axis in range(2):
            self.hold(self.space.sub(axis), lambda x: np.isclose(np.abs(x[0] - 0.5), 0.5))
        tilt = 1 + self.constant("tilt") * (ufl.SpatialCoordinate(domain)[0] - 0.5)
        weight = self.share * self.constant("weight") * tilt
        self.minimise((self.st_venant() + weight * self.u[1]) * cells_of_degree(4))

    def reset(self, parameters: Parameters) -> None:
        super().reset(parameters)
        x, y = self._flat.T[:2]
        self.domain.geometry.x[:, 1] = y + parameters["rise"] * np.sin(np.pi * x)


class Block(Structure):
    """Its top is pushed down and aside, and its weight pulls sideways. A slender one buckles."""

    def __init__(self, cells: int) -> None:
        super().__init__(mesh.create_unit_square(MPI.COMM_SELF, cells, 3 * cells), _VECTORS)
        self._unit = self.domain.geometry.x.copy()
        for axis, by in enumerate(("slide", "drop")):
            self.hold(self.space.sub(axis), _at(1, 0))
            self.hold(self.space.sub(axis), _at(1, 1), by)
        law = self.constant("st_venant")
        stored = ufl.conditional(law > 0, self.st_venant(), self.neo_hookean())
        self.minimise((stored - self.share * self.constant("weight") * self.u[0]) * ufl.dx)

    def reset(self, parameters: Parameters) -> None:
        super().reset(parameters)
        self.domain.geometry.x[:, 0] = self._unit[:, 0] * parameters["width"]


class Punch(Structure):
    """A rigid parabolic punch is pressed into a block without friction, by a penalty."""

    def __init__(self, cells: int) -> None:
        super().__init__(square(cells), _VECTORS)
        for axis in range(2):
            self.hold(self.space.sub(axis), _at(1, 0))
        across = ufl.SpatialCoordinate(self.domain)[0] + self.u[0] - 0.5
        height = across**2 / (2 * self.constant("radius")) - self.share * self.constant("depth")
        contact = self.constant("penalty") / 2 * ufl.max_value(self.u[1] - height, 0) ** 2
        self.minimise(self.neo_hookean() * ufl.dx + contact * self.along(_at(1, 1)))


class Landing(Structure):
    """Half of a heavy block, which starts above a round floor. Only the contact holds it up."""

    def __init__(self, cells: int) -> None:
        super().__init__(square(cells), _VECTORS)
        self.hold(self.space.sub(0), _at(0, 0))
        across = ufl.SpatialCoordinate(self.domain)[0] + self.u[0]
        floor = -self.constant("gap") - across**2 / (2 * self.constant("radius"))
        contact = self.constant("penalty") / 2 * ufl.max_value(floor - self.u[1], 0) ** 2
        bulk = self.neo_hookean() + self.share * self.constant("weight") * self.u[1]
        self.minimise(bulk * ufl.dx + contact * self.along(_at(1, 0)))


class Crack(Structure):
    """The upper half of a notched plate is pulled, with a phase field for the damage (AT2).

    The damage cannot heal, as it is bounded below by that of the last load step.
    """

    bounded = True

    def __init__(self, cells: int) -> None:
        parts = [element("P", "triangle", 1, shape=(2,)), element("P", "triangle", 1)]
        super().__init__(square(cells), mixed_element(parts))
        displacement = self.space.sub(0)
        self.hold(displacement.sub(1), lambda x: np.isclose(x[1], 0) & (x[0] > 0.4))
        self.hold(displacement.sub(0), _at(1, 1))
        self.hold(displacement.sub(1), _at(1, 1), "pull")
        self.is_damage = np.zeros(len(self.u.x.array), bool)
        self.is_damage[self.space.sub(1).dofmap.list] = True
        (u, d), width = ufl.split(self.u), self.constant("width") / cells
        self.elastic = self.hookean(ufl.sym(ufl.grad(u)))
        self.intact = (1 - d) ** 2 + 1e-5
        self.surface = 1e-3 / 2 * (d**2 / width + width * ufl.grad(d) ** 2)
        self.minimise((self.intact * self.elastic + self.surface) * cells_of_degree(2))
        work = fem.form(self.intact * self.elastic * cells_of_degree(2))
        self.force = lambda: 2 * fem.assemble_scalar(work) / self.share.value  # by Clapeyron

    def lower_bound(self, parameters: Parameters) -> Array | None:
        return np.where(self.is_damage, self.u.x.array, -np.inf)


class CrackWithHistory(Crack):
    """The damage is driven by the largest elastic energy so far, as in Miehe's model."""

    bounded = False

    def __init__(self, cells: int) -> None:
        super().__init__(cells)
        self._history = fem.Function(fem.functionspace(self.domain, ("DG", 0)))
        driving = ufl.max_value(self._history, self.elastic)
        self._latest = fem.Expression(driving, CENTRE)
        test, dx = ufl.TestFunction(self.space), cells_of_degree(2)
        healing = -2 * (1 - self.u[2]) * test[2] * (driving - self.elastic)
        self.energy, self.form = None, self.form + healing * dx

    def reset(self, parameters: Parameters) -> None:
        super().reset(parameters)
        self._history.x.array[:] = 0

    def advance(self) -> None:
        self._history.interpolate(self._latest)

    def lower_bound(self, parameters: Parameters) -> Array | None:
        return None


class Plastic(Structure):
    """Antiplane shear of a notched plate that hardens a little, by the radial return."""

    def __init__(self, cells: int) -> None:
        super().__init__(square(cells), ("Lagrange", 1))
        self.hold(self.space, lambda x: np.isclose(x[1], 0) & (x[0] > 0.4))
        self.hold(self.space, _at(1, 1), "pull")
        self._slip = fem.Function(fem.functionspace(self.domain, ("DG", 0, (2,))))
        hardening = self.constant("hardening")
        trial = ufl.grad(self.u) - (1 + hardening) * self._slip
        excess = 1 - 1 / ufl.sqrt(ufl.max_value(ufl.dot(trial, trial), 1))
        slip = self._slip + excess / (1 + hardening) * trial
        self._latest = fem.Expression(slip, CENTRE)
        self.form = (
            ufl.dot(ufl.grad(self.u) - slip, ufl.grad(ufl.TestFunction(self.space))) * ufl.dx
        )

    def reset(self, parameters: Parameters) -> None:
        super().reset(parameters)
        self._slip.x.array[:] = 0

    def advance(self) -> None:
        self._slip.interpolate(self._latest)


class Friction(Structure):
    """A block is pressed onto a floor and dragged along it, against a smoothed Coulomb's law."""

    def __init__(self, cells: int) -> None:
        super().__init__(square(cells), _VECTORS)
        for axis, by in enumerate(("slide", "drop")):
            self.hold(self.space.sub(axis), _at(1, 1), by)
        u, v = self.u, ufl.TestFunction(self.space)
        pressure = self.constant("penalty") * ufl.max_value(-u[1], 0)
        drag = self.constant("friction") * u[0] / ufl.sqrt(u[0] ** 2 + self.constant("slip") ** 2)
        self.form = ufl.derivative(self.hookean(ufl.sym(ufl.grad(u))) * ufl.dx, u, v)
        self.form += pressure * (drag * v[0] - v[1]) * self.along(_at(1, 0))
