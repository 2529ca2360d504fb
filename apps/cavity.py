"""Solve  -Laplace(u) = w_y,  -Laplace(v) = -w_x,  -Laplace(w) + (u, v).grad(w) = Gr T_x,
-Laplace(T) + Pr (u, v).grad(T) = 0  on the unit square.

This is flow in a cavity, driven by a sliding lid and by a warm east wall: velocity (u, v),
vorticity w and temperature T on a DMDA, 33 x 33 by default.

    mpiexec -n 2 python apps/cavity.py -da_refine 1
    python apps/cavity.py -cavity_grashof 1e6 -snes_type python \\
        -snes_python_type ardn_petsc.RobustNewton
"""

from ardn_petsc.app_support.driver import initialise

initialise()

from dataclasses import dataclass

from petsc4py import PETSc

from ardn_petsc.app_support.driver.app import App
from ardn_petsc.app_support.driver.grids import Grid
from ardn_petsc.app_support.driver.run import run
from ardn_petsc.app_support.problems.cavity import Cavity
from ardn_petsc.options import Number, Table, option


@dataclass(frozen=True)
class Options(Table):
    """The physical parameters of the cavity."""

    title = "Driven cavity"
    stem = "cavity_"

    lid: float = option(100.0, Number(), "Speed of the lid")
    grashof: float = option(1e4, Number("[0, inf)"), "Grashof number Gr")
    prandtl: float = option(1.0, Number("[0, inf)"), "Prandtl number Pr")


class CavityApp(App):
    """The app for the driven cavity."""

    description = globals()["__doc__"]  # the module's
    options = Options()

    def __init__(self, options: Options) -> None:
        self.problem = Cavity(options.lid, options.grashof, options.prandtl)
        self.grid = Grid(points=33, fields=Cavity.fields, bytes_per_unknown=1000)

    def tuned_options(self) -> dict[str, object]:
        """Return the solver's defaults: FGMRES with multigrid where the grid allows it."""
        options = {"snes_max_it": 300, **self.grid.preconditioner_options()}
        if self.grid.uses_multigrid():
            # Point smoothers cannot cope with the coupling of the fields at the walls.
            options |= {
                "ksp_type": "fgmres",
                "mg_levels_ksp_type": "gmres",
                "mg_levels_ksp_max_it": 4,
                "mg_levels_pc_type": "asm",
            }
        return options

    def install(self, snes: PETSc.SNES) -> PETSc.Vec:
        """Give `snes` the problem on a new grid, and return the starting point."""
        return self.problem.install(snes, self.grid.create())

    def describe_size(self, snes: PETSc.SNES) -> str:
        """Return the size of the final grid."""
        return "grid {} x {}".format(*snes.getDM().getSizes())

    def finding(self, snes: PETSc.SNES) -> str:
        """Return the largest upward speed."""
        return f"max upward speed {snes.getSolution().strideMax(1)[1]:.4e}"


def main() -> None:
    """Run the app on the command line's options, and exit."""
    run(CavityApp)


if __name__ == "__main__":
    main()
