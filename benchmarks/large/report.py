"""The tables and the plot of the large set."""

from __future__ import annotations

import itertools
import math
import statistics
from pathlib import Path

from ..compare.cases import Result
from ..compare.runs import NO_ROOT, Run
from ..compare.scores import figure, grouped, outcomes_of, ratio
from ..markdown import table

LINEAR = ("iterative", "direct")
SOLVERS = {"bt": "`bt`", "ardn": "`ardn`", "robust": "RobustNewton"}
STAGES = ("homotopy", "ptc", "descent", "basic", "limited", "lm")  # `ardn` stands for `newton`
FULL_SIZE = "large/1"
_SLOW = 1.25  # of bt's time


def tables(runs: list[Run]) -> str:
    text = (
        "A run is one case with one linear solver. Jacobians and time are over bt's: the geometric "
        "mean on the runs that both solve. Work counts a residual or a Krylov step as 1, and a "
        "Jacobian as 5.\n"
    )
    for name, of_size in grouped([run for run in runs if run.solver], lambda r: r.set).items():
        pairs = grouped(of_size, lambda run: (run.label, run.linear))
        outcomes = [outcomes_of(each)[0] for each in pairs.values()]
        title = "Full size" if name == FULL_SIZE else f"1/{name.partition('/')[2]} of the unknowns"
        text += f"\n### {title}\n\n{_summary(outcomes)}\n"
        rows = [
            _row(each[0], outcome) for each, outcome in zip(pairs.values(), outcomes, strict=True)
        ]
        text += table(
            ["case", "linear solver", *SOLVERS.values(), "best stage", "parameters"], rows
        )
        if excesses := [excess[1] for excess in map(_over_best_stage, outcomes) if excess]:
            figures = map(figure, (statistics.geometric_mean(excesses), max(excesses)))
            text += "\nRobustNewton's work over that of its best stage:\n\n"
            text += table(["runs", "geometric mean", "worst"], [[len(excesses), *figures]])
    left_out = dict.fromkeys(run.label for run in runs if not run.solver)
    return text + f"\nLeft out, with {NO_ROOT}: {', '.join(left_out)}.\n" * bool(left_out)


def _summary(outcomes: list[dict[str, Result]]) -> str:
    rows = []
    for solver, name in SOLVERS.items():
        times = [ratio([each], solver, "seconds") for each in outcomes]
        times = [each for each in times if not math.isnan(each)]
        rows.append(
            [
                name,
                f"{sum(each[solver].solved for each in outcomes)} of {len(outcomes)}",
                sum(each[solver].wrong_root for each in outcomes),
                sum(each["bt"].solved and not each[solver].solved for each in outcomes),
                *(figure(ratio(outcomes, solver, measure)) for measure in ("jacobians", "seconds")),
                figure(max(times, default=math.nan)),
                f"{sum(each > _SLOW for each in times)} of {len(times)}",
            ]
        )
    costs = ["Jacobians", "time", "worst time", f"times over {_SLOW}"]
    return table(["solver", "solved", "wrong roots", "lost to `bt`", *costs], rows)


def _row(run: Run, outcome: dict[str, Result]) -> list[str]:
    def cell(result: Result) -> str:
        ending = "" if result.solved else "WRONG ROOT: " if result.wrong_root else "failed: "
        costs = f"{result.steps} steps, {result.seconds:.1f} s"
        return ending + (result.reason if math.isnan(result.seconds) else costs)

    best = _over_best_stage(outcome)
    stage = f"{best[0]}, {figure(1 / best[1])} of the work" if best else "-"
    return [run.case, run.linear, *(cell(outcome[name]) for name in SOLVERS), stage, run.parameters]


def _over_best_stage(outcome: dict[str, Result]) -> tuple[str, float] | None:
    """Return the stage that does least work alone, and RobustNewton's over that.

    A stage is stopped at RobustNewton's work, so if none has finished the ratio is 1 at most.
    """
    if STAGES[0] not in outcome:
        return None
    works = {name: outcome[name].work for name in ("ardn", *STAGES) if outcome[name].solved}
    best = min(works, key=works.__getitem__, default=None)
    if best is None or works[best] > outcome["robust"].work:
        return "none", 1.0
    return "newton" if best == "ardn" else best, outcome["robust"].work / works[best]


def plot(path: Path, runs: list[Run]) -> None:
    """Draw each family's steps and time against its unknowns, with its iterative solver."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator, NullFormatter

    timed = [run for run in runs if run.solver in SOLVERS and run.linear == LINEAR[0]]
    cases, across = grouped(timed, lambda run: run.case), 5
    bands = max(1, math.ceil(len(cases) / across))
    drawing = Figure(figsize=(13, 0.6 + 3.6 * bands), layout="constrained")
    panels = drawing.subplots(2 * bands, across, sharex=True, squeeze=False)
    for (number, of_case), (row, measure) in itertools.product(
        enumerate(cases.values()), enumerate(("steps", "seconds"))
    ):
        axes = panels[2 * (number // across) + row, number % across]
        for colour, (solver, name) in enumerate(SOLVERS.items()):
            own = sorted((run for run in of_case if run.solver == solver), key=_unknowns)
            sizes = [_unknowns(run) for run in own]
            values = [getattr(run.result, measure) for run in own]
            axes.plot(sizes, values, f"C{colour}", label=name.strip("`"), linewidth=3 - colour)
            for size, value, run in zip(sizes, values, own, strict=True):
                axes.plot(
                    size, value, f"C{colour}{'.' if run.result.solved else 'x'}", markersize=9
                )
        axes.set(xscale="log", ylabel=measure)
        if measure == "steps":
            axes.set_title(of_case[0].family.replace("_", " "), fontsize="medium")
            axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
            axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        else:
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter("{x:g}")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_minor_formatter(NullFormatter())
    drawing.supxlabel("unknowns; a cross is a solve that has failed")
    drawing.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    drawing.savefig(path, dpi=80)


def _unknowns(run: Run) -> int:
    return int(run.parameters.split()[0].partition("=")[2])
