"""Two diffusing fields. At one grid point the equation of the second has no root."""

import sys

import petsc4py

petsc4py.init(sys.argv)

import numpy as np
from petsc4py import PETSc

from ardn_petsc.app_support.problems.stencil import StencilProblem


class TroubleSpot(StencilProblem):
    fields = ("pressure", "100% humidity")

    def start(self, patch):
        # A positive start would add a change of sign to the report, whenever a step passes zero.
        return [0 * patch.x, -0.7 + 0 * patch.x]

    def equations(self, near, patch):
        here = near[0, 0]
        smooth = 5 * here + here**3 - near[1, 0] - near[-1, 0] - near[0, 1] - near[0, -1] - 3
        spot = np.isclose(patch.x, 13 * patch.hx) & np.isclose(patch.y, 4 * patch.hy)
        return [smooth[0], np.where(spot, here[1] ** 2 + 1, smooth[1])]


snes = PETSc.SNES().create()
da = PETSc.DMDA().create(sizes=(20, 12), dof=2, stencil_type="star", stencil_width=1)
da.setUniformCoordinates()
for number, name in enumerate(TroubleSpot.fields):
    da.setFieldName(number, name)
x = TroubleSpot().install(snes, da)
snes.setFromOptions()
snes.solve(None, x)
