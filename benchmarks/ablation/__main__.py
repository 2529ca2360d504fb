"""Turn off each part of the default search and of RobustNewton in turn, on seeded cases.

A part earns its place if without it about one case in a hundred is lost on balance, or the work
grows by about 3%, or a test that it names fails. Those tests are run here, with the part off.

    python -m benchmarks.ablation --seed 23 24 --jobs 2
"""

from __future__ import annotations

import argparse
import itertools
import statistics
from collections import Counter
from pathlib import Path

from ardn_petsc.app_support.driver.solvers import SOLVERS

from .. import frameworks
from ..arguments import positive
from ..compare import catalogue
from ..compare.cases import Case, Result
from ..compare.workers import Worker, in_parallel
from ..markdown import table
from . import named_tests
from .parts import PARTS

_MAX_STEPS = {"ardn": 80, "robust": 150}
_DEAR = ("cavity", "nernst_planck")  # these, and the families in DOLFINx, get one draw from a seed

Outcome = dict[str, Result]  # of one case: by solver, and by the part that was off


def run_case(worker: Worker, label: str, case: Case, exact: bool, parts: list[str]) -> Outcome:
    def run(solver: str, options: str = "", without: str | None = None) -> Result:
        options, most = f"{SOLVERS[solver]} {options}", _MAX_STEPS[solver]
        return worker.run(label, solver=options, max_steps=most, exact=exact, without=without)

    if not worker.has_root(label):
        return {}
    outcome = {solver: run(solver) for solver in _MAX_STEPS if case.allows(SOLVERS[solver])}
    ours = outcome["ardn"]
    for name, part in ((name, PARTS[name]) for name in parts if PARTS[name].solver in outcome):
        # Where RobustNewton is the line search alone, none of its own parts has acted.
        is_idle = part.solver == "robust" and ours.solved and ours.work == outcome["robust"].work
        outcome[name] = outcome["robust"] if is_idle else run(part.solver, part.options, name)
    return outcome


def report(outcomes: list[Outcome], sets: list[str], parts: list[str]) -> str:
    """`sets` has the set of each outcome."""
    rows = []
    for name in [*_MAX_STEPS, *parts]:
        solver = PARTS[name].solver if name in PARTS else name
        pairs = [(each[name], each[solver]) for each in outcomes if name in each]
        lost = Counter(
            set_name
            for set_name, each in zip(sets, outcomes, strict=True)
            if name in each and each[solver].solved > each[name].solved
        )
        both = [(off, on) for off, on in pairs if off.solved and on.solved and on.work]
        rows.append(
            [
                solver,
                name if name in PARTS else "nothing",
                f"{sum(off.solved for off, _ in pairs)} of {len(pairs)}",
                lost.total(),
                sum(off.solved > on.solved for off, on in pairs),
                sum(off.wrong_root for off, _ in pairs),
                *(_ratio(both, measure) for measure in ("work", "jacobians")),
                ", ".join(f"{set_name} {count}" for set_name, count in lost.items()),
            ]
        )
    heads = ["solver", "turned off", "solved", "lost", "won", "wrong roots", "work", "Jacobians"]
    return table([*heads, "lost in the sets"], sorted(rows, key=lambda row: row[0]))


def _ratio(pairs: list[tuple[Result, Result]], measure: str) -> str:
    ratios = [getattr(off, measure) / getattr(on, measure) for off, on in pairs]
    return f"{statistics.geometric_mean(ratios):.2f}" if ratios else "-"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add("--seed", type=positive, nargs="+", default=[1], help="default: 1")
    add("--draws", type=positive, default=10, help="from each cheap family and seed; default: 10")
    add("--parts", nargs="+", choices=PARTS, default=list(PARTS), metavar="PART")
    add("--no-tests", action="store_true", help="leave out the tests that the parts name")
    add("--families", nargs="+", help="only these")
    add("--jobs", type=positive, default=1, help="processes; default: 1")
    add("--out", type=Path, default=Path("results"), help="default: results")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    draws = dict.fromkeys(("fd", "physical"), arguments.draws)
    draws |= dict.fromkeys(catalogue.NEED_DOLFINX if frameworks.HAS_DOLFINX else (), 1)
    tasks = [
        (f"{name}/{case.name}", case, exact, arguments.parts)
        for name, seed, exact in itertools.product(draws, arguments.seed, (True, False))
        for case in catalogue.cases(name, seed, draws[name])
        if case.family in (arguments.families or [case.family])
        and (case.family not in _DEAR or case.name.endswith("-0"))
    ]
    if not tasks:
        parser.error(f"no family is called {' or '.join(arguments.families)}")
    outcomes = list(in_parallel(run_case, tasks, arguments.jobs, timeout=900))
    sets = [label.partition("/")[0] for label, *_ in tasks]
    text = (
        f"The sets {', '.join(dict.fromkeys(sets))} from the seeds "
        f"{', '.join(map(str, arguments.seed))}, with direct and with iterative solves, in "
        f"{_MAX_STEPS['ardn']} steps (RobustNewton: {_MAX_STEPS['robust']}). Work and Jacobians "
        "are over those of the whole solver: the geometric mean on the cases that both solve.\n\n"
        f"{report(outcomes, sets, arguments.parts)}"
    )
    if not arguments.no_tests:
        text += f"\nThe tests that the parts name:\n\n{named_tests.report(arguments.parts)}"
    (arguments.out / "ablation.md").write_text(text)
    print(text)


if __name__ == "__main__":
    main()
