"""A semiconductor, a mixture, membranes, soil and a hot block, on linear elements."""

from __future__ import annotations

import numpy as np
import ufl
from basix.ufl import element, mixed_element
from dolfinx import fem, mesh
from mpi4py import MPI
from ufl import dot, exp, grad

from ardn_petsc.app_support.problems.grid import Array

from .model import AT_VERTICES, Parameters, WeakForm, on_walls, square

_LINEAR = element("P", "triangle", 1)
_DX = ufl.dx(metadata=AT_VERTICES)


class Junction(WeakForm):
    """A p-n diode by drift and diffusion: the potential and the two quasi-Fermi levels.

    Potentials are in thermal volts, and densities in units of the doping. The anode is on a well in
    one corner, and the cathode is the floor. The start is neutral everywhere, with no bias.
    """

    def __init__(self, cells: int) -> None:
        super().__init__(square(cells), mixed_element([_LINEAR] * 3))
        self._doping = fem.Function(fem.functionspace(self.domain, _LINEAR))
        self._doping.interpolate(self._dopants)
        self._contacts = [self.prescribe(self._on_contacts, part) for part in range(3)]
        (psi, phi_n, phi_p), (v, v_n, v_p) = ufl.split(self.u), ufl.TestFunctions(self.space)
        intrinsic = self.constant("intrinsic")
        n, p = intrinsic * exp(psi - phi_n), intrinsic * exp(phi_p - psi)
        recombination = intrinsic**2 * (exp(phi_p - phi_n) - 1) / (n + p + 2 * intrinsic)
        self.form = (
            self.constant("debye") ** 2 * dot(grad(psi), grad(v))
            + (n - p - self._doping) * v
            + n * dot(grad(phi_n), grad(v_n))
            + p * dot(grad(phi_p), grad(v_p))
            + recombination * (v_p - v_n)
        ) * _DX

    def reset(self, parameters: Parameters) -> None:
        super().reset(parameters)

        def neutral(x: Array) -> Array:
            return np.arcsinh(self._dopants(x) / (2 * parameters["intrinsic"]))

        def bias(x: Array) -> Array:
            return parameters["bias"] * x[1]

        self.u.sub(0).interpolate(neutral)
        self._contacts[0].interpolate(lambda x: neutral(x) + bias(x))
        for contact in self._contacts[1:]:
            contact.interpolate(bias)

    def _dopants(self, x: Array) -> Array:
        return np.tanh(30 * (np.hypot(x[0], x[1] - 1) - 0.55))

    def _on_contacts(self, x: Array) -> Array:
        return np.isclose(x[1], 0) | (np.isclose(x[1], 1) & (x[0] < 0.26))


class CahnHilliard(WeakForm):
    """One step, with Flory and Huggins's energy. Its concave part is explicit, so one root."""

    def __init__(self, cells: int) -> None:
        super().__init__(square(cells), mixed_element([_LINEAR] * 2))
        self._before = fem.Function(fem.functionspace(self.domain, _LINEAR))
        (c, mu), (q, v) = ufl.split(self.u), ufl.TestFunctions(self.space)
        potential = ufl.ln(c) - ufl.ln(1 - c) + self.constant("quench") * (1 - 2 * self._before)
        self.form = (
            (c - self._before) * q
            + self.constant("duration") * c * (1 - c) * dot(grad(mu), grad(q))
            + (mu - potential) * v
            - self.constant("width") ** 2 * dot(grad(c), grad(v))
        ) * _DX

    def reset(self, parameters: Parameters) -> None:
        super().reset(parameters)

        def mixture(x: Array) -> Array:
            waves = np.cos(7 * x[0] + parameters["phase"]) * np.cos(9 * x[1])
            return 0.5 + 0.45 * np.tanh(2 * waves + np.sin(11 * x[0] * x[1]))

        self._before.interpolate(mixture)
        self.u.sub(0).interpolate(mixture)


def _hills(x: Array, height: float) -> Array:
    """Two hills, with their feet below zero along the walls."""
    first, second = (np.hypot(x[0] - a, x[1] - b) for a, b in ((0.35, 0.4), (0.7, 0.65)))
    return height * np.maximum(1 - (first / 0.25) ** 2, 0.7 - (second / 0.2) ** 2)


class Membrane(WeakForm):
    """A loaded membrane, which a penalty holds above an obstacle."""

    def __init__(self, cells: int) -> None:
        super().__init__(square(cells), _LINEAR)
        self.prescribe(on_walls)
        obstacle, v = fem.Function(self.space), ufl.TestFunction(self.space)
        obstacle.interpolate(lambda x: _hills(x, 1))
        support = self.constant("penalty") * ufl.max_value(obstacle - self.u, 0)
        self.form = (dot(grad(self.u), grad(v)) + (self.constant("load") - support) * v) * _DX


class SoapFilm(WeakForm):
    """A minimal surface on a wavy frame, with an obstacle as its lower bound."""

    bounded = True

    def __init__(self, cells: int) -> None:
        super().__init__(square(cells), _LINEAR)
        self._frame = self.prescribe(on_walls)
        slope = grad(self.u)
        flux = slope / ufl.sqrt(1 + dot(slope, slope))
        self.form = dot(flux, grad(ufl.TestFunction(self.space))) * _DX

    def reset(self, parameters: Parameters) -> None:
        super().reset(parameters)
        self._frame.interpolate(lambda x: parameters["waves"] * np.sin(2 * np.pi * x[0]) ** 2)
        self.u.x.array[:] = np.maximum(self.lower_bound(parameters), 0)

    def lower_bound(self, parameters: Parameters) -> Array:
        return _hills(self.space.tabulate_dof_coordinates().T, parameters["height"])


class Infiltration(WeakForm):
    """One step of Richards' equation: water from a pond enters soil of van Genuchten's kind."""

    def __init__(self, cells: int) -> None:
        super().__init__(square(cells), _LINEAR)
        self.prescribe(self._is_pond)
        n, depth, v = self.constant("n"), self.constant("depth"), ufl.TestFunction(self.space)

        def saturation(head: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
            return (1 + ufl.max_value(-head, 1e-8) ** n) ** (1 / n - 1)

        now, before = saturation(self.u), saturation(-self.constant("suction"))
        flux = now ** (2.5 + 2 / (n - 1)) * (grad(self.u) / depth + ufl.as_vector([0, 1])) / depth
        self.form = ((now - before) * v + self.constant("duration") * dot(flux, grad(v))) * _DX

    def reset(self, parameters: Parameters) -> None:
        super().reset(parameters)
        self.u.interpolate(lambda x: -parameters["suction"] * ~self._is_pond(x))

    def _is_pond(self, x: Array) -> Array:
        return np.isclose(x[1], 1) & (x[0] < 0.3)


class HeatedBlock(WeakForm):
    """A cube with a hot spot and cold walls. Its conductivity is exp(rate u)."""

    dimension = 3

    def __init__(self, cells: int) -> None:
        domain = mesh.create_unit_cube(MPI.COMM_WORLD, cells, cells, cells)
        super().__init__(domain, ("Lagrange", 1))
        self.prescribe(on_walls)
        offset = ufl.SpatialCoordinate(domain) - ufl.as_vector([0.4, 0.55, 0.5])
        source, v = self.constant("heat") * exp(-20 * offset**2), ufl.TestFunction(self.space)
        conduction = exp(self.constant("rate") * self.u) * dot(grad(self.u), grad(v))
        self.form = (conduction - source * v) * _DX
