"""One solve of an app's problem, and how it is summed up."""

from __future__ import annotations

import time
from dataclasses import dataclass

from petsc4py import PETSc

from ..._capi.snes import reason_name, set_reason
from ...linesearch.install import attach
from ...parameter.outcomes import ContinuationError
from ...solvers.base import PythonSolver
from . import storage
from .app import App
from .interruption import Interruption
from .solvers import describe
from .tally import Tally


@dataclass(frozen=True)
class Solve:
    """The record of one finished solve."""

    label: str
    snes: PETSc.SNES
    tally: Tally
    seconds: float
    residual: float  # recomputed at the solution
    finding: str


def prepare(app: App) -> tuple[PETSc.SNES, PETSc.Vec, float]:
    """Return the configured SNES, the starting point and the threshold of stagnation."""
    snes = PETSc.SNES().create()
    start = app.install(snes)
    search = attach(snes)
    snes.setFromOptions()
    return snes, start, search.settings.stagnation_threshold


def solve(
    app: App,
    start_file: str | None,
    progress: bool,
    label: str | None = None,
    interruption: Interruption | None = None,
) -> Solve:
    """Solve the app's problem with the solver that the options database selects."""
    snes, start, threshold = prepare(app)
    if start_file is not None:
        storage.load(start, start_file)
    tally = Tally(threshold, progress)
    snes.setMonitor(tally)
    if interruption is not None:
        snes.setMonitor(interruption)
    began = time.perf_counter()
    try:
        app.solve(snes, start, interruption.checkpoint if interruption else lambda: None)
    except (ContinuationError, InterruptedError) as error:
        PETSc.Sys.Print(error)
        if snes.getConvergedReason() >= 0:  # at a point on the way
            set_reason(snes, PETSc.SNES.ConvergedReason.DIVERGED_INNER)
    seconds = time.perf_counter() - began
    tally.catch_up(snes)
    residual = snes.getFunction()[0]
    snes.computeFunction(snes.getSolution(), residual)
    return Solve(label or describe(snes), snes, tally, seconds, residual.norm(), app.finding(snes))


def summary(app: App, done: Solve, ending: str = "") -> str:
    """Return the lines that end a run: size, solver, reason, counts and the app's finding.

    An `ending` takes the place of the reason.
    """
    snes, tally = done.snes, done.tally
    context = snes.getPythonContext() if snes.getType() == "python" else None
    lines = [
        f"{app.describe_size(snes)}, ranks {snes.comm.size}, {done.label}",
        f"{ending or f'reason {reason_name(snes)}'}, residual {done.residual:.3e}",
        f"Newton steps {tally.steps}, Krylov steps {tally.krylov_steps}, "
        f"stagnations {tally.stagnations}, time {done.seconds:.2f} s",
        *(context.describe_solve() if isinstance(context, PythonSolver) else ()),
        done.finding,
    ]
    return "\n".join(lines)


def comparison(solves: list[Solve]) -> str:
    """Return a table with a row for each solve."""
    rows: list[tuple[str, ...]] = [
        (
            "solver",
            "reason",
            "residual",
            "Newton",
            "Krylov",
            "evaluations",
            "stagnations",
            "time/s",
            "",
        )
    ]
    for done in solves:
        tally = done.tally
        counts = (tally.steps, tally.krylov_steps, tally.evaluations, tally.stagnations)
        cells = (f"{done.residual:.2e}", *map(str, counts), f"{done.seconds:.2f}", done.finding)
        rows.append((done.label, reason_name(done.snes), *cells))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    aligns = "<<>>>>>><"
    return "\n".join(
        "  ".join(f"{c:{a}{w}}" for c, a, w in zip(row, aligns, widths, strict=True)).rstrip()
        for row in rows
    )
