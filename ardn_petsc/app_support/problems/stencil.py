"""A PDE given by its residual at a grid point alone; the Jacobian follows by complex steps."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from petsc4py import PETSc

from .grid import COMPLEX_STEP, Array, owned_coordinates, owned_values, spacings

Offset = tuple[int, int]
_STAR = ((0, -1), (-1, 0), (0, 0), (1, 0), (0, 1))
_BOX = tuple((i, j) for j in (-1, 0, 1) for i in (-1, 0, 1))


class Patch:
    """A rank's points: `x`, `y`, the spacings, and which lie on each side of the square."""

    def __init__(self, da: PETSc.DMDA) -> None:
        self.x, self.y = np.broadcast_arrays(*owned_coordinates(da))
        self.hx, self.hy = spacings(da)
        self.west, self.east = self.x == 0, self.x == 1
        self.south, self.north = self.y == 0, self.y == 1
        self.boundary = self.west | self.east | self.south | self.north


class StencilProblem(ABC):
    """Base of the PDEs on the unit square that are given by their residual at a grid point.

    The callbacks work on whichever grid the SNES is at, so multigrid works.
    """

    fields: ClassVar[tuple[str, ...]] = ("u",)
    box: ClassVar[bool] = False

    @abstractmethod
    def equations(self, near: dict[Offset, Array], patch: Patch) -> list[Array]:
        """The residual of each field. `near[i, j][field]` is i points east and j points north.

        It must be analytic in `near`: branch on real parts only.
        """

    @abstractmethod
    def start(self, patch: Patch) -> list[Array]:
        """The starting value of each field."""

    def install(self, snes: PETSc.SNES, da: PETSc.DMDA) -> PETSc.Vec:
        """Give `snes` the problem on `da`, and return the starting point."""
        snes.setDM(da)
        snes.setFunction(self.residual, None)
        snes.setJacobian(self.jacobian)
        x = da.createGlobalVec()
        self._store(da, self.start(Patch(da)), x)
        return x

    def residual(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        """Evaluate F(x) into `f`, on the SNES's present grid."""
        da = snes.getDM()
        with np.errstate(all="ignore"):
            self._store(da, self.equations(self._values_near(da, x), _patch(da)), f)

    def jacobian(
        self, snes: PETSc.SNES, x: PETSc.Vec, operator: PETSc.Mat, matrix: PETSc.Mat
    ) -> None:
        """Assemble the Jacobian at `x` into `matrix`, by a complex step per neighbour and field."""
        da, dof = snes.getDM(), len(self.fields)
        near, patch = self._values_near(da, x), _patch(da)
        blocks = np.empty((*patch.x.shape, dof, len(near), dof), PETSc.ScalarType)
        with np.errstate(all="ignore"):
            for place, (offset, values) in enumerate(near.items()):
                for field, step in enumerate(1j * COMPLEX_STEP * np.eye(dof)):
                    stepped = near | {offset: values + step[:, None, None]}
                    for row, equation in enumerate(self.equations(stepped, patch)):
                        blocks[:, :, row, place, field] = equation.imag / COMPLEX_STEP
        width, height = da.getGhostCorners()[1]
        numbers = np.arange(width * height, dtype=PETSc.IntType).reshape(1, height, width)
        points = {key: index.reshape(-1, 1) for key, index in self._shifts(da, numbers, -1).items()}
        columns = np.hstack(list(points.values()))
        matrix.setValuesBlockedLocalRCV(points[0, 0], columns, blocks.reshape(len(columns), -1))
        matrix.assemble()
        if operator != matrix:
            operator.assemble()

    def _store(self, da: PETSc.DMDA, fields: list[Array], vector: PETSc.Vec) -> None:
        out = owned_values(da, vector)
        out[...] = np.stack(fields, axis=-1).reshape(out.shape)

    def _values_near(self, da: PETSc.DMDA, x: PETSc.Vec) -> dict[Offset, Array]:
        local = da.getLocalVec()
        da.globalToLocal(x, local)
        width, height = da.getGhostCorners()[1]
        values = local.getArray(readonly=True).real.reshape(height, width, -1).transpose(2, 0, 1)
        near = self._shifts(da, values, 0)
        da.restoreLocalVec(local)
        return near

    def _shifts(self, da: PETSc.DMDA, ghosted: Array, beyond: int) -> dict[Offset, Array]:
        """`ghosted` at each neighbour of the rank's points; `beyond` outside the grid."""
        (i0, j0), (width, height) = da.getCorners()
        (ghost_i0, ghost_j0), (ghost_width, ghost_height) = da.getGhostCorners()
        framed = np.full((len(ghosted), height + 2, width + 2), beyond, ghosted.dtype)
        top, left = ghost_j0 - j0 + 1, ghost_i0 - i0 + 1
        framed[:, top : top + ghost_height, left : left + ghost_width] = ghosted
        return {
            (i, j): framed[:, 1 + j : 1 + j + height, 1 + i : 1 + i + width]
            for i, j in (_BOX if self.box else _STAR)
        }


def _patch(da: PETSc.DMDA) -> Patch:
    if da.getAttr("stencil.patch") is None:
        da.setAttr("stencil.patch", Patch(da))
    return da.getAttr("stencil.patch")
