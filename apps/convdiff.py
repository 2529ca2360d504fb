"""Solve  Laplace(u) + C u (u_x + u_y) = g  on the unit square, with u = 0 on its boundary.

g makes u = 10 x y (1 - x) (1 - y) exp(x^4.5) the solution. Central differences on a DMDA, 65 x 65
by default. The larger C, the harder Newton's method finds it to start from u = 0.

    mpiexec -n 8 python apps/convdiff.py -snes_linesearch_type shell
    mpiexec -n 2 python apps/convdiff.py -convdiff_c 140 -snes_grid_sequence 4
    mpiexec -n 2 python apps/convdiff.py -convdiff_c 200 -convdiff_step_from 0
"""

from ardn_petsc.app_support.driver import initialise

initialise()

from collections.abc import Callable
from dataclasses import dataclass, replace

from petsc4py import PETSc

from ardn_petsc import continuation
from ardn_petsc.app_support.driver.app import App
from ardn_petsc.app_support.driver.grids import Grid
from ardn_petsc.app_support.driver.run import run
from ardn_petsc.app_support.problems.convdiff import ConvectionDiffusion
from ardn_petsc.options import Choice, Flag, Number, Table, option


@dataclass(frozen=True)
class Options(Table):
    """The options that choose the equation's coefficient, sign and scaling."""

    title = "Convection-diffusion"
    stem = "convdiff_"

    c: float = option(100.0, Number(), "Strength C of the convection")
    step_from: float | None = option(None, Number(), "Step C from this value, by continuation")
    sign: str = option(
        "paper", Choice(("paper", "kelley")), "+Laplace(u) as in the paper, or Kelley's -Laplace(u)"
    )
    scaled: bool = option(True, Flag(), "Multiply the equations by hx hy, as multigrid needs")


class Convdiff(App):
    """The app for the convection-diffusion problem."""

    description = globals()["__doc__"]  # the module's
    options = Options()

    def __init__(self, options: Options) -> None:
        sign = 1.0 if options.sign == "paper" else -1.0
        self.problem = ConvectionDiffusion(options.c, sign, options.scaled)
        self.step_from = options.step_from
        self.grid = Grid(points=65, fields=("u",), bytes_per_unknown=470)

    def tuned_options(self) -> dict[str, object]:
        """Return the solver's defaults: multigrid where the grid allows it, and its tolerances."""
        tuned = self.grid.preconditioner_options() | {
            "snes_max_it": 1000,
            "snes_max_funcs": 100_000,
        }
        if self.grid.sequenced:
            # The tolerance restarts on each grid, from a residual that is small already.
            tuned["snes_rtol"] = 1e-6
        if self.grid.uses_multigrid():
            tuned |= {
                "mg_levels_ksp_type": "richardson",
                "mg_levels_ksp_max_it": 1,
                "ksp_rtol": 1e-3,
            }
            if self.grid.sequenced:
                # Multigrid reduces the error as it does the residual, and a grid starts with only
                # a few times its discretisation error: a Newton step or two is enough.
                tuned["snes_rtol"] = 1e-4
        return tuned

    def install(self, snes: PETSc.SNES) -> PETSc.Vec:
        """Give `snes` the problem on a new grid, and return the starting point."""
        return self.problem.install(snes, self.grid.create())

    def solve(self, snes: PETSc.SNES, start: PETSc.Vec, checkpoint: Callable[[], None]) -> None:
        """Solve at C, at once or by continuation."""
        if self.step_from is None:
            snes.solve(None, start)
            return

        def set_c(c: float) -> None:
            checkpoint()
            problem = replace(self.problem, c=c)
            snes.setFunction(problem.residual, None)
            snes.setJacobian(problem.jacobian)

        for point in continuation(snes, start, set_c, self.step_from, self.problem.c):
            PETSc.Sys.Print(f"reached C = {point.parameter:g}")

    def describe_size(self, snes: PETSc.SNES) -> str:
        """Return the size of the final grid."""
        return "grid {} x {}".format(*snes.getDM().getSizes())

    def finding(self, snes: PETSc.SNES) -> str:
        """Return the largest error against the exact solution."""
        return f"max error {self.problem.max_error(snes.getDM(), snes.getSolution()):.3e}"


def main() -> None:
    """Run the app on the command line's options, and exit."""
    run(Convdiff)


if __name__ == "__main__":
    main()
