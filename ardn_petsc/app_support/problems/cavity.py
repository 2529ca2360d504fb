"""Flow in a square cavity, driven by its lid and by buoyancy, in velocity-vorticity form."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .grid import Array
from .stencil import Offset, Patch, StencilProblem


@dataclass(frozen=True)
class Cavity(StencilProblem):
    """The driven cavity, discretised by finite differences.

    Central differences, with first-order upwinding of the convection; rows scaled by hx hy.

    The west wall is at temperature 0 and, if there is buoyancy, the east wall at 1. The floor and
    the lid are insulated.
    """

    lid: float = 100.0
    grashof: float = 1e4
    prandtl: float = 1.0

    fields = ("x-velocity", "y-velocity", "vorticity", "temperature")

    def start(self, patch: Patch) -> list[Array]:
        """Return a fluid at rest. Its temperature is x if there is buoyancy, and else 0."""
        return [0 * patch.x] * 3 + [(self.grashof > 0) * patch.x]

    def equations(self, near: dict[Offset, Array], patch: Patch) -> list[Array]:
        """Return the residuals of the four fields, with the boundary conditions on the walls."""
        here, west, east, south, north = (
            near[offset] for offset in ((0, 0), (-1, 0), (1, 0), (0, -1), (0, 1))
        )
        hx, hy = patch.hx, patch.hy
        u, v, vorticity, temperature = here
        diffusion = (2 * here - west - east) * (hy / hx) + (2 * here - south - north) * (hx / hy)
        convection = hy * _upwind(u, west[2:], here[2:], east[2:])
        convection = convection + hx * _upwind(v, south[2:], here[2:], north[2:])
        inside = [
            diffusion[0] - (north[2] - south[2]) * hx / 2,
            diffusion[1] + (east[2] - west[2]) * hy / 2,
            diffusion[2] + convection[0] - self.grashof * (east[3] - west[3]) * hy / 2,
            diffusion[3] + self.prandtl * convection[1],
        ]
        walls = (
            (patch.south, [u, v, vorticity + (north[0] - u) / hy, temperature - north[3]]),
            (
                patch.north,
                [u - self.lid, v, vorticity + (u - south[0]) / hy, temperature - south[3]],
            ),
            (patch.west, [u, v, vorticity - (east[1] - v) / hx, temperature]),
            (patch.east, [u, v, vorticity - (v - west[1]) / hx, temperature - (self.grashof > 0)]),
        )
        for wall, conditions in walls:
            inside = [np.where(wall, *pair) for pair in zip(conditions, inside, strict=True)]
        return inside


def _upwind(speed: Array, behind: Array, here: Array, ahead: Array) -> Array:
    """Multiply `speed` by the upstream difference, or at rest by the mean of both differences."""
    forward = 0.5 * (1 + np.sign(speed.real))
    return speed * (forward * (here - behind) + (1 - forward) * (ahead - here))
