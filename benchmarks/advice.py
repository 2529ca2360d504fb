"""Test the diagnosis by following its advice.

Each case runs with bt and with ardn, within PETSc's default of 50 steps. If it fails, and the first
advice begins with options, it runs again with those. Planted faults that leave the root as it is
are treated alike. The cases that reach the right root should draw no report.

    python -m benchmarks.advice --seed 7
"""

from __future__ import annotations

import argparse
from collections import Counter
from pathlib import Path

from ardn_petsc.app_support.driver.solvers import SOLVERS

from . import frameworks
from .arguments import positive
from .compare import catalogue
from .compare.cases import DIAGNOSE, Case, Result
from .compare.workers import Worker, in_parallel
from .markdown import table
from .plant import __main__ as plant
from .plant.following import Followed, options_in, steps_with

_SETS = ("fd", "physical", *catalogue.NEED_DOLFINX * frameworks.HAS_DOLFINX)
_OUTCOMES = ("right root", "wrong root", "failure")


def _follow(worker: Worker, label: str, case: Case, exact: bool) -> list[Followed]:
    records = []
    for search in ("bt", "ardn") if worker.has_root(label) else ():
        solver = SOLVERS[search]
        first = worker.run(label, solver=f"{solver} {DIAGNOSE}", max_steps=50, exact=exact)
        outcome, options = "", options_in(first.advice)
        if options and not first.solved:
            request = {"solver": f"{solver} {options}", "max_steps": steps_with(options)}
            outcome = _outcome(worker.run(label, exact=exact, **request))
        name = f"{label}, {search}, {'direct' if exact else 'iterative'}"
        records.append(Followed(name, _outcome(first), first.causes.split(), options, outcome))
    return records


def _outcome(result: Result) -> str:
    return _OUTCOMES[0 if result.solved else 1 if result.wrong_root else 2]


def report(records: list[Followed]) -> str:
    failures = [each for each in records if each.before == "failure"]
    followed = [each for each in failures if each.after]
    kinds: dict[tuple[str, str], Counter[str]] = {}
    for each in sorted(followed, key=lambda each: each.causes[0]):
        names = " ".join(
            word for word in each.options.split() if word[1:2].isalpha() and word[0] == "-"
        )
        kinds.setdefault((each.causes[0], f"`{names}`"), Counter())[each.after] += 1
    kinds["all", ""] = Counter(each.after for each in followed)
    rows = [[*kind, *(counts[name] for name in _OUTCOMES)] for kind, counts in kinds.items()]
    others = Counter(" ".join(each.causes[:1]) or "none" for each in failures if not each.after)
    right, wrong = ([each for each in records if each.before == name] for name in _OUTCOMES[:2])
    counts = [
        [
            title,
            len(group),
            sum(bool(set(each.causes) - {"sign-change"}) for each in group),
            sum("sign-change" in each.causes for each in group),
        ]
        for title, group in (("at the right root", right), ("at a wrong root", wrong))
    ]
    return (
        table(["first cause", "options advised", *_OUTCOMES], rows)
        + f"\nFailures whose first advice is not a set of options: {dict(others.most_common())}\n\n"
        + table(["converged", "runs", "draw a report", "sign-change, if asked"], counts)
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seed", type=positive, required=True)
    parser.add_argument("--sets", nargs="+", choices=_SETS, default=_SETS)
    parser.add_argument("--families", nargs="+", default=[], help="all, if not given")
    parser.add_argument("--draws", type=positive, default=3, help="cases from each family")
    parser.add_argument("--jobs", type=positive, default=1, help="processes")
    parser.add_argument("--show", action="store_true", help="list the advice that did not work")
    parser.add_argument("--out", type=Path, help="a folder for advice.md")
    given = parser.parse_args()
    tasks = [
        (f"{name}/{case.name}", case, exact)
        for name in given.sets
        for case in catalogue.cases(name, given.seed, given.draws)
        for exact in (True, False)
        if not given.families or case.family in given.families
    ]
    records = [each for some in in_parallel(_follow, tasks, given.jobs, 900) for each in some]
    for name in {"fd", "fe"} & set(given.sets):
        study = {"set_name": name, "seed": given.seed, "draws": 1, "families": given.families}
        planted = plant.run(1, 1800, follows_advice=True, **study)
        records += [Followed(*each["followed"]) for each in planted if "followed" in each]
    for each in records if given.show else ():
        if each.after not in ("", "right root") or (each.before != "failure" and each.causes):
            print(each)
    print(text := report(records))
    if given.out:
        given.out.mkdir(parents=True, exist_ok=True)
        (given.out / "advice.md").write_text(text)


if __name__ == "__main__":
    main()
