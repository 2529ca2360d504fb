"""What a line search costs in a Newton step, read from PETSc's log. Run it under mpiexec too."""

from __future__ import annotations

import argparse
import statistics
from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc

import ardn_petsc
from ardn_petsc.app_support.driver.solvers import SOLVERS, options_set
from ardn_petsc.app_support.problems.convdiff import ConvectionDiffusion

from .markdown import table

PETSc.Log.begin()


@contextmanager
def logged(*events: str) -> Iterator[dict[str, dict[str, float]]]:
    """Yield a dict that, afterwards, holds what the log added for each event meanwhile."""
    before = {name: PETSc.Log.Event(name).getPerfInfo() for name in events}
    added: dict[str, dict[str, float]] = {}
    yield added
    for name, old in before.items():
        added[name] = {k: v - old[k] for k, v in PETSc.Log.Event(name).getPerfInfo().items()}


def new_solver(solver: str, c: float, refinements: int) -> tuple[PETSc.SNES, PETSc.Vec]:
    """Without reuse, whose solves would be counted as the search's own cost."""
    with options_set(f"{SOLVERS[solver]} -pc_type mg -snes_linesearch_ardn_reuse 0"):
        da = PETSc.DMDA().create(sizes=(65, 65), stencil_type="star", stencil_width=1)
        for _ in range(refinements):
            da = da.refine()
        snes = PETSc.SNES().create()
        x = ConvectionDiffusion(c).install(snes, da)
        snes.setFromOptions()
    return snes, x


def solve_from_zero(snes: PETSc.SNES, x: PETSc.Vec) -> dict[str, dict[str, float]]:
    x.zeroEntries()
    with logged("SNESSolve", "SNESLineSearch", "SNESFunctionEval", "KSPSolve", "PCApply") as log:
        snes.solve(None, x)
    return log


def full_step_costs(refinements: int, repeats: int) -> str:
    """With C = 1 every full step passes. The first solve, which sets up, is not counted."""
    solvers = {name: new_solver(name, 1.0, refinements) for name in ("bt", "ardn", "paper")}
    samples: dict[str, list[tuple[float, ...]]] = {name: [] for name in solvers}
    for _ in range(repeats + 1):
        for name, (snes, x) in solvers.items():
            log, steps = solve_from_zero(snes, x), snes.getIterationNumber()
            evaluation = log["SNESFunctionEval"]["time"] / log["SNESFunctionEval"]["count"]
            assert log["SNESFunctionEval"]["count"] == steps + 1
            search = log["SNESLineSearch"]
            times = (search["time"] / steps, evaluation, log["SNESSolve"]["time"] / steps)
            samples[name].append((*times, search["numReductions"] / steps))
    medians = {
        name: [statistics.median(column) for column in zip(*each[1:], strict=True)]
        for name, each in samples.items()
    }
    rows = [
        [
            name,
            f"{1e3 * search:.1f} ms",
            f"{search / medians['bt'][0]:.2f}",
            f"{search / step:.1%}",
            f"{(search - evaluation) / step:.1%}",
            f"{reductions:g}" if PETSc.COMM_WORLD.size > 1 else "",
        ]
        for name, (search, evaluation, step, reductions) in medians.items()
    ]
    header = [
        "search",
        "a step",
        "over bt's",
        "of a Newton step",
        "less the residual",
        "reductions",
    ]
    return table(header, rows)


def hard_solve_counts(refinements: int) -> str:
    """With C = 100 most steps are reduced."""
    snes, x = new_solver("ardn", 100.0, refinements)
    solve_from_zero(snes, x)
    log, steps = solve_from_zero(snes, x), snes.getIterationNumber()
    trials = log["SNESFunctionEval"]["count"] - 1
    return (
        f"A solve with reduced steps: {steps} steps, {trials:g} trials and "
        f"{log['SNESLineSearch']['numReductions']:g} reductions in the search; "
        f"{snes.getLinearSolveIterations()} Krylov steps and "
        f"{log['KSPSolve']['numReductions']:g} reductions in GMRES.\n"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--refinements", type=int, default=4, help="of 65 x 65; default: 4")
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    ardn_petsc.register()
    PETSc.Sys.Print(full_step_costs(arguments.refinements, arguments.repeats))
    if PETSc.COMM_WORLD.size > 1:  # one rank has no reductions to log
        PETSc.Sys.Print(hard_solve_counts(min(arguments.refinements, 2)))


if __name__ == "__main__":
    main()
