"""Solve large problems by bt, ardn and RobustNewton; write tables, and plot cost against size.

Each case runs with its iterative solver, and with MUMPS if that fits. It also runs on meshes with a
quarter and a sixteenth of the unknowns, and by each of RobustNewton's stages alone. All have the
same tolerance, 500 steps and three minutes. Keep the machine idle. After an interruption, the same
command goes on where it was.

    python -m benchmarks.large --seed 7 --families cavity footing --divisors 16 4
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from ardn_petsc.app_support.driver.solvers import SOLVERS
from ardn_petsc.engine.solve import MOST_STEPS

from ..arguments import positive
from ..compare.cases import Result
from ..compare.runs import NO_ROOT, Run, read_csv, write_csv
from ..compare.workers import Worker, in_parallel
from . import report
from .cases import TIMEOUT, find
from .families import FAMILIES

_FAMILIES = [family.__name__ for family in FAMILIES]
_REFERENCE_TIMEOUT = 3600


def _rows(arguments: argparse.Namespace) -> Iterator[Run]:
    """One for each case, size and linear solver. The set's name ends with the divisor."""
    for divisor in arguments.divisors:
        for family in arguments.families:
            for number in range(arguments.draws):
                case = find(f"{divisor}/{(name := f'{family}-{arguments.seed}-{number}')}")
                for linear in report.LINEAR[: 1 + case.large.fits_mumps]:
                    size = f"unknowns={case.unknowns} ranks={case.large.ranks}"
                    parameters = f"{size} {case.parameters}"
                    yield Run(linear, f"large/{divisor}", family, name, parameters, "", Result())


def _run(worker: Worker, row: Run, name: str, options: str, **limits: float) -> Run:
    request = {"max_steps": MOST_STEPS, "exact": row.linear == "direct", **limits}
    return replace(row, solver=name, result=worker.run(row.label, solver=options, **request))


def _timed(worker: Worker, row: Run) -> list[Run]:
    return [_run(worker, row, name, SOLVERS[name]) for name in report.SOLVERS]


def _stages(worker: Worker, row: Run, least: int) -> list[Run]:
    """Each stage stops once it has done the `least` work that any solver is known to need."""
    runs = []
    for stage in report.STAGES:
        options = f"{SOLVERS['robust']} -snes_robust_stages {stage}"
        runs.append(_run(worker, row, stage, options, most_work=least).untimed())
        least = min(least, runs[-1].result.work) if runs[-1].result.solved else least
    return runs


def _compare(rows: list[Run], runs: list[Run], path: Path, has_stages: bool) -> None:
    """Add to `runs` whatever they lack, and keep them in the file at `path`."""

    def results(row: Run) -> dict[str, Result]:
        return {r.solver: r.result for r in runs if (r.label, r.linear) == (row.label, row.linear)}

    def add(answers: Iterator[list[Run]]) -> None:
        for answer in answers:
            runs.extend(answer)
            write_csv(path, runs)

    labels = list(dict.fromkeys(row.label for row in rows if not results(row)))
    found = in_parallel(Worker.has_root, [(label,) for label in labels], 2, _REFERENCE_TIMEOUT)
    lost = {label for label, has_root in zip(labels, found, strict=True) if not has_root}
    add([replace(row, result=Result(reason=NO_ROOT))] for row in rows if row.label in lost)
    add(in_parallel(_timed, [(row,) for row in rows if not results(row)], 1, 2 * TIMEOUT))
    for ranks in (1, 2) * has_stages:
        tasks = [
            (row, min(done[name].work for name in ("ardn", "robust") if done[name].solved))
            for row in rows
            if row.set == report.FULL_SIZE and f"ranks={ranks}" in row.parameters.split()
            if report.STAGES[0] not in (done := results(row))
            if done.get("robust", Result()).solved
        ]
        add(in_parallel(_stages, tasks, 2 // ranks, 2 * TIMEOUT))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter, allow_abbrev=False
    )
    add = parser.add_argument
    add("--seed", type=positive, default=1, help="default: 1")
    add("--draws", type=positive, default=1, help="from each family; default: 1")
    add("--families", nargs="+", choices=_FAMILIES, default=_FAMILIES, help="default: all")
    add("--divisors", type=positive, nargs="+", default=[1, 4, 16], help="default: 1 4 16")
    add("--no-stages", action="store_true", help="leave out the runs of single stages")
    add("--out", type=Path, default=Path("results"), help="default: results")
    arguments = parser.parse_args()
    path, rows = arguments.out / "large.csv", list(_rows(arguments))
    try:
        arguments.out.mkdir(parents=True, exist_ok=True)
        runs = list(read_csv(path)) if path.exists() else []
    except (ValueError, OSError) as error:
        parser.error(str(error))
    _compare(rows, runs, path, not arguments.no_stages)
    print(text := report.tables(runs))
    (arguments.out / "large.md").write_text(text)
    if find_spec("matplotlib"):
        report.plot(arguments.out / "sizes.png", runs)


if __name__ == "__main__":
    main()
