"""Compare RobustNewton and --rescue with a program's own line search, under the program's budget.

Packages name a line search and allow 30 or 50 steps. A case is lost if the program's own solver
reaches the right root within that, and ours does not. Any PETSc options go to every solver.
"""

from __future__ import annotations

import argparse
import itertools
from pathlib import Path

from ardn_petsc._capi.linesearch import stock_name

from . import frameworks
from .arguments import parse_with_petsc_options, positive
from .compare import catalogue
from .compare.cases import RESCUE, Result
from .compare.workers import Worker, in_parallel
from .markdown import table

SEARCHES, BUDGETS = ("none", "l2", "cp", "nleqerr"), (30, 50)
_SETS = ("fd", "physical", *("fe",) * frameworks.HAS_DOLFINX)
_ROBUST = "-snes_type python -snes_python_type ardn_petsc.RobustNewton"
_Outcomes = dict[tuple[str, int, str], Result]  # by search, budget and solver


def _run(worker: Worker, label: str, is_bounded: bool, exact: bool, extra: str) -> _Outcomes:
    outcomes: _Outcomes = {}
    for search, budget in itertools.product(SEARCHES * worker.has_root(label), BUDGETS):
        solvers = {"own": "", "robust": _ROBUST, "rescue": RESCUE}
        for name, options in solvers.items():
            shorter = outcomes.get((search, BUDGETS[0], name))
            if name == "rescue" and (budget, search) != (BUDGETS[0], SEARCHES[0]):
                continue  # a rescue begins anew, so it hardly depends on what has failed
            if name == "own" and search == "nleqerr" and is_bounded:
                outcomes[search, budget, name] = Result()  # that is an error in vinewtonrsls
                continue
            if name == "own" and shorter and shorter.reason != "DIVERGED_MAX_IT":
                outcomes[search, budget, name] = shorter
                continue
            solver = f"-snes_linesearch_type {stock_name(search)} {options} {extra}"
            result = worker.run(label, solver=solver, max_steps=budget, exact=exact)
            outcomes[search, budget, name] = result
    return outcomes


def report(cases: dict[str, _Outcomes]) -> str:
    rows, losses = [], []
    for key in next(iter(cases.values())):
        search, budget, solver = key
        if solver != "own":
            pairs = {
                label: (each[search, budget, "own"], each[key]) for label, each in cases.items()
            }
            lost = [label for label, (own, ours) in pairs.items() if own.solved and not ours.solved]
            counts = [
                f"{sum(r.solved for r in results)} ({sum(r.wrong_root for r in results)})"
                for results in zip(*pairs.values(), strict=True)
            ]
            name = "RobustNewton" if solver == "robust" else "`--rescue`"
            share = f"{len(lost)} ({len(lost) / len(pairs):.1%})"
            rows.append([f"`{search}`", budget, name, *counts, share])
            losses += [f"- {search}, {budget}, {name}: {', '.join(lost)}\n"] * bool(lost)
    heads = ["program's search", "budget", "ours", "its own solver", "ours solves", "lost"]
    text = f"{len(cases)} cases. Wrong roots are in brackets.\n\n{table(heads, rows)}\n"
    return text + "".join(losses)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    add = parser.add_argument
    add("--seed", type=positive, nargs="+", default=[1], help="default: 1")
    add("--draws", type=positive, help="cases from each family; default: by the set")
    add("--sets", nargs="+", choices=_SETS, default=_SETS, help=f"default: {_SETS}")
    add("--linear", nargs="+", choices=("direct", "gmres"), default=["direct"])
    add("--jobs", type=positive, default=1, help="processes; default: 1")
    add("--out", type=Path, default=Path("results"), help="default: results")
    arguments, extra = parse_with_petsc_options(parser)
    chosen = {
        f"{name}/{case.name}": case.bounded
        for name, seed in itertools.product(arguments.sets, arguments.seed)
        for case in catalogue.cases(name, seed, arguments.draws or catalogue.DRAWS[name])
    }
    text = f"Seeds {arguments.seed}, sets {', '.join(arguments.sets)}.\n"
    for linear in arguments.linear:
        tasks = [(*pair, linear == "direct", " ".join(extra)) for pair in chosen.items()]
        outcomes = zip(chosen, in_parallel(_run, tasks, arguments.jobs, 900), strict=True)
        text += f"\n### {linear}\n\n{report({label: each for label, each in outcomes if each})}"
    arguments.out.mkdir(parents=True, exist_ok=True)
    (arguments.out / "budgets.md").write_text(text)
    print(text)


if __name__ == "__main__":
    main()
