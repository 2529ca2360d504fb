"""Solve  F(x) = 0  for one of the paper's algebraic systems, chosen by -algebraic_problem:

chemical  x_1 x_2 + x_1 - 3 x_5 = 0, and four more for the burning of propane; n = 5
p1        1 / (1 + exp(-a)) = 0.73,  10 (b - a^2) = 0,  for each pair (a, b)
p2        10 (b - a^2) = 0,  1 - a = 0,  1.25 c - 0.25 c^3 = 0,  d = 0,  for each (a, b, c, d)
p3        8 x_k (x_k^2 - x_{k-1}) - 2 (1 - x_k) + 4 (x_k - x_{k+1}^2) = 0
p4        the same + x_{k-1}^2 - x_{k-2} + x_{k+1} - x_{k+2}^2 = 0
p5        (c_2 a^3 + c_1 a) exp(-a^2 / 100) = 1,  b = sin(a),  c = cos(a),  for each (a, b, c)

  mpiexec -n 2 python apps/algebraic.py -algebraic_problem p3 -algebraic_n 2400
"""

from ardn_petsc.app_support.driver import initialise

initialise()

from dataclasses import dataclass

from petsc4py import PETSc

from ardn_petsc.app_support.driver.app import App
from ardn_petsc.app_support.driver.limits import refuse_if_too_large
from ardn_petsc.app_support.driver.run import run
from ardn_petsc.app_support.problems.algebraic import BANDED_PROBLEMS, FiveDiagonal
from ardn_petsc.app_support.problems.banded import BandedSystem
from ardn_petsc.app_support.problems.chemical import chemical_equilibrium
from ardn_petsc.app_support.problems.dense import DenseSystem
from ardn_petsc.errors import OptionError
from ardn_petsc.options import Choice, Number, Table, option


@dataclass(frozen=True)
class Options(Table):
    """The options that choose the system and its size."""

    title = "Algebraic system"
    stem = "algebraic_"

    problem: str = option("p3", Choice(("chemical", *BANDED_PROBLEMS)), "The system")
    n: int | None = option(None, Number("[1, inf)", whole=True), "Unknowns; 1200 for p1 to p5")
    variant: str | None = option(
        None,
        Choice(("printed", "corrected")),
        "For chemical (printed by default) and p4 (corrected): as in the paper, or mended",
    )


class Algebraic(App):
    """The app for the paper's algebraic systems."""

    description = globals()["__doc__"]  # the module's
    options = Options()

    def __init__(self, options: Options) -> None:
        self.name, self.size = options.problem, options.n or 1200
        self.problem: BandedSystem | DenseSystem
        if options.problem == "chemical":
            if options.n not in (None, 5):
                raise OptionError(f"the size of the chemical system must be 5; got {options.n}")
            self.problem, self.size = chemical_equilibrium(options.variant == "corrected"), 5
        elif options.problem == "p4":
            self.problem = FiveDiagonal(self.size, as_printed=options.variant == "printed")
        else:
            self.problem = BANDED_PROBLEMS[options.problem](self.size)
        row_entries = 5 if options.problem == "p4" else 3
        refuse_if_too_large(f"n = {self.size}", self.size, row_entries, bytes_per_unknown=130)

    def tuned_options(self) -> dict[str, object]:
        """Return the paper's tolerances, and its unpreconditioned GMRES (an SVD for chemical)."""
        tolerances = {"snes_atol": 1e-8, "snes_rtol": 1e-12, "snes_stol": 0, "snes_max_it": 200}
        if self.name == "chemical":
            # Its Jacobian is singular at the start, where GMRES breaks down.
            return {**tolerances, "ksp_type": "preonly", "pc_type": "svd"}
        return {**tolerances, "ksp_gmres_restart": 50, "pc_type": "none"}

    def install(self, snes: PETSc.SNES) -> PETSc.Vec:
        """Give `snes` the system, and return the starting point."""
        return self.problem.install(snes)

    def describe_size(self, snes: PETSc.SNES) -> str:
        """Return the system's name and size."""
        return f"{self.name} with n = {self.size}"

    def finding(self, snes: PETSc.SNES) -> str:
        """Return the range of the solution's entries."""
        solution = snes.getSolution()
        return f"x from {solution.min()[1]:.6g} to {solution.max()[1]:.6g}"


def main() -> None:
    """Run the app on the command line's options, and exit."""
    run(Algebraic)


if __name__ == "__main__":
    main()
