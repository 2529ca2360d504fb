"""Load a shallow arch until it snaps through, and unload it until it snaps back.

The arch is a chain of elastic bars that resists bending. At the critical load the nearby
equilibrium ceases to exist, and ||F|| must rise on the way to the next. RobustNewton sees that J
is symmetric, and goes down the energy. To see PETSc's default fail there, run with
-snes_type newtonls. Continuation by arclength then finds the whole curve, with the unstable states
that the arch leaps over. With matplotlib, the program draws both in snap_through.png.
"""

import importlib.util
import sys

import numpy as np
import petsc4py

import ardn_petsc


def main() -> int:
    """Load and unload the arch, print the loads at which it snaps, and return the exit status."""
    petsc4py.init(sys.argv)
    from petsc4py import PETSc

    # The unknowns are the joints' displacements. Those of the ghost joints stay zero: a clamp.
    n, rise, thickness = 41, 0.05, 0.01
    da = PETSc.DMDA().create(sizes=(n,), dof=2, boundary_type=("ghosted",), stencil_width=2)
    ((first, end),), h = da.getRanges(), 1 / (n + 1)
    span = h * np.arange(first - 1, end + 3)
    bars = np.diff(np.column_stack([span, rise * np.sin(np.pi * span)]), axis=0)
    ghosted, displacement, weight = da.createLocalVec(), da.createGlobalVec(), da.createGlobalVec()
    weight.array[1::2] = -2e-5 * h * (0.9 + 0.2 * span[2:-2])  # a little heavier at one end
    load = np.zeros(1)

    def residual(snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        da.globalToLocal(x, ghosted)
        u = ghosted.array_r.real.reshape(-1, 2)
        now = bars + np.diff(u, axis=0)
        tension = 1 / np.hypot(*bars.T) - 1 / np.hypot(*now.T)
        stretching = -np.diff(tension[:, None] * now, axis=0)[1:-1]
        f.setArray(stretching + thickness**2 / 12 * np.diff(u, 4, axis=0) / h**3)
        f.axpy(-load[0], weight)

    def deflection() -> float:
        return float(displacement.strideNorm(1, PETSc.NormType.N1) / n / rise)

    snes = PETSc.SNES().createPython(ardn_petsc.RobustNewton())
    snes.setDM(da)  # PETSc differences the Jacobian, with the grid's colouring
    snes.setFunction(residual, da.createGlobalVec())
    snes.getKSP().getPC().setType("redundant")  # a direct solve, on any number of ranks
    snes.setTolerances(atol=1e-12)
    snes.setFromOptions()

    loads, deflections = [*range(21), *range(19, -1, -1)], []
    for value in loads:
        load.fill(value)
        snes.solve(None, displacement)
        if snes.getConvergedReason() < 0:
            PETSc.Sys.Print(f"failed at load {value}")
            return 1
        deflections.append(deflection())
    down, up = (loads[pick(np.diff(deflections)) + 1] for pick in (np.argmax, np.argmin))
    PETSc.Sys.Print(f"snaps through at load {down}, and back at load {up}")

    curve = []
    for point in ardn_petsc.continuation(snes, displacement, load.fill, 0, 20, arclength=True):
        curve.append((deflection(), point.parameter))
        if point.is_fold:
            PETSc.Sys.Print(f"fold at load {point.parameter:.2f}")

    if da.comm.rank == 0 and importlib.util.find_spec("matplotlib"):
        from matplotlib.figure import Figure

        figure = Figure(figsize=(5, 3), layout="constrained")
        axes = figure.subplots()
        axes.plot(*np.transpose(curve), label="by arclength")
        axes.plot(deflections, loads, ".--", label="by load steps")
        axes.set(xlabel="mean deflection, over the rise", ylabel="load")
        axes.legend()
        figure.savefig("snap_through.png", dpi=100)
    return 0


if __name__ == "__main__":
    sys.exit(main())
