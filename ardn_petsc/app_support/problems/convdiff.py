"""The paper's convection-diffusion problem (5.4), by central differences on a DMDA."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from .five_point import assemble, strips
from .grid import Array, owned_coordinates, owned_values, spacings


def _x_factor(x: Array) -> tuple[Array, Array, Array]:
    """10 x (1 - x) exp(x^4.5), and its first two derivatives."""
    bump, bump_x = 10 * x * (1 - x), 10 - 20 * x
    growth, rate, rate_x = np.exp(x**4.5), 4.5 * x**3.5, 15.75 * x**2.5
    second = -20 + 2 * bump_x * rate + bump * (rate_x + rate * rate)
    return bump * growth, (bump_x + bump * rate) * growth, second * growth


def exact_solution(da: PETSc.DMDA) -> Array:
    """Return 10 x y (1 - x) (1 - y) exp(x^4.5) on this rank's points."""
    x, y = owned_coordinates(da)
    return _x_factor(x)[0] * (y * (1 - y))


@dataclass(frozen=True)
class ConvectionDiffusion:
    """The problem sign Laplace(u) + c u (u_x + u_y) = g on the unit square, u = 0 on its boundary.

    The callbacks work on whichever grid the SNES is at, so multigrid and grid sequencing work.
    With `scaled`, rows are multiplied by the cell's area, as rediscretised multigrid needs.
    """

    c: float = 100.0
    sign: float = 1.0
    scaled: bool = True

    def install(self, snes: PETSc.SNES, da: PETSc.DMDA) -> PETSc.Vec:
        """Give `snes` the problem on `da`, and return the starting point, zero."""
        snes.setDM(da)
        snes.setFunction(self.residual, None)
        snes.setJacobian(self.jacobian)
        return da.createGlobalVec()

    def max_error(self, da: PETSc.DMDA, solution: PETSc.Vec) -> float:
        """Return the largest difference from the exact solution at a grid point. Collective."""
        difference = solution.copy()
        owned_values(da, difference)[...] -= exact_solution(da)
        error = float(difference.norm(PETSc.NormType.INFINITY))
        difference.destroy()
        return error

    def residual(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        """Evaluate F(x) into `f`, on the SNES's present grid."""
        da = snes.getDM()
        u, source, out = _padded(da, x), self._source(da), owned_values(da, f)
        dx, dy, cx, cy = self._coefficients(da)
        centre = -2 * (dx + dy)
        for rows in strips(0, *out.shape):
            south, west, here, east, north = _neighbours(u, rows, slice(0, out.shape[1]))
            total = cx * (east - west)
            total += cy * (north - south)
            total += centre
            total *= here
            total += dx * (east + west)
            total += dy * (north + south)
            np.subtract(total, source[rows], out=out[rows])
        given = owned_values(da, x, readonly=True)
        for edge in _edges(da, 0, slice(0, out.shape[0]), slice(0, out.shape[1])):
            out[edge] = centre * given[edge]

    def jacobian(
        self, snes: PETSc.SNES, x: PETSc.Vec, operator: PETSc.Mat, matrix: PETSc.Mat
    ) -> None:
        """Assemble the five-point Jacobian at `x` into `matrix`, on the SNES's present grid."""
        da = snes.getDM()
        u = _padded(da, x)
        dx, dy, cx, cy = self._coefficients(da)
        centre = -2 * (dx + dy)

        def stencil(rows: slice, columns: slice, out: Array) -> None:
            south, west, here, east, north = _neighbours(u, rows, columns)
            drift_x, drift_y = cx * here, cy * here
            np.subtract(dy, drift_y, out=out[..., 0])
            np.subtract(dx, drift_x, out=out[..., 1])
            np.add(cx * (east - west) + centre, cy * (north - south), out=out[..., 2])
            np.add(dx, drift_x, out=out[..., 3])
            np.add(dy, drift_y, out=out[..., 4])
            for entry, edge in zip((0, 1, 3, 4), _edges(da, 1, rows, columns), strict=True):
                out[(*edge, entry)] = 0
            for edge in _edges(da, 0, rows, columns):
                out[edge] = (0, 0, centre, 0, 0)

        assemble(da, matrix, stencil)
        if operator != matrix:
            operator.assemble()

    def _coefficients(self, da: PETSc.DMDA) -> tuple[float, float, float, float]:
        """The factors of the second and of the first differences, in x and in y."""
        hx, hy = spacings(da)
        area = hx * hy if self.scaled else 1.0
        diffusion, convection = self.sign * area, self.c * area / 2
        return diffusion / hx**2, diffusion / hy**2, convection / hx, convection / hy

    def _source(self, da: PETSc.DMDA) -> Array:
        known = da.getAttr("convdiff.source")
        if known is None or known[0] != self:
            x, y = owned_coordinates(da)
            p, p_x, p_xx = _x_factor(x)
            q, q_y = y * (1 - y), 1 - 2 * y
            hx, hy = spacings(da)
            # g is a sum of four products of a function of y and a function of x.
            of_y = np.hstack([q, np.ones_like(q), q * q, q * q_y])
            of_x = np.vstack(
                [self.sign * p_xx, -2 * self.sign * p, self.c * p * p_x, self.c * p * p]
            )
            known = (self, np.einsum("jk,ki->ji", of_y, of_x * (hx * hy if self.scaled else 1.0)))
            da.setAttr("convdiff.source", known)
        source: Array = known[1]
        return source


def _padded(da: PETSc.DMDA, x: PETSc.Vec) -> Array:
    """This rank's values within a frame of ghost values, with zeros on the boundary.

    Putting the known boundary values in keeps the boundary's rows apart from the others.
    """
    (i0, j0), (width, height) = da.getCorners()
    (ghost_i0, ghost_j0), (ghost_width, ghost_height) = da.getGhostCorners()
    padded: Array | None = da.getAttr("convdiff.padded")
    if padded is None:
        padded = np.zeros((height + 2, width + 2), PETSc.ScalarType)
        da.setAttr("convdiff.padded", padded)
    local = da.getLocalVec()
    da.globalToLocal(x, local)
    top, left = ghost_j0 - j0 + 1, ghost_i0 - i0 + 1
    values = local.getArray(readonly=True).reshape(ghost_height, ghost_width)
    padded[top : top + ghost_height, left : left + ghost_width] = values
    da.restoreLocalVec(local)
    for edge in _edges(da, 0, slice(-1, height + 1), slice(-1, width + 1)):
        padded[edge] = 0
    return padded


def _neighbours(padded: Array, rows: slice, columns: slice) -> list[Array]:
    """The values south of, west of, at, east of and north of a window of the rank's points."""
    return [
        padded[rows.start + j : rows.stop + j, columns.start + i : columns.stop + i]
        for j, i in ((0, 1), (1, 0), (1, 1), (1, 2), (2, 1))
    ]


def _edges(da: PETSc.DMDA, depth: int, rows: slice, columns: slice) -> list[tuple[slice, slice]]:
    """Where a window meets the lines `depth` in from the south, west, east and north boundaries."""
    (i0, j0), _ = da.getCorners()
    mx, my = da.getSizes()

    def line(index: int) -> slice:
        return slice(index, index + 1) if index >= 0 else slice(0, 0)

    j, i, everything = j0 + rows.start, i0 + columns.start, slice(None)
    return [
        (line(depth - j), everything),
        (everything, line(depth - i)),
        (everything, line(mx - 1 - depth - i)),
        (line(my - 1 - depth - j), everything),
    ]
