"""Turbulent flow in a channel by the k-epsilon model, from a uniform start, in plain petsc4py.

The program knows nothing of this package, and PETSc's default solver fails on it. The launcher's
--rescue cures that. The units are the half-width and the friction velocity.
"""

import sys

import numpy as np
import petsc4py


def main() -> int:
    """Solve for the flow, print its top speed and least k, and return the exit status."""
    petsc4py.init(sys.argv)
    from petsc4py import PETSc

    n, reynolds = 60, PETSc.Options().getReal("reynolds", 2000)
    da = PETSc.DMDA().create(sizes=(n,), dof=3, boundary_type=("ghosted",), stencil_width=1)
    for number, name in enumerate(("u", "k", "epsilon")):
        da.setFieldName(number, name)
    ((first, end),) = da.getRanges()

    # The grid runs from 30 wall units, where the law of the wall holds, to the channel's middle.
    y = (30 / reynolds) ** (1 - np.arange(first - 1, end + 1) / (n - 0.5))
    wall = [np.log(30) / 0.41 + 5.2, 0.09**-0.5, reynolds / (0.41 * 30)]
    ghosted, state = da.createLocalVec(), da.createGlobalVec()
    state.array.reshape(-1, 3)[:] = [20, 1, 10]

    def residual(snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        da.globalToLocal(x, ghosted)
        fields = ghosted.array_r.real.reshape(-1, 3).T.copy()
        if first == 0:
            fields[:, 0] = wall
        if end == n:
            fields[:, -1] = fields[:, -2]  # the flow is symmetric
        (_, k, epsilon), slopes = fields, np.diff(fields) / np.diff(y)
        eddy = 0.09 * k**2 / epsilon
        viscosities = 1 / reynolds + np.outer([1, 1, 1 / 1.3], eddy[1:] + eddy[:-1]) / 2
        k, epsilon = k[1:-1], epsilon[1:-1]
        made = eddy[1:-1] * (slopes[0, 1:] ** 2 + slopes[0, :-1] ** 2) / 2
        sources = [1 + 0 * k, made - epsilon, (1.44 * made - 1.92 * epsilon) * epsilon / k]
        f.setArray((-np.diff(viscosities * slopes) - (y[2:] - y[:-2]) / 2 * sources).T.ravel())

    snes = PETSc.SNES().create()
    snes.setDM(da)  # PETSc differences the Jacobian, with the grid's colouring
    snes.setFunction(residual, da.createGlobalVec())
    snes.getKSP().getPC().setType("redundant")  # a direct solve, on any number of ranks
    snes.setFromOptions()
    snes.solve(None, state)

    reasons = {value: name for name, value in vars(snes.ConvergedReason).items() if name.isupper()}
    PETSc.Sys.Print(f"{reasons[snes.getConvergedReason()]} after {snes.getIterationNumber()} steps")
    PETSc.Sys.Print(f"top speed {state.strideMax(0)[1]:.2f}, least k {state.strideMin(1)[1]:.2f}")
    return 0 if snes.getConvergedReason() > 0 else 1


if __name__ == "__main__":
    sys.exit(main())
