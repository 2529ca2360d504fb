"""Run our solvers beside PETSc's; write a CSV row for each run, tables and a performance profile.

All have the same tolerances, linear solver and budget. Success is judged by a recomputed residual,
and by the distance from a reference solution. Any PETSc options go to every solver.

    python -m benchmarks.compare --seed 7 --sets fd minpack --solvers ardn nleqerr
    python -m benchmarks.compare --reuse --solvers ardn flat="ardn -snes_linesearch_ardn_rule none"
    python -m benchmarks.compare --case fd/bratu-7-2 --solvers ardn -snes_monitor
    python -m benchmarks.compare --merge grids/compare.csv dolfinx/compare.csv
"""

from __future__ import annotations

import argparse
import dataclasses
import json
import math
from importlib.util import find_spec
from pathlib import Path

from ardn_petsc.app_support.driver.solvers import SOLVERS
from ardn_petsc.solvers.robust.catalogue import DEFAULT_ORDER

from .. import frameworks
from ..arguments import parse_with_petsc_options, positive
from ..families import cache
from . import catalogue, scores
from .cases import Case, Result, solver_options
from .limits import LIMITED_SOLVERS
from .runs import NO_ROOT, STOCK, Run, read_csv, write_csv
from .workers import Worker, in_parallel

_SOLVERS = ("robust", "ardn", "paper", "basic", "l2", "cp", "nleqerr", "newtontr")
_OTHER_STAGES = ",".join(name for name in DEFAULT_ORDER if name != "descent")
_KNOWN = {
    **SOLVERS,
    **LIMITED_SOLVERS,
    "tao": "-benchmark_tao",
    "robust-descent": f"{SOLVERS['robust']} -snes_robust_stages {_OTHER_STAGES}",
}
# What a stock run depends on, besides its model.
_SOURCES = (
    "benchmarks/compare/cases.py",
    *(f"benchmarks/families/{name}.py" for name in ("roots", "minpack", "pdes", "physical")),
    "ardn_petsc/app_support/problems/*.py",
)


@dataclasses.dataclass(frozen=True)
class Comparison:
    solvers: dict[str, str]
    max_steps: int
    reuse: bool = False
    verbose: bool = False

    def run_all(self, tasks: list[tuple[str, str, Case]], jobs: int, timeout: float) -> list[Run]:
        """A task is a kind of linear solve, a set and a case. One worker does all its runs."""
        answers = in_parallel(self._run_solvers, tasks, jobs, timeout)
        return [run for of_case in answers for run in of_case]

    def _run_solvers(self, worker: Worker, linear: str, set_name: str, case: Case) -> list[Run]:
        row = Run(linear, set_name, case.family, case.name, case.parameters, "", Result())
        if not worker.has_root(row.label):
            return [dataclasses.replace(row, result=Result(reason=NO_ROOT))]
        runs = []
        for name, options in self.solvers.items():
            if case.allows(options):
                if self.verbose:
                    print(f"{row.label} {case.parameters}, {linear}, {name}:", flush=True)
                result = self._result(worker, row, case, name)
                if self.verbose:
                    print(f"  {result}", flush=True)
                runs.append(dataclasses.replace(row, solver=name, result=result))
        return runs

    def _result(self, worker: Worker, row: Run, case: Case, name: str) -> Result:
        request = {
            "solver": self.solvers[name],
            "max_steps": self.max_steps,
            "exact": row.linear == "direct",
        }
        sources = (*_SOURCES, *(case.model.sources if case.model else ()))
        saved = cache.entry(sources, row.label, case.parameters, request)
        if self.reuse and name in STOCK and saved.exists():
            return Result(**json.loads(saved.read_text()) | {"seconds": math.nan})
        result = worker.run(row.label, **request)
        if name in STOCK and not math.isnan(result.seconds):
            cache.store(saved, json.dumps(dataclasses.asdict(result)).encode())
        return result


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter, allow_abbrev=False
    )
    sets = list(catalogue.NAMES)
    if not frameworks.HAS_DOLFINX:
        sets = [name for name in sets if name not in catalogue.NEED_DOLFINX]
    add = parser.add_argument
    add("--seed", type=positive, nargs="+", default=[1], help="default: 1")
    add("--draws", type=positive, help="cases from each family; default: by the set")
    add("--sets", nargs="+", choices=catalogue.NAMES, default=sets, help=f"default: {sets}")
    add("--families", nargs="+", help="only these, of the sets fd, fe and named")
    add("--case", nargs="+", metavar="LABEL", help="only these, with each run's figures")
    add("--solvers", nargs="+", default=_SOLVERS, help='names, or NAME="options"; bt always runs')
    add("--linear", nargs="+", choices=("direct", "gmres"), default=["direct"])
    add("--max-steps", type=positive, default=300, help="default: 300")
    add("--jobs", type=positive, default=1, help="processes; default: 1")
    add("--timeout", type=positive, default=900, help="seconds for one run; default: 900")
    add("--reuse", action="store_true", help="take stock solvers' runs from the cache; no times")
    add("--merge", nargs="+", type=Path, metavar="CSV", help="report on these; the later row wins")
    add("--out", type=Path, help="default: results, or nowhere with --case")
    return parser


def _chosen_cases(arguments: argparse.Namespace) -> list[tuple[str, Case]]:
    if arguments.case:
        return [(label.partition("/")[0], catalogue.find(label)) for label in arguments.case]
    chosen = {
        (name, case.name): (name, case)
        for name in arguments.sets
        for seed in arguments.seed
        for case in catalogue.cases(name, seed, arguments.draws or catalogue.DRAWS.get(name, 1))
    }.values()
    if not arguments.families:
        return list(chosen)
    known = {case.family for _, case in chosen} - {""}
    if unknown := set(arguments.families) - known:
        raise LookupError(f"no family {min(unknown)} in these sets, which have {sorted(known)}")
    return [(name, case) for name, case in chosen if case.family in arguments.families]


def main() -> None:
    parser = _parser()
    arguments, extra = parse_with_petsc_options(parser)
    try:
        named = dict(solver_options(text, _KNOWN) for text in ("bt", *arguments.solvers))
        merged = [run for path in arguments.merge or () for run in read_csv(path)]
        chosen = [] if arguments.merge else _chosen_cases(arguments)
        out = arguments.out or (None if arguments.case else Path("results"))
        if out:
            out.mkdir(parents=True, exist_ok=True)
    except (LookupError, ValueError, OSError) as error:
        parser.error(str(error))

    solvers = {name: " ".join([options, *extra]) for name, options in named.items()}
    comparison = Comparison(solvers, arguments.max_steps, arguments.reuse, bool(arguments.case))
    tasks = [(linear, *pair) for linear in arguments.linear for pair in chosen]
    runs = merged + comparison.run_all(tasks, arguments.jobs, arguments.timeout)
    if arguments.jobs > 1:  # runs that shared the machine were not timed fairly
        runs = [run.untimed() for run in runs]
    runs = list({(run.linear, run.label, run.solver): run for run in runs}.values())
    text = scores.report(runs)
    print(text)
    if out:
        write_csv(out / "compare.csv", runs)
        (out / "compare.md").write_text(text)
        if not find_spec("matplotlib"):
            print("No profile without matplotlib; --merge draws it from compare.csv elsewhere.")
        elif any(run.solver for run in runs):
            scores.draw_profiles(out / "profile.png", runs)


if __name__ == "__main__":
    main()
