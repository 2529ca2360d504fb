"""Families of finite-difference problems, with parameters, grids and starts drawn from a seed.

The ranges come from the physics and from where `bt` gives up. None was chosen with an eye on our
solvers. Where the equations have several roots, the family says which is the physical one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from petsc4py import PETSc

from ardn_petsc.app_support.problems.cavity import Cavity
from ardn_petsc.app_support.problems.convdiff import ConvectionDiffusion
from ardn_petsc.app_support.problems.grid import Array
from ardn_petsc.app_support.problems.stencil import StencilProblem

from ..compare.cases import DIRECT, GMRES_WITH_ILU, installed, square_grid
from . import pdes
from .draws import Draw, between
from .roots import Model, System
from .transport import BoltzmannFields, Electrolyte, NernstPlanck, Richards

Problem = StencilProblem | ConvectionDiffusion | Electrolyte


@dataclass(frozen=True)
class GridModel(Model):
    points: int
    problem: Problem
    path: Callable[[float], Problem]

    sources = (
        *(f"benchmarks/families/{name}.py" for name in ("grids", "interval", "pdes", "transport")),
        *(
            f"ardn_petsc/app_support/problems/{name}.py"
            for name in ("cavity", "convdiff", "stencil")
        ),
    )
    direct = DIRECT
    inexact = GMRES_WITH_ILU

    @contextmanager
    def open(self, t: float | None = None) -> Iterator[System]:
        problem = self.problem if t is None else self.path(t)
        with installed(partial(self._install, problem)) as system:
            yield system

    def _install(self, problem: Problem, snes: PETSc.SNES) -> PETSc.Vec:
        if isinstance(problem, Electrolyte):
            return problem.install(snes, self.points)
        if isinstance(problem, ConvectionDiffusion):
            return problem.install(snes, square_grid(self.points))
        return problem.install(snes, square_grid(self.points, len(problem.fields), problem.box))


def _points(draw: Draw, least: int = 13, most: int = 41) -> int:
    return draw.choice("points", *range(least, most + 1, 2))


def cavity(draw: Draw) -> GridModel:
    """A lid that opposes buoyancy of like strength allows several steady flows: there it aids."""
    points = _points(draw, most=25)
    lid, grashof = draw.logarithmic("speed", 1, 1000), draw.logarithmic("grashof", 3e3, 2e6)
    prandtl = draw.logarithmic("prandtl", 0.5, 5)
    if 0.01 < grashof / lid**2 < 30:
        lid = -lid

    def path(t: float) -> Cavity:
        strength = between(1e-3, 1, t)
        return Cavity(lid * strength, grashof * strength**2, prandtl)

    return GridModel(points, path(1), path)


def convection_diffusion(c: float, points: int) -> GridModel:
    """The discrete system has spurious roots. The right one is near the manufactured solution."""
    return GridModel(points, ConvectionDiffusion(c), lambda t: ConvectionDiffusion(t * t * c))


def convdiff(draw: Draw) -> GridModel:
    c = draw.choice("sign", 1, -1) * draw.logarithmic("c", 100, 400)
    return convection_diffusion(c, _points(draw, least=25))


def p_laplacian(draw: Draw) -> GridModel:
    p = 1 + draw.logarithmic("excess", 1.5, 30) ** draw.choice("thickens", 1, -1)
    # Keep the conductivity at rest above what LU takes for a zero pivot.
    epsilon = max(draw.logarithmic("epsilon", 1e-8, 1e-3), 1e-12 ** (1 / max(p - 2, 1)))
    guess = draw.choice("bump", 0, 1, 1) * draw.logarithmic("height", 0.01, 10)
    return GridModel(
        _points(draw, most=33),
        pdes.p_laplacian(p, guess, epsilon),
        lambda t: pdes.p_laplacian(p, 0, between(1, epsilon, t)),
    )


def minimal_surface(draw: Draw) -> GridModel:
    height, guess = draw.logarithmic("height", 0.5, 20), draw.uniform("guess", -20, 20)
    return GridModel(
        _points(draw, most=33),
        replace(pdes.minimal_surface(height), guess=pdes.bump(guess)),
        lambda t: pdes.minimal_surface(t * height),
    )


def exponential_conductivity(draw: Draw) -> GridModel:
    """A conductivity that falls can carry off a source of 13.5 / |rate| at most."""
    rate = draw.choice("sign", 1, 1, -1) * draw.logarithmic("rate", 1, 30)
    load = draw.logarithmic("load", 1e3, 1e12) if rate > 0 else draw.uniform("load", 5, 13)
    problem = pdes.exponential_conductivity(rate, load / abs(rate))
    return GridModel(
        _points(draw),
        replace(problem, guess=pdes.bump(draw.uniform("guess", -15, 15) / abs(rate))),
        lambda t: pdes.exponential_conductivity(rate, between(1, load, t) / abs(rate)),
    )


def radiative_conductivity(draw: Draw) -> GridModel:
    """Temperatures are positive."""
    power = draw.uniform("power", 1.5, 8)
    cold = draw.logarithmic("contrast", 1e2, 1e13) ** (-1 / power)  # of the conductivities
    spot = draw.choice("spot", 0, 1) * draw.logarithmic("heat", 0.1, 10)

    def guess(x: Array, y: Array) -> Array:
        return cold + spot * np.exp(-50 * ((x - 0.6) ** 2 + (y - 0.5) ** 2))

    return GridModel(
        _points(draw),
        replace(pdes.radiative_conductivity(power, cold), guess=guess),
        lambda t: pdes.radiative_conductivity(power, between(1, cold, t)),
    )


def porous_flow(power: int, floor: float, source: float, points: int) -> GridModel:
    return GridModel(
        points,
        pdes.porous_medium(power, floor, source),
        lambda t: pdes.porous_medium(power, between(source, floor, t), source),
    )


def porous_medium(draw: Draw) -> GridModel:
    """The density is positive."""
    power, floor = draw.choice("power", 2, 3, 4, 5, 6), draw.logarithmic("floor", 1e-13, 1e-2)
    return porous_flow(power, floor, draw.logarithmic("source", 0.3, 30), _points(draw))


def poisson_boltzmann(draw: Draw) -> GridModel:
    charge, guess = draw.logarithmic("charge", 1e4, 1e11), draw.uniform("guess", -20, 20)
    return GridModel(
        _points(draw),
        pdes.poisson_boltzmann(charge, guess),
        lambda t: pdes.poisson_boltzmann(between(10, charge, t)),
    )


def double_layer(problem: BoltzmannFields, points: int) -> GridModel:
    return GridModel(points, problem, lambda t: replace(problem, voltage=t * problem.voltage))


def boltzmann_fields(draw: Draw) -> GridModel:
    voltage, debye = draw.logarithmic("voltage", 5, 80), draw.logarithmic("debye", 0.01, 1)
    problem = BoltzmannFields(voltage, debye, draw.choice("guess", 0, 1))
    return double_layer(problem, _points(draw, 51, 301))


def nernst_planck(draw: Draw) -> GridModel:
    """Concentrations are positive. Several steady currents need fixed charges of both signs."""
    voltage, debye = draw.logarithmic("voltage", 30, 2000), draw.logarithmic("debye", 3e-4, 0.1)
    charge, dilution = draw.logarithmic("charge", 3, 1e4), draw.logarithmic("dilution", 0.01, 10)

    def path(t: float) -> NernstPlanck:
        return NernstPlanck(t * t * voltage, debye, between(1e-2, charge, t), dilution**t)

    return GridModel(_points(draw, 51, 301), path(1), path)


def richards(draw: Draw) -> GridModel:
    problem = Richards(
        n=draw.uniform("n", 1.3, 5),
        depth=draw.logarithmic("depth", 2, 30),
        suction=draw.logarithmic("suction", 5, 1000),
        duration=draw.logarithmic("duration", 0.3, 30),
    )
    return GridModel(
        _points(draw, most=25),
        problem,
        lambda t: replace(problem, suction=between(0.5, problem.suction, t)),
    )


def saturating_uptake(draw: Draw) -> GridModel:
    rate, half = draw.logarithmic("rate", 100, 1e4), draw.logarithmic("half", 1e-5, 0.01)
    guess = draw.uniform("guess", 0, 1)
    return GridModel(
        _points(draw, most=33),
        replace(pdes.saturating_uptake(rate, half), guess=pdes.constant(guess)),
        lambda t: pdes.saturating_uptake(rate, between(1, half, t)),
    )


def allen_cahn(draw: Draw) -> GridModel:
    """One root has the walls' sign in each half of the square, and it is the stable one.

    The start has those signs too, and the grid resolves the interface, so that it pins no other.
    """
    points = _points(draw)
    width = draw.uniform("cells", 1, 3) / (points - 1)
    height = draw.logarithmic("guess", 0.9, 100)
    return GridModel(
        points,
        replace(pdes.allen_cahn(width), guess=lambda x, y: height * np.tanh((0.5 - x) / 0.1)),
        lambda t: pdes.allen_cahn(between(1, width, t)),
    )


def combustion(draw: Draw) -> GridModel:
    """Well past ignition, where only the burning state is left. The path comes from above."""
    activation = draw.uniform("activation", 3, 16)
    damkoehler = draw.logarithmic("intensity", 20, 200) / activation
    guess = draw.choice("lit", 0, 1) * draw.uniform("guess", 0, 1)

    def problem(damkoehler: float, guess: float) -> pdes.Elliptic:
        return replace(pdes.combustion(damkoehler, activation), guess=pdes.constant(guess))

    return GridModel(
        _points(draw, most=33),
        problem(damkoehler, guess),
        lambda t: problem(between(1e3, damkoehler, t), 1),
    )


def bratu(draw: Draw) -> GridModel:
    """The lower root is the stable one. The start lies below the other, whose peak is over 1.39."""
    strength = 6.79 - draw.logarithmic("margin", 0.01, 5)
    return GridModel(
        _points(draw),
        pdes.bratu(strength, draw.uniform("guess", -5, 1)),
        lambda t: pdes.bratu(t * strength),
    )


def burgers(draw: Draw) -> GridModel:
    """The cells' Reynolds number is under 2, so one root lies within the range of the walls."""
    points = _points(draw)
    reynolds = draw.uniform("cell_reynolds", 0.5, 1.8) * (points - 1)
    return GridModel(
        points,
        replace(pdes.burgers(reynolds), guess=pdes.bump(draw.uniform("guess", -5, 5))),
        lambda t: pdes.burgers(t * reynolds),
    )


FAMILIES: tuple[Callable[[Draw], Model], ...] = (
    *(cavity, convdiff, p_laplacian, minimal_surface, exponential_conductivity),
    *(radiative_conductivity, porous_medium, poisson_boltzmann, boltzmann_fields, nernst_planck),
    *(richards, saturating_uptake, allen_cahn, combustion, bratu, burgers),
)

NAMED: dict[str, Model] = {
    **{f"convdiff({c})": convection_diffusion(c, 65) for c in (200, 250, 300, 400, -300)},
    "convdiff(158)-49": convection_diffusion(158, 49),
    "porous_medium": porous_flow(4, 1.5e-5, 1, 25),
    "boltzmann_fields": double_layer(BoltzmannFields(30), 201),
}
