"""The manual's own tables, with one number to a cell, from the jobs' results.

It reads their CSV files as text, so that it needs no PETSc.
"""

from __future__ import annotations

import csv
import itertools
import re
import statistics
from collections.abc import Callable, Iterable
from pathlib import Path

from ..markdown import table
from .pages import GENERATED, table_in

Row = dict[str, str]
Outcome = dict[str, Row]  # of one case, by solver

_NAMES = {
    "robust": "RobustNewton",
    "robust+limits": "RobustNewton, with limits",
    "robust-descent": "RobustNewton without `descent`",
    "ardn+limits": "`ardn`, with limits",
    "bt+clipping": "`bt`, with clipping",
    "basic+clipping": "`basic`, with clipping",
    "tao": "TAO, given the energy",
}
_TIMED = {
    "mumps": "MUMPS",
    "gamg": "GAMG",
    "multigrid": "geometric multigrid",
}
_LINEAR = {"direct": "direct", "gmres": "iterative"}


def write(results: Path) -> None:
    """`results` has a folder for each job."""

    def outcomes(job: str, **wanted: str) -> list[Outcome]:
        return _outcomes(next((results / job).glob("*.csv")), wanted)

    sections = {"Headline": _headline(outcomes)}
    for job in ("seeded", "physical", "solids"):
        for linear, word in _LINEAR.items():
            sections[f"Counts: {job}, {word}"] = _counts(outcomes(job, linear=linear))
    for name in ("minpack", "scaled"):
        sections[f"Counts: {name}"] = _counts(outcomes("minpack", set=name))
    sections["Costs"] = _costs(outcomes)
    sections["Steps on solids"] = _steps(outcomes("solids"))
    sections["Times"] = _times(outcomes)
    sections["Loops"] = loops(_all_loops(outcomes))
    sections["Adaptive runs"] = _adaptive()
    sections["Planted faults"] = _planted()
    sections["Advice"] = _advice()
    sections["Convection-diffusion"] = _steps_alone(table_in("paper.md", "Table 5"))
    sections["P1 to P5"] = _steps_alone(table_in("paper.md", "Table 7"))
    sections["Less stagnations"] = _less_stagnations()
    text = "\n".join(f"### {title}\n\n{rows}" for title, rows in sections.items())
    (GENERATED / "summary.md").write_text(text)


def _outcomes(path: Path, wanted: dict[str, str]) -> list[Outcome]:
    cases: dict[tuple[str, ...], Outcome] = {}
    with path.open(newline="") as file:
        for row in csv.DictReader(file):
            if row["solver"] and wanted.items() <= row.items():
                cases.setdefault((row["linear"], row["set"], row["case"]), {})[row["solver"]] = row
    return list(cases.values())


def _name(solver: str) -> str:
    return _NAMES.get(solver, f"`{solver}`")


def _solves(outcome: Outcome, *solvers: str) -> bool:
    return all(outcome.get(solver, {}).get("solved") == "True" for solver in solvers)


def _solvers(outcomes: list[Outcome]) -> list[str]:
    return list(dict.fromkeys(solver for each in outcomes for solver in each))


def _is_stock(solver: str) -> bool:
    return not solver.startswith(("robust", "ardn"))


def _by_any_stock(outcomes: list[Outcome]) -> int:
    return sum(any(_solves(each, peer) for peer in filter(_is_stock, each)) for each in outcomes)


def _headline(outcomes: Callable[..., list[Outcome]]) -> str:
    rows = []
    for title, job, robust in (
        ("flow, transport, reactions and solids", "seeded", "robust"),
        ("turbulence, semiconductors, porous media and shocks", "physical", "robust"),
        ("the same, with limits declared", "physical", "robust+limits"),
        ("buckling, contact, fracture, plasticity and friction", "solids", "robust"),
    ):
        cases, search = outcomes(job, linear="direct"), robust.replace("robust", "ardn")
        bt, ours, best = (sum(_solves(each, s) for each in cases) for s in ("bt", search, robust))
        rows.append([title, len(cases), bt, _by_any_stock(cases), ours, best])
    cases = outcomes("large", set="large/1")
    bt, ours, best = (sum(_solves(each, s) for each in cases) for s in ("bt", "ardn", "robust"))
    rows.append(
        ["large problems, of 30,000 unknowns or more", len(cases), bt, "not run", ours, best]
    )
    cases = [each for each in _all_loops(outcomes) if _solves(each, "bt")]
    stock, ours = (f"{statistics.geometric_mean(times):.2f}" for times in _loop_times(cases))
    title = "time of loops over that of `bt`, with `-snes_robust_accelerate`"
    rows.append([title, len(cases), "1.00", stock, "not run", ours])
    return table(["problems", "cases", "`bt`", "best of stock", "`ardn`", "RobustNewton"], rows)


def _counts(outcomes: list[Outcome]) -> str:
    rows = []
    for solver in _solvers(outcomes):
        own = [each for each in outcomes if solver in each]
        failed = [each for each in own if not _solves(each, solver)]
        wrong = sum(each[solver]["wrong_root"] == "True" for each in own)
        lost = sum(_solves(each, "bt") for each in failed)
        rows.append([_name(solver), len(own), len(own) - len(failed), wrong, lost])
    rows.sort(key=lambda row: -row[2])
    return table(["solver", "cases", "solved", "wrong roots", "lost to `bt`"], rows)


def _measure(row: Row, name: str) -> float:
    if name == "work":
        return int(row["residuals"]) + int(row["krylov_steps"]) + 5 * int(row["jacobians"])
    return float(row[name])


def _ratios(outcomes: list[Outcome], solver: str, measure: str) -> list[float]:
    both = [each for each in outcomes if _solves(each, solver, "bt")]
    pairs = [(_measure(each[solver], measure), _measure(each["bt"], measure)) for each in both]
    return [own / peer for own, peer in pairs if own and peer]


def _means(outcomes: list[Outcome], solver: str) -> Iterable[str]:
    for measure in ("jacobians", "work", "seconds"):
        yield f"{statistics.geometric_mean(_ratios(outcomes, solver, measure)):.2f}"


def _costs(outcomes: Callable[..., list[Outcome]]) -> str:
    rows = [
        [title, word, _name(solver), *_means(outcomes("seeded", set=name, linear=linear), solver)]
        for name, title in (("fd", "finite differences"), ("fe", "finite elements"))
        for linear, word in _LINEAR.items()
        for solver in ("ardn", "robust")
    ]
    return table(["problems", "linear solver", "solver", "Jacobians", "work", "time"], rows)


def _steps(outcomes: list[Outcome]) -> str:
    solvers, rows = ("robust", "robust-descent"), []
    families = {family: [family] for family in (each["bt"]["family"] for each in outcomes)}
    for title, chosen in (families | {"all": list(families)}).items():
        own = [each for each in outcomes if each["bt"]["family"] in chosen]
        solved = (sum(_solves(each, solver) for each in own) for solver in solvers)
        steps = (sum(int(each[solver]["steps"]) for each in own) for solver in solvers)
        rows.append([title.replace("_", ", by "), len(own), *solved, *steps])
    heads = ["solved", "solved without `descent`", "steps", "steps without `descent`"]
    return table(["family", "runs", *heads], rows)


def _times(outcomes: Callable[..., list[Outcome]]) -> str:
    rows = []
    for group, title in _TIMED.items():
        for solver, word in (("ardn", "unset"), ("reuse", "true")):
            ratios = _ratios(cases := outcomes("timing", set=group), solver, "seconds")
            extremes = (f"{pick(ratios):.2f}" for pick in (min, max))
            rows.append([title, word, len(ratios), *_means(cases, solver), *extremes])
    heads = ["linear solver", "`reuse`", "cases", "Jacobians", "work", "time", "best", "worst"]
    return table(heads, rows)


def _all_loops(outcomes: Callable[..., list[Outcome]]) -> list[Outcome]:
    return [*outcomes("loops-dolfinx"), *outcomes("loops-c")]


def _loop_times(outcomes: list[Outcome]) -> tuple[list[float], list[float]]:
    """The times of the best stock options and of ours, over those of bt."""
    if len(ours := _ratios(outcomes, "accelerate", "seconds")) != len(outcomes):
        raise ValueError("an accelerated loop has failed")
    stock = [
        min(float(row["seconds"]) for name, row in each.items() if name != "accelerate")
        / float(each["bt"]["seconds"])
        for each in outcomes
    ]
    return stock, ours


def loops(outcomes: list[Outcome]) -> str:
    """Tabulate the loops. Each has bt, our run, and the best stock options if they beat bt."""
    rows = []
    for kind, linear in itertools.product(("all", "DOLFINx", "C"), ("direct", "GAMG", "ILU")):
        own = [each for each in outcomes if each["bt"]["linear"] == linear and _solves(each, "bt")]
        if not (own := [each for each in own if kind in ("all", each["bt"]["set"])]):
            continue
        stock, ours = _loop_times(own)
        jacobians = _ratios(own, "accelerate", "jacobians")
        means = [statistics.geometric_mean(each) for each in (jacobians, ours, stock)]
        figures = (f"{each:.2f}" for each in (*means[:2], min(ours), max(ours), means[2]))
        rows.append([kind, linear, len(own), *figures, sum(map(float.__lt__, ours, stock))])
    heads = ["Jacobians", "time", "best", "worst", "time of the best stock options"]
    return table(["programs", "linear solver", "loops", *heads, "we are ahead in"], rows)


def _cells(rows: str) -> list[list[str]]:
    header, _, *body = [[c.strip() for c in line.split("|")[1:-1]] for line in rows.splitlines()]
    return [header, *body]


def _adaptive() -> str:
    header, *body = _cells(table_in("adaptive.md"))
    ratios = [float(row[header.index("ratio")]) for row in body]
    figures = (f"{pick(ratios):.2f}" for pick in (statistics.geometric_mean, min, max))
    return table(["runs", "work", "best", "worst"], [[len(ratios), *figures]])


def _planted() -> str:
    rows = []
    for name, title in (("fd", "finite differences"), ("fe", "DOLFINx")):
        header, *_, planted, sound = _cells(table_in(f"planted-{name}.md"))
        for ranks, *counts in list(zip(header, planted, sound, strict=True))[1:]:
            numbers = (number for count in counts for number in reversed(count.split(" of ")))
            rows.append([f"{title}, {ranks}", *numbers])
    return table(["problems", "faults", "named first", "sound failures", "not blamed"], rows)


def _advice() -> str:
    header, *body = _cells(table_in("advice.md"))
    totals: dict[str, list[int]] = {}
    for cause, _, *counts in body:
        so_far = totals.get(cause, [0] * len(counts))
        totals[cause] = [total + int(count) for total, count in zip(so_far, counts, strict=True)]
    return table([header[0], *header[2:]], [[cause, *counts] for cause, counts in totals.items()])


def _steps_alone(rows: str) -> str:
    """The paper's cells have the stagnations too."""
    header, *body = [[cell.partition("/")[0].strip() for cell in line] for line in _cells(rows)]
    return table(header, [["fails" if cell == "F" else cell for cell in line] for line in body])


def _less_stagnations() -> str:
    """Our steps over the paper's, as geometric means on the rows that both finish."""
    rows = []
    for number, title in (
        (3, "chemical"),
        (4, "chemical, PIN^L"),
        (5, "convection-diffusion"),
        (7, "P1 to P5"),
    ):
        header, *body = _cells(table_in("paper.md", f"Table {number}"))
        for ours, theirs in (("INB", "paper: INB"), ("Algorithm 2", "paper: ARDN")):
            pairs = [[line[header.index(name)] for name in (ours, theirs)] for line in body]
            counts = [re.findall(r"(\d+)/(\d+)", " ".join(pair)) for pair in pairs]
            both = [[int(n) for cell in each for n in cell] for each in counts if len(each) == 2]
            ratios = [
                (steps / paper, steps / (paper - idle), (steps - own_idle) / (paper - idle))
                for steps, own_idle, paper, idle in both
            ]
            means = (f"{statistics.geometric_mean(each):.2f}" for each in zip(*ratios, strict=True))
            rows.append([f"{number}: {title}", ours, len(both), *means])
    heads = ["over the paper's steps", "over those less stagnations", "both less stagnations"]
    return table(["table", "solver", "rows", *heads], rows)
