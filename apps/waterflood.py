"""One long implicit step of water and oil in a column, in plain petsc4py.

Water enters at the bottom, and a layer of it at the top sinks through the oil. Newton's steps
throw the saturation S from one flat end of the flux curve to the other. The line that declares the
limits cures that; without it, the solve fails.
"""

import sys

import numpy as np
import petsc4py

import ardn_petsc


def main() -> int:
    """Take the time step, print the range of the saturation, and return the exit status."""
    petsc4py.init(sys.argv)
    from petsc4py import PETSc

    options, n = PETSc.Options(), 40
    courant, gravity = options.getReal("courant", 20), options.getReal("gravity", 10)
    da = PETSc.DMDA().create(sizes=(n,), dof=2, boundary_type=("ghosted",), stencil_width=1)
    da.setFieldName(0, "p")
    da.setFieldName(1, "S")
    ((first, end),) = da.getRanges()
    ghosted, state = da.createLocalVec(), da.createGlobalVec()  # beyond the top, p and S are 0
    before = np.where(np.arange(first, end) < n // 2, 0.0, 0.9)
    state.array[1::2] = before

    def residual(snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        da.globalToLocal(x, ghosted)
        p, saturation = ghosted.array_r.real.reshape(-1, 2).T
        s, outflows = saturation.clip(0, 1), []
        for mobility, weight, inflow in ((s**2, gravity, 1), ((1 - s) ** 2 / 5, 0, 0)):
            drop = -np.diff(p) - weight
            fluxes = drop * np.where(drop >= 0, mobility[:-1], mobility[1:])  # from upstream
            fluxes[0] = inflow if first == 0 else fluxes[0]
            outflows.append(np.diff(fluxes))
        water, oil = outflows
        f.setArray(np.column_stack([water + oil, (saturation[1:-1] - before) / courant + water]))

    snes = PETSc.SNES().create()
    snes.setDM(da)  # PETSc differences the Jacobian, with the grid's colouring
    snes.setFunction(residual, da.createGlobalVec())
    snes.getKSP().getPC().setType("redundant")  # a direct solve, on any number of ranks
    ardn_petsc.attach(snes)
    ardn_petsc.set_limits(snes, positive=["S"], max_change={"S": 0.2})
    snes.setFromOptions()
    snes.solve(None, state)

    has_converged = snes.getConvergedReason() > 0
    outcome = "converged" if has_converged else "failed"
    PETSc.Sys.Print(f"{outcome} after {snes.getIterationNumber()} steps")
    PETSc.Sys.Print(f"S is from {state.strideMin(1)[1]:.3f} to {state.strideMax(1)[1]:.3f}")
    return 0 if has_converged else 1


if __name__ == "__main__":
    sys.exit(main())
