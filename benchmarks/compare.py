"""Run our solvers beside PETSc's on every set of cases; write tables and a performance profile.

All have the same tolerances, linear solver and budget. Success is judged by a recomputed residual.
"""

from __future__ import annotations

import argparse
import csv
import dataclasses
import math
import statistics
from collections.abc import Callable
from pathlib import Path

import ardn_petsc
from ardn_petsc.driver.solvers import SOLVERS

from .cases import SETS, Result, run_case
from .markdown import table

OURS = ("robust", "ardn", "paper")
STOCK = ("bt", "basic", "l2", "cp", "nleqerr", "newtontr")
SAFEGUARDS = (
    *("full_step", "row_scaling", "correction_test", "escape"),
    *("refinement", "extension", "skipping"),
)
WITHOUT = {
    "no weights": f"{SOLVERS['ardn']} -snes_linesearch_ardn_rule none",
    **{f"no {name}": f"{SOLVERS['ardn']} -snes_linesearch_ardn_{name} 0" for name in SAFEGUARDS},
}
MEASURES = ("steps", "evaluations", "linear_solves", "seconds")

# By set, then solver, then case.
Results = dict[str, dict[str, dict[str, Result]]]


def run_all(
    solvers: dict[str, str], sets: list[str], exact: bool, max_steps: int, every: int
) -> Results:
    results: Results = {}
    for name in sets:
        print(f"{name}, {'direct' if exact else 'GMRES'}", flush=True)
        results[name] = {solver: {} for solver in solvers}
        for case in SETS[name]()[::every]:
            for solver, options in solvers.items():
                results[name][solver][case.name] = run_case(case, options, max_steps, exact)
    return results


def ratio(runs: dict[str, dict[str, Result]], solver: str, measure: str, peer: str = "bt") -> float:
    """The geometric mean over the cases that both solve."""
    ratios = [
        getattr(result, measure) / getattr(runs[peer][case], measure)
        for case, result in runs[solver].items()
        if result.solved and runs[peer][case].solved
    ]
    return statistics.geometric_mean(ratios) if ratios else math.nan


def summary(results: Results, solvers: list[str], cell: Callable[[str, str], str]) -> str:
    header = ["solver", *(f"{name} ({len(runs['bt'])})" for name, runs in results.items())]
    return table(
        header, [[solver, *(cell(name, solver) for name in results)] for solver in solvers]
    )


def report(results: Results, solvers: list[str]) -> str:
    def solved(name: str, solver: str) -> str:
        count = sum(result.solved for result in results[name][solver].values())
        return f"{count} ({ratio(results[name], solver, 'steps'):.2f})"

    def costs(name: str, solver: str) -> str:
        return " / ".join(f"{ratio(results[name], solver, m):.2f}" for m in MEASURES[1:])

    return (
        f"Cases solved, and Newton steps over bt's:\n\n{summary(results, solvers, solved)}\n"
        f"Evaluations / linear solves / time, over bt's:\n\n{summary(results, solvers, costs)}"
    )


def ablation_report(results: Results, solvers: list[str]) -> str:
    def cell(name: str, solver: str) -> str:
        count = sum(result.solved for result in results[name][solver].values())
        ratios = (ratio(results[name], solver, measure) for measure in MEASURES[:2])
        return "{} ({:.2f}, {:.2f})".format(count, *ratios)

    return summary(results, solvers[1:], cell)


def overhead(results: Results) -> str:
    each = (
        f"{name} {ratio(runs, 'robust', 'seconds', 'ardn'):.2f}" for name, runs in results.items()
    )
    return f"Time of robust over ardn's, where ardn suffices: {', '.join(each)}.\n"


def losses(results: Results) -> str:
    rows = []
    for name, runs in results.items():
        for case in runs["bt"]:
            failed = [solver for solver in OURS[:2] if not runs[solver][case].solved]
            winners = [solver for solver in STOCK if runs[solver][case].solved]
            if "robust" in failed or (failed and winners):
                rows.append([name, case, ", ".join(failed), ", ".join(winners) or "none"])
    return table(["set", "case", "we fail with", "stock solvers that solve it"], rows)


def write_csv(path: Path, all_results: dict[str, Results]) -> None:
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["linear_solver", "set", "solver", "case", "solved", *MEASURES])
        for mode, results in all_results.items():
            for name, runs in results.items():
                for solver, cases in runs.items():
                    for case, result in cases.items():
                        writer.writerow([mode, name, solver, case, *dataclasses.astuple(result)])


def draw_profiles(path: Path, all_results: dict[str, Results]) -> None:
    """Dolan and Moré's profiles: the share of cases solved within a factor of the best solver."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 7), layout="constrained")
    panels = figure.subplots(len(all_results), 2, sharex=True, sharey=True, squeeze=False)
    factors = [2 ** (k / 16) for k in range(81)]
    for row, (mode, results) in zip(panels, all_results.items(), strict=True):
        for axes, measure in zip(row, ("steps", "seconds"), strict=True):
            costs = {
                solver: [
                    getattr(result, measure) if result.solved else math.inf
                    for runs in results.values()
                    for result in runs[solver].values()
                ]
                for solver in (*OURS, *STOCK)
            }
            least = [min(each) for each in zip(*costs.values(), strict=True)]
            for solver, own in costs.items():
                pairs = [(c, b) for c, b in zip(own, least, strict=True) if c < math.inf]
                shares = [sum(c <= f * b for c, b in pairs) / len(own) for f in factors]
                axes.plot(factors, shares, label=solver, linewidth=2.5 if solver in OURS[:2] else 1)
            axes.set_xscale("log", base=2)
            axes.set(title=f"{measure}, {mode}", ylim=(0, 1))
            axes.grid(alpha=0.3)
    figure.supxlabel("within this factor of the best solver on the case")
    figure.supylabel("share of all cases")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside right upper")
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("results"), help="default: results")
    usual = [name for name in SETS if name != "held-out"]
    parser.add_argument("--sets", nargs="+", choices=SETS, default=usual)
    parser.add_argument("--max-steps", type=int, default=200, help="default: 200")
    parser.add_argument("--ablation", action="store_true", help="turn off each safeguard instead")
    parser.add_argument("--quick", action="store_true", help="every ninth case only")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    ardn_petsc.register()

    names = ("bt", "ardn") if arguments.ablation else (*OURS, *STOCK)
    solvers = {name: SOLVERS[name] for name in names} | (WITHOUT if arguments.ablation else {})
    all_results = {
        mode: run_all(
            solvers, arguments.sets, exact, arguments.max_steps, 9 if arguments.quick else 1
        )
        for mode, exact in (("direct solves", True), ("inexact GMRES", False))
    }
    stem = arguments.out / ("ablation" if arguments.ablation else "compare")
    write_csv(stem.with_suffix(".csv"), all_results)
    text = ""
    for mode, results in all_results.items():
        text += f"### With {mode}\n\n"
        if arguments.ablation:
            text += f"{ablation_report(results, list(solvers))}\n"
        else:
            text += f"{report(results, list(solvers))}\n"
            text += f"{overhead(results)}\nCases that we lose:\n\n{losses(results)}\n"
    stem.with_suffix(".md").write_text(text)
    if not arguments.ablation:
        draw_profiles(arguments.out / "profile.png", all_results)
    print(text)


if __name__ == "__main__":
    main()
