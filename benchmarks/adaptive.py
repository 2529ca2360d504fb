"""Whole adaptive runs of a TS whose first step is far too long: total work, beside bt.

Work counts a residual or a Krylov step as 1, and a Jacobian as 5.
"""

from __future__ import annotations

import argparse
import statistics
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

import ardn_petsc
from ardn_petsc.app_support.driver.solvers import SOLVERS, options_set
from ardn_petsc.app_support.problems.grid import Array

from .arguments import positive
from .families.draws import Draw
from .markdown import table

_CELLS = 40
_SECOND = (np.eye(_CELLS, k=1) - 2 * np.eye(_CELLS) + np.eye(_CELLS, k=-1)) * (_CELLS + 1) ** 2
_BUMP = np.sin(np.pi * np.arange(1, _CELLS + 1) / (_CELLS + 1))
_STEPPER = (
    "-ts_type bdf -ts_adapt_type basic -ts_rtol 1e-2 -ts_atol 1e-2 -ts_max_snes_failures -1 "
    "-ts_max_reject 100 -ts_max_steps 2000 -ts_exact_final_time matchstep -ksp_type preonly "
    "-pc_type lu -ts_error_if_step_fails 0"
)


class Problem(NamedTuple):
    """u' = rate(u), which must be analytic, until `end`. The first step tried is the whole way."""

    rate: Callable[[Array], Array]
    start: Array
    end: float


class Run(NamedTuple):
    work: int
    failed_solves: int
    answer: Array | None


def runaway(draw: Draw) -> Problem:
    """It ends shortly before it blows up, so a long step has no solution."""
    strength = draw.logarithmic("strength", 30, 300)
    return Problem(lambda u: _SECOND @ u + strength * np.exp(u), 0 * _BUMP, 0.9 / strength)


def flame(draw: Draw) -> Problem:
    activation = draw.uniform("activation", 6, 12)
    return Problem(lambda u: 0.01 * _SECOND @ u + (1 - u) * np.exp(activation * u), 0.1 * _BUMP, 1)


def quenching(draw: Draw) -> Problem:
    """A membrane is pulled towards a plate, which it does not quite reach."""
    pull = draw.logarithmic("pull", 30, 300)
    return Problem(lambda u: _SECOND @ u + pull / (1 - u) ** 2, 0 * _BUMP, 0.3 / pull)


def shock(draw: Draw) -> Problem:
    height, slope = draw.uniform("height", 2, 5), np.eye(_CELLS, k=1) - np.eye(_CELLS, k=-1)
    return Problem(
        lambda u: 0.05 * _SECOND @ u - slope @ u**2 * _CELLS / 4, height * np.roll(_BUMP**4, -8), 2
    )


def integrate(problem: Problem, solver: str) -> Run:
    counts = {"residuals": 0, "jacobians": 0}
    rows = np.arange(_CELLS, dtype=PETSc.IntType)

    def function(ts: PETSc.TS, t: float, u: PETSc.Vec, udot: PETSc.Vec, f: PETSc.Vec) -> None:
        counts["residuals"] += 1
        f.setArray(udot.array_r - problem.rate(u.array_r))

    def jacobian(ts: PETSc.TS, t: float, u: PETSc.Vec, *rest: PETSc.Mat) -> None:
        counts["jacobians"] += 1
        (_, shift, _, matrix), unit = rest, np.eye(_CELLS)
        derivative = problem.rate(u.array_r[:, None] + 1e-30j * unit).imag / 1e-30
        matrix.setValues(rows, rows, shift * unit - derivative)
        matrix.assemble()

    with options_set(f"{_STEPPER} {solver}"), np.errstate(all="ignore"):
        ts, x = PETSc.TS().create(PETSc.COMM_SELF), PETSc.Vec().createSeq(_CELLS)
        x.setArray(problem.start)
        ts.setIFunction(function, x.duplicate())
        ts.setIJacobian(jacobian, PETSc.Mat().createAIJ(_CELLS, nnz=_CELLS, comm=PETSc.COMM_SELF))
        ts.setMaxTime(problem.end)
        ts.setTimeStep(problem.end)
        ts.setFromOptions()
        ts.solve(x)
    work = counts["residuals"] + ts.getKSPIterations() + 5 * counts["jacobians"]
    has_arrived = ts.getConvergedReason() == PETSc.TS.ConvergedReason.CONVERGED_TIME
    return Run(work, ts.getSNESFailures(), x.getArray().copy() if has_arrived else None)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=positive, default=1, help="default: 1")
    parser.add_argument("--quick", action="store_true", help="one draw from each family, not four")
    parser.add_argument("--out", type=Path, default=Path("results"), help="default: results")
    arguments = parser.parse_args()
    ardn_petsc.register()
    rows, ratios = [], []
    for family in (runaway, flame, quenching, shock):
        for number in range(1 if arguments.quick else 4):
            draw = Draw(name := f"{family.__name__}-{arguments.seed}-{number}")
            problem = family(draw)
            stock, ours = (integrate(problem, SOLVERS[solver]) for solver in ("bt", "ardn"))
            apart = "did not finish"
            if stock.answer is not None and ours.answer is not None:
                ratios.append(ours.work / stock.work)
                apart = f"{abs(ours.answer - stock.answer).max() / abs(stock.answer).max():.0e}"
            cells = [f"{run.work} ({run.failed_solves})" for run in (stock, ours)]
            rows.append([name, draw.describe(), *cells, f"{ours.work / stock.work:.2f}", apart])
    heads = ["case", "parameters", "bt", "ardn", "ratio", "difference at the end"]
    text = (
        f"Work, and in brackets the solves that failed.\n\n{table(heads, rows)}\n"
        f"The geometric mean of the ratios is {statistics.geometric_mean(ratios):.2f}.\n"
    )
    arguments.out.mkdir(parents=True, exist_ok=True)
    (arguments.out / "adaptive.md").write_text(text)
    print(text)


if __name__ == "__main__":
    main()
