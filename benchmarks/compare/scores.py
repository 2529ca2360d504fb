"""The tables and the performance profile of a comparison."""

from __future__ import annotations

import math
import statistics
from collections.abc import Callable, Iterable
from pathlib import Path

from ..markdown import table
from .cases import Result
from .runs import NO_ROOT, STOCK, Run

MEASURES = ("steps", "jacobians", "residuals", "linear_solves", "work", "seconds")

Outcome = dict[str, Result]  # of one case, by solver


def report(runs: list[Run]) -> str:
    text = ""
    for (linear, name), of_set in grouped(runs, lambda run: (run.linear, run.set)).items():
        counted = [run for run in of_set if run.solver]
        text += f"### {name}, {linear}\n\n"
        if counted:
            text += f"{_summary(counted)}\n"
        if any(run.family for run in counted):
            text += "Solved (wrong roots), and steps / Jacobians over bt's:\n\n"
            text += f"{_by_family(counted)}\n"
        if troubles := _troubles(counted):
            text += f"{table(['case', 'parameters', 'what happened', 'solved by'], troubles)}\n"
        if left_out := [run.label for run in of_set if not run.solver]:
            text += f"Left out, with {NO_ROOT}: {', '.join(left_out)}.\n\n"
    return (
        "Steps, Jacobians, residuals, linear solves, work and time are over bt's: the geometric "
        "mean on the cases that both solve. Work counts a residual or a Krylov step as 1, and a "
        f"Jacobian as 5.\n\n{text}"
    )


def ratio(outcomes: Iterable[Outcome], solver: str, measure: str) -> float:
    """NaN where there is nothing to compare, as with the time of a run that was reused."""
    pairs = [
        (getattr(each[solver], measure), getattr(each["bt"], measure))
        for each in outcomes
        if _solves(each, solver) and _solves(each, "bt")
    ]
    ratios = [own / peer for own, peer in pairs if own and peer]
    if not ratios or any(map(math.isnan, ratios)):
        return math.nan
    return statistics.geometric_mean(ratios)


def figure(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.2f}"


def _summary(runs: list[Run]) -> str:
    rows = []
    for solver in _solvers(runs):
        outcomes = [each for each in outcomes_of(runs) if solver in each]
        failed = [each for each in outcomes if not each[solver].solved]
        wrong = [each for each in failed if each[solver].wrong_root]
        rows.append(
            [
                solver,
                f"{len(outcomes) - len(failed)} of {len(outcomes)}",
                sum(_solves(each, "bt") for each in failed),
                sum(any(_solves(each, peer) for peer in STOCK) for each in failed),
                f"{len(wrong)} ({sum(_solves(each, 'bt') for each in wrong)})",
                *(figure(ratio(outcomes, solver, measure)) for measure in MEASURES),
            ]
        )
    counts = ["solved", "lost to bt", "lost to any stock", "wrong roots (where bt is right)"]
    costs = ["steps", "Jacobians", "residuals", "linear solves", "work", "time"]
    return table(["solver", *counts, *costs], rows)


def _by_family(runs: list[Run]) -> str:
    def cell(outcomes: list[Outcome], solver: str) -> str:
        results = [each[solver] for each in outcomes if solver in each]
        text = str(sum(result.solved for result in results)) if results else "-"
        if wrong := sum(result.wrong_root for result in results):
            text += f" ({wrong})"
        if solver not in STOCK and not math.isnan(steps := ratio(outcomes, solver, "steps")):
            text += f", {figure(steps)} / {figure(ratio(outcomes, solver, 'jacobians'))}"
        return text

    solvers, rows = _solvers(runs), []
    for family, of_family in grouped(runs, lambda run: run.family).items():
        outcomes = outcomes_of(of_family)
        rows.append([family, len(outcomes), *(cell(outcomes, solver) for solver in solvers)])
    return table(["family", "cases", *solvers], rows)


def _troubles(runs: list[Run]) -> list[list[str]]:
    """Every wrong root, and every failure of a solver that is not stock."""
    rows = []
    for label, of_case in grouped(runs, lambda run: run.label).items():
        events = [
            f"{run.solver}: {'WRONG ROOT' if run.result.wrong_root else run.result.reason} "
            f"({run.result.steps})"
            for run in of_case
            if run.result.wrong_root or not (run.result.solved or run.solver in STOCK)
        ]
        if events:
            winners = [f"{run.solver} ({run.result.steps})" for run in of_case if run.result.solved]
            rows.append([label, of_case[0].parameters, "; ".join(events), ", ".join(winners)])
    return rows


def draw_profiles(path: Path, runs: list[Run]) -> None:
    """Dolan and Moré's profiles: the share of cases solved within a factor of the best solver."""
    from matplotlib.figure import Figure

    runs = [run for run in runs if run.solver]
    modes = grouped(runs, lambda run: run.linear)
    is_timed = not any(math.isnan(run.result.seconds) for run in runs if run.result.solved)
    measures = ("steps", "jacobians", "seconds")[: 3 if is_timed else 2]
    drawing = Figure(figsize=(12, 1 + 3 * len(modes)), layout="constrained")
    panels = drawing.subplots(len(modes), len(measures), sharex=True, sharey=True, squeeze=False)
    factors = [2 ** (k / 16) for k in range(81)]
    for row, (mode, of_mode) in zip(panels, modes.items(), strict=True):
        for axes, measure in zip(row, measures, strict=True):
            costs = [
                {name: getattr(r, measure) if r.solved else math.inf for name, r in each.items()}
                for each in outcomes_of(of_mode)
            ]
            for solver in _solvers(runs):
                pairs = [(each[solver], min(each.values())) for each in costs if solver in each]
                shares = [
                    sum(own <= factor * best < math.inf for own, best in pairs) / max(len(pairs), 1)
                    for factor in factors
                ]
                axes.plot(factors, shares, label=solver, linewidth=1 if solver in STOCK else 2.5)
            axes.set_xscale("log", base=2)
            axes.set(title=f"{measure}, {mode}", ylim=(0, 1))
            axes.grid(alpha=0.3)
    drawing.supxlabel("within this factor of the best solver on the case")
    drawing.supylabel("share of all cases")
    drawing.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside right upper")
    drawing.savefig(path, dpi=100)


def _solves(outcome: Outcome, solver: str) -> bool:
    return solver in outcome and outcome[solver].solved


def _solvers(runs: list[Run]) -> list[str]:
    return list(dict.fromkeys(run.solver for run in runs))


def outcomes_of(runs: list[Run]) -> list[Outcome]:
    by_case = grouped(runs, lambda run: run.label)
    return [{run.solver: run.result for run in of_case} for of_case in by_case.values()]


def grouped(runs: list[Run], key: Callable[[Run], object]) -> dict[object, list[Run]]:
    groups: dict[object, list[Run]] = {}
    for run in runs:
        groups.setdefault(key(run), []).append(run)
    return groups
