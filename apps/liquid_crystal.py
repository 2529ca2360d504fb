"""Let a liquid crystal relax between two plates, in plain petsc4py.

    -d'' + penalty (|d|^2 - 1) d = 0 on (0, 1),  d(0) = (1, 0),  d(1) = (0, 1).

The molecules' direction d must turn, but Newton's steps are straight: they stretch d, which the
penalty punishes. PETSc's default line search cuts them to almost nothing. To see that, run with
-snes_linesearch_type bt.
"""

import sys

import numpy as np
import petsc4py

import ardn_petsc


def main() -> int:
    """Solve for the director, print its distance from an even twist, and return the exit status."""
    petsc4py.init(sys.argv)
    from petsc4py import PETSc

    penalty, n = PETSc.Options().getReal("penalty", 2e5), 49

    # The unknowns are at the inner points. The ghost points beyond them are on the plates.
    da = PETSc.DMDA().create(sizes=(n,), dof=2, boundary_type=("ghosted",), stencil_width=1)
    ((first, end),), h = da.getRanges(), 1 / (n + 1)
    z = h * np.arange(first, end + 2)
    even_twist = np.pi / 2 * z  # the angle of d at the solution
    angle = even_twist + 0.4 * np.sin(np.pi * z)  # and at the start
    start = np.column_stack([np.cos(angle), np.sin(angle)])
    ghosted, director = da.createLocalVec(), da.createGlobalVec()
    ghosted.setArray(start)
    director.setArray(start[1:-1])

    def residual(snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        da.globalToLocal(x, ghosted)
        d = ghosted.array_r.reshape(-1, 2)
        stretch = np.sum(d * d, axis=1, keepdims=True) - 1
        f.setArray(-np.diff(d, 2, axis=0) / h**2 + penalty * (stretch * d)[1:-1])

    snes = PETSc.SNES().create()
    snes.setDM(da)  # PETSc differences the Jacobian, with the grid's colouring
    snes.setFunction(residual, da.createGlobalVec())
    ardn_petsc.attach(snes)  # the one added line
    snes.setFromOptions()
    snes.solve(None, director)

    reason = snes.getConvergedReason()
    names = {value: name for name, value in vars(snes.ConvergedReason).items() if name.isupper()}
    PETSc.Sys.Print(f"{names[reason]} after {snes.getIterationNumber()} steps")
    error = director.copy()
    error.array[:] -= np.column_stack([np.cos(even_twist), np.sin(even_twist)])[1:-1].ravel()
    PETSc.Sys.Print(f"distance from an even twist {error.norm(PETSc.NormType.INFINITY):.1e}")
    return 0 if reason > 0 else 1


if __name__ == "__main__":
    sys.exit(main())
