"""Does a solve stop at the right answer, whatever the units of its fields and equations are?

Each case runs with PETSc's test and with the error test, at -snes_rtol 1e-9 and -snes_atol 1e-10.
The reference is the same problem in plain units, solved to rounding.

    python -m benchmarks.stopping --seed 7
"""

from __future__ import annotations

import argparse
import itertools
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

import ardn_petsc
from ardn_petsc.app_support.driver.solvers import SOLVERS, options_set
from ardn_petsc.app_support.problems.grid import Array

from .arguments import positive
from .families.draws import Draw
from .families.units import FAMILIES, InUnits
from .markdown import table

PETSc.Log.begin()  # the log counts the Jacobians

ERROR_TEST = "-snes_ardn_error 1e-6"
TOLERANCES = "-snes_rtol 1e-9 -snes_atol 1e-10 -snes_max_it 200"
# PETSc takes any pivot below 2e-14 for zero, whatever the units are.
LINEAR = {
    "direct": "-ksp_type preonly -pc_type lu -pc_factor_zeropivot 1e-200",
    "GMRES": "-ksp_type gmres -pc_type asm -pc_asm_local_blocks 4 -sub_pc_type lu "
    "-sub_pc_factor_zeropivot 1e-200 -sub_pc_factor_shift_type none",
}
_NAMES = {"bt": "`bt`", "ardn": "`ardn`", "robust": "RobustNewton"}
_RIGHT = 1e-5  # of each field, for each time step
_OUTCOMES = ("right", "wrong, yet converged", "failed")


class Run(NamedTuple):
    """`fields` are in plain units, and `steps` has a count for each solve."""

    has_converged: bool
    fields: Array
    steps: list[int]
    jacobians: int


def run(problem: InUnits, options: str) -> Run:
    steps, event, problem.old = [], PETSc.Log.Event("SNESJacobianEval"), None
    before = event.getPerfInfo()["count"]
    with options_set(options):
        snes = PETSc.SNES().create()
        x = problem.install(snes, problem.points)
        snes.setFromOptions()
        for _ in range(problem.time_steps):
            snes.solve(None, x)
            steps.append(snes.getIterationNumber())
            problem.old = problem.values(x) / problem.sizes[:, None]
            if not (has_converged := snes.getConvergedReason() > 0):
                break
        snes.destroy()
    PETSc.garbage_cleanup()
    return Run(has_converged, problem.old, steps, int(event.getPerfInfo()["count"] - before))


def reference(problem: InUnits) -> Array:
    full_steps = "-snes_linesearch_type basic -snes_convergence_test skip -snes_max_it"
    steps = 80 if problem.time_steps == 1 else 10
    return run(problem.in_plain_units(), f"{LINEAR['direct']} {full_steps} {steps}").fields


def outcome(problem: InUnits, result: Run, root: Array) -> str:
    sizes = np.where(np.isin(problem.fields, problem.zero), 1, np.abs(root).max(axis=1))
    is_right = (
        np.abs(result.fields - root).max(axis=1) <= _RIGHT * problem.time_steps * sizes
    ).all()
    return _OUTCOMES[0 if is_right else 1] if result.has_converged else _OUTCOMES[2]


def report(seed: int, draws: int, is_verbose: bool = False) -> str:
    outcomes: dict[tuple[str, ...], Counter[str]] = {}
    extra: dict[tuple[str, ...], Counter[int]] = {}
    jacobians: dict[tuple[str, ...], Array] = {}
    for family, number in itertools.product(FAMILIES, range(draws)):
        problem = family(draw := Draw(name := f"{family.__name__}-{seed}-{number}"))
        root, plain = reference(problem), problem.in_plain_units()
        for linear, solver in itertools.product(LINEAR, _NAMES):
            options, key = (
                f"{TOLERANCES} {LINEAR[linear]} {SOLVERS[solver]}",
                (linear, _NAMES[solver]),
            )
            for test, more in (("PETSc's", ""), ("the error test", ERROR_TEST)):
                result = run(problem, f"{options} {more}")
                outcomes.setdefault((*key, test), Counter())[
                    how := outcome(problem, result, root)
                ] += 1
                if is_verbose and more and how != "right":
                    print(name, draw.describe(), linear, solver, how, result.steps, flush=True)
            # The cost is that where the test is not needed: in plain units, and right without it.
            without, tested = (run(plain, f"{options} {more}") for more in ("", ERROR_TEST))
            if outcome(plain, without, root) == "right" and tested.has_converged:
                more_steps = np.subtract(tested.steps, without.steps).clip(0, 2)
                extra.setdefault(key, Counter()).update(more_steps.tolist())
                jacobians[key] = jacobians.get(key, 0) + np.array(
                    [tested.jacobians, without.jacobians]
                )
    counts = [[*key, *(each[how] for how in _OUTCOMES)] for key, each in outcomes.items()]
    costs = [
        [*key, each[0], each[1], each[2], f"{np.divide(*jacobians[key]):.2f}"]
        for key, each in extra.items()
    ]
    heads = ["no more steps", "one more", "two or more", "Jacobians"]
    return (
        f"### Outcomes\n\n{table(['linear solver', 'solver', 'test', *_OUTCOMES], counts)}\n"
        f"### Costs\n\n{table(['linear solver', 'solver', *heads], costs)}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seed", type=positive, required=True)
    parser.add_argument("--draws", type=positive, default=20, help="cases from each family")
    parser.add_argument("--show", action="store_true", help="list what the error test gets wrong")
    parser.add_argument("--out", type=Path, help="a folder for stopping.md")
    given = parser.parse_args()
    ardn_petsc.register()
    print(text := report(given.seed, given.draws, given.show))
    if given.out:
        given.out.mkdir(parents=True, exist_ok=True)
        (given.out / "stopping.md").write_text(text)


if __name__ == "__main__":
    main()
