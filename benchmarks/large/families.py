"""Families of 30,000 to 200,000 unknowns, each with a linear solver that scales.

Most draw their physics as the small family of the same name does, and then a fine mesh.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from ..families import grids
from ..families.draws import Draw
from ..families.elements import drawn
from ..families.elements.fields import HeatedBlock, Infiltration
from ..families.elements.solids import Footing
from ..families.roots import Model


@dataclass(frozen=True)
class Large:
    """A problem, the name of its iterative solver, and how it is run."""

    model: Model
    preconditioner: str
    ranks: int = 1
    fits_mumps: bool = True


def _grid(draw: Draw, family: Callable[[Draw], Model], least: int, most: int) -> Model:
    model = family(draw)  # multigrid must be able to halve its grid, a coarser one too
    return replace(model, points=draw.choice("points", *range(least, most + 1, 32)))


def _mesh(draw: Draw, family: Callable[[Draw], Model], least: int, most: int) -> Model:
    model = family(draw)
    return replace(model, cells=draw.choice("cells", *range(least, most + 1)))


def cavity(draw: Draw) -> Large:
    return Large(_grid(draw, grids.cavity, 97, 97), "multigrid, three levels", ranks=2)


def convdiff(draw: Draw) -> Large:
    return Large(_grid(draw, grids.convdiff, 193, 257), "multigrid, three levels")


def p_laplacian(draw: Draw) -> Large:
    return Large(_grid(draw, grids.p_laplacian, 193, 193), "multigrid")


def poisson_boltzmann(draw: Draw) -> Large:
    model = _grid(draw, grids.poisson_boltzmann, 353, 417)
    return Large(model, "multigrid", ranks=2, fits_mumps=False)


def radiative_conductivity(draw: Draw) -> Large:
    return Large(_grid(draw, grids.radiative_conductivity, 193, 225), "multigrid")


def stretch(draw: Draw) -> Large:
    return Large(_mesh(draw, drawn.stretch, 21, 23), "GAMG")


def twist(draw: Draw) -> Large:
    return Large(_mesh(draw, drawn.twist, 21, 25), "GAMG", ranks=2, fits_mumps=False)


def contact(draw: Draw) -> Large:
    return Large(_mesh(draw, drawn.contact, 122, 140), "GAMG")


def footing(draw: Draw) -> Large:
    """Nearly incompressible, under a load that leaves the surface short of creasing."""
    poisson = 0.5 - draw.logarithmic("compressibility", 3e-4, 1e-2)
    load, cells = draw.uniform("load", 0.15, 0.35), draw.choice("cells", *range(61, 69))
    return Large(drawn.ramped(Footing, cells, poisson=poisson, load=(0, load)), "ASM", ranks=2)


def navier_stokes(draw: Draw) -> Large:
    return Large(_mesh(draw, drawn.navier_stokes, 58, 66), "ASM", ranks=2)


def bingham(draw: Draw) -> Large:
    return Large(_mesh(draw, drawn.bingham, 58, 60), "ASM", ranks=2)


def junction(draw: Draw) -> Large:
    return Large(_mesh(draw, drawn.junction, 100, 110), "field split")


def obstacle(draw: Draw) -> Large:
    return Large(_mesh(draw, drawn.obstacle, 180, 260), "GAMG")


def infiltration(draw: Draw) -> Large:
    """Dry sand, and a step of time in which the front crosses dozens of cells."""
    depth = draw.logarithmic("depth", 5, 15)
    model = drawn.ramped(
        Infiltration,
        draw.choice("cells", *range(174, 191)),
        n=draw.uniform("n", 2, 3.5),
        depth=depth,
        suction=(0.5, draw.logarithmic("suction", 10, 100)),
        duration=depth * draw.logarithmic("reach", 0.05, 0.3),
    )
    return Large(model, "GAMG")


def heated_block(draw: Draw) -> Large:
    rate, heat = draw.logarithmic("rate", 1, 30), draw.logarithmic("load", 1e3, 1e9)
    cells = draw.choice("cells", *range(32, 37))
    model = drawn.ramped(HeatedBlock, cells, rate=rate, heat=(1 / rate, heat / rate))
    return Large(model, "GAMG", fits_mumps=False)


FAMILIES: tuple[Callable[[Draw], Large], ...] = (
    *(cavity, convdiff, p_laplacian, poisson_boltzmann, radiative_conductivity, stretch, twist),
    *(contact, footing, navier_stokes, bingham, junction, obstacle, infiltration, heated_block),
)
