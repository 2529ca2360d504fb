"""Step the parameter of each seeded family from its easy end, by `continuation` and by its peers.

RobustNewton is given the hard end at once. All have the same linear solver and final tolerance, and
a budget of 500 Jacobians. Only the reference root counts.

    python -m benchmarks.stepping --seed 7 --sizes 1 --families bratu cavity
"""

from __future__ import annotations

import argparse
import itertools
import statistics
from pathlib import Path

from .. import frameworks
from ..arguments import positive
from ..compare import catalogue
from ..compare.cases import Case, Result
from ..compare.runs import NO_ROOT, Run, read_csv, write_csv
from ..compare.workers import Worker, in_parallel
from ..markdown import table
from .cases import NOT_APPLICABLE

_SOLVERS = {
    "continuation bt": "`continuation`, with `bt`",
    "halving bt": "halving and growing, with `bt`",
    "continuation ardn": "`continuation`, with `ardn`",
    "halving ardn": "halving and growing, with `ardn`",
    "ten_steps bt": "ten equal steps, with `bt`",
    "newtonal bt": "`newtonal`",
    "robust": "RobustNewton",
}
_SETS = ("fd", *("fe",) * frameworks.HAS_DOLFINX)
_DRAWS, _JACOBIANS = 4, 500  # the draws are for the usual size; any other has one
_COSTLY = ("stretch", "twist")  # in three dimensions: refined, they run only if they are named
_LEFT_OUT = Result(reason=NOT_APPLICABLE)
_Outcome = dict[str, Result]  # of one case, by solver


def _run(worker: Worker, row: Run, solvers: list[str]) -> list[Run]:
    label = f"stepped/{row.label}"
    own = row.linear, row.set, row.family, row.case, row.parameters
    if not worker.has_root(label):
        return [Run(*own, "", Result(reason=NO_ROOT))]
    request = {"max_steps": _JACOBIANS, "exact": row.linear == "direct"}
    return [Run(*own, name, worker.run(label, solver=name, **request)) for name in solvers]


def report(runs: list[Run]) -> str:
    text = (
        "Jacobians and work are over those of halving and growing, under the same line search if "
        "that has run: the geometric mean on the cases that both solve. Work counts a residual or "
        "a Krylov step as 1, and a Jacobian as 5.\n"
    )
    groups: dict[tuple[str, str], dict[str, _Outcome]] = {}
    for run in (run for run in runs if run.solver):
        cases = groups.setdefault((run.set.partition("/")[0], run.linear), {})
        cases.setdefault(f"{run.case} {run.parameters}", {})[run.solver] = run.result
    for (size, linear), cases in groups.items():
        title = "usual size" if size == "1" else f"{size} times the size"
        text += f"\n### {title}, {linear}\n\n{_summary(list(cases.values()))}"
        failures = [
            [case, f"`{solver}`", "wrong root" if result.wrong_root else result.reason]
            for case, outcome in cases.items()
            for solver, result in outcome.items()
            if solver.startswith("continuation") and not result.solved
        ]
        text += f"\n{table(['case', 'solver', 'what happened'], failures)}" * bool(failures)
    left_out = dict.fromkeys(run.label for run in runs if not run.solver)
    return text + f"\nLeft out, with {NO_ROOT}: {', '.join(left_out)}.\n" * bool(left_out)


def _summary(outcomes: list[_Outcome]) -> str:
    rows = []
    for solver, name in _SOLVERS.items():
        tried = [each for each in outcomes if each.get(solver, _LEFT_OUT).reason != NOT_APPLICABLE]
        has_bt = "halving bt" in outcomes[0] and not solver.endswith("ardn")
        peer = "halving bt" if has_bt else "halving ardn"
        results = [each[solver] for each in tried]
        pairs = [(each[solver], each.get(peer, _LEFT_OUT)) for each in tried]
        counts = [
            f"{sum(result.solved for result in results)} of {len(results)}",
            sum(result.wrong_root for result in results),
            sum(result.reason == "timed out" for result in results),
        ]
        rows += [[name, *counts, _ratio(pairs, "jacobians"), _ratio(pairs, "work")]] * bool(tried)
    return table(["method", "right root", "wrong root", "timed out", "Jacobians", "work"], rows)


def _ratio(pairs: list[tuple[Result, Result]], measure: str) -> str:
    ratios = [
        getattr(own, measure) / getattr(peer, measure)
        for own, peer in pairs
        if own.solved and peer.solved
    ]
    return f"{statistics.geometric_mean(ratios):.2f}" if ratios else "-"


def _rows(arguments: argparse.Namespace) -> list[Run]:
    """One for each case and kind of linear solve. The set's name begins with the size."""
    rows = []
    for size, linear, name in itertools.product(arguments.sizes, arguments.linear, arguments.sets):
        draws = arguments.draws or (_DRAWS if size == 1 else 1)
        cases: list[Case] = catalogue.cases(name, arguments.seed, draws)
        rows += [
            Run(linear, f"{size}/{name}", case.family, case.name, case.parameters, "", Result())
            for case in cases
            if case.family in (arguments.families or [case.family])
            and (size == 1 or arguments.families or case.family not in _COSTLY)
        ]
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter, allow_abbrev=False
    )
    add = parser.add_argument
    add("--seed", type=positive, default=1, help="default: 1")
    add("--sizes", type=positive, nargs="+", default=[1, 30], help="of the usual; default: 1 30")
    add("--draws", type=positive, help=f"from each family; default: {_DRAWS} at size 1, or else 1")
    add("--sets", nargs="+", choices=_SETS, default=_SETS, help=f"default: {_SETS}")
    add("--families", nargs="+", help="only these")
    add("--solvers", nargs="+", choices=_SOLVERS, default=list(_SOLVERS), help="default: all")
    add("--linear", nargs="+", choices=("direct", "gmres"), default=["direct"])
    add("--jobs", type=positive, default=1, help="processes; default: 1")
    add("--timeout", type=positive, default=900, help="seconds for one run; default: 900")
    add("--merge", nargs="+", type=Path, metavar="CSV", help="report on these; the later row wins")
    add("--out", type=Path, default=Path("results"), help="default: results")
    arguments = parser.parse_args()
    try:
        runs = [run for path in arguments.merge or () for run in read_csv(path)]
        arguments.out.mkdir(parents=True, exist_ok=True)
    except (ValueError, OSError) as error:
        parser.error(str(error))
    tasks = [] if arguments.merge else [(row, arguments.solvers) for row in _rows(arguments)]
    if not (runs or tasks):
        parser.error("there is no such family")
    write_csv(arguments.out / "stepping.csv", runs)
    for of_case in in_parallel(_run, tasks, arguments.jobs, arguments.timeout):
        runs += of_case
        write_csv(arguments.out / "stepping.csv", runs)  # a whole run takes an hour
    print(text := report(runs))
    (arguments.out / "stepping.md").write_text(text)


if __name__ == "__main__":
    main()
