"""Run an app from its options to its exit status."""

from __future__ import annotations

import os
import sys
import traceback
from dataclasses import dataclass
from typing import NoReturn

from petsc4py import PETSc

from ... import __version__, unused_options
from ...errors import InputError
from ...files import require_writable
from ...launcher.job import Job
from ...options import Flag, Table, Text, Words, option
from . import HELP_FLAGS, plot, storage
from .app import App
from .interruption import Interruption
from .solve import comparison, prepare, solve, summary
from .solvers import SOLVERS, options_set

_PATH = Text("a path")


@dataclass(frozen=True)
class RunSettings(Table):
    """The options of every app."""

    title = "Every app"
    stem = "ardn_"

    compare: tuple[str, ...] = option((), Words(tuple(SOLVERS)), "Solve with each of these too")
    plot: str | None = option(None, _PATH, "Draw the run in this file, such as run.png")
    load: str | None = option(None, _PATH, "Start from the solution in this file")
    save: str | None = option(None, _PATH, "Write the solution in PETSc's binary format")
    progress: bool = option(True, Flag(), "Print a line for each step")
    tuned: bool = option(True, Flag(), "Use the app's solver defaults rather than PETSc's")


def run(app_class: type[App]) -> NoReturn:
    """Run the app, and exit.

    The status is 0 if the solve converges, 1 if it does not or fails, and 2 for bad input.
    After a signal it is 128 and the signal's number.
    """
    job = Job()
    job.join()
    unused_options.note_run()  # the summary names the solver that ran
    try:
        status = _run(app_class)
    except BaseException as error:
        status = _report_error(error)
    job.leave(status)
    sys.exit(status)


def _report_error(error: BaseException) -> int:
    while isinstance(error, PETSc.Error) and error.__cause__ is not None:
        error = error.__cause__
    if isinstance(error, InputError):
        if PETSc.COMM_WORLD.rank == 0:
            print(f"error: {error}", file=sys.stderr)
        return 2
    if isinstance(error, PETSc.Error):
        print(f"PETSc {error}", file=sys.stderr)
    elif isinstance(error, OSError):
        print(f"error: {error}", file=sys.stderr)
    else:
        traceback.print_exception(error)
    return 130 if isinstance(error, KeyboardInterrupt) else 1


def _run(app_class: type[App]) -> int:
    if "--version" in sys.argv:
        PETSc.Sys.Print(f"ardn-petsc {__version__}")
        return 0
    options, settings = app_class.options.with_database(), RunSettings().with_database()
    app, database = app_class(options), PETSc.Options()
    defaults = app.tuned_options() if settings.tuned else {}
    for name, value in defaults.items():
        if not database.hasName(name):
            database.setValue(name, value)
    if any(flag in sys.argv for flag in HELP_FLAGS):
        if PETSc.COMM_WORLD.rank > 0:  # PETSc prints the help of a sequential object on every rank
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        PETSc.Sys.Print(app.description.strip() + "\n")
        database.setValue("help", None)
        options.print_help()
        settings.print_help()
        PETSc.Sys.Print("Solver defaults:", *(f"-{k} {v}" for k, v in defaults.items()))
        prepare(app)
        return 0
    if settings.plot is not None:
        plot.check(settings.plot, "-ardn_plot")
    if settings.save is not None:
        require_writable(PETSc.COMM_WORLD, settings.save, "-ardn_save", replace=True)

    interruption = Interruption()
    solves = [main := solve(app, settings.load, settings.progress, None, interruption)]
    has_converged = main.snes.getConvergedReason() > 0
    ending = str(interruption) if interruption.number and not has_converged else ""
    try:
        for name in dict.fromkeys(settings.compare):
            if name == main.label.lower() or interruption.number:
                continue
            if settings.progress:
                PETSc.Sys.Print(f"with {name}:")
            with options_set(SOLVERS[name]):
                solves.append(solve(app, settings.load, settings.progress, name, interruption))
        if settings.compare and not interruption.number:
            PETSc.Sys.Print(comparison(solves) + "\n")
        PETSc.Sys.Print(summary(app, main, ending))
    finally:
        # Only now, since the file may be the one that the solves start from.
        if settings.save is not None:
            storage.save(main.snes.getSolution(), settings.save)
    if ending or (interruption.number and settings.compare):
        return 128 + interruption.number
    if settings.plot is not None:
        plot.draw(settings.plot, f"{options.title}, {app.describe_size(main.snes)}", solves)
    return 0 if has_converged else 1
