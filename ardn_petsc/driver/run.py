"""Run an app from its options to its exit status."""

from __future__ import annotations

import sys
import time
import traceback
from dataclasses import dataclass
from typing import NoReturn

from petsc4py import PETSc

from ..errors import InputError
from ..job import Job
from ..linesearch.install import attach, search_of
from ..options import Flag, Table, option
from . import HELP_FLAGS
from .app import App
from .tally import Tally


@dataclass(frozen=True)
class RunSettings(Table):
    """The options of every app."""

    title = "Run"
    stem = "ardn_"

    tuned: bool = option(True, Flag(), "Use the app's solver defaults rather than PETSc's")
    progress: bool = option(True, Flag(), "Print a line for each step")


def run(app_class: type[App]) -> NoReturn:
    """Exit with 0 if the solve converges, 1 if it does not, and 2 for bad input."""
    job = Job()
    job.join()
    try:
        status = _run(app_class)
    except InputError as error:
        if PETSc.COMM_WORLD.rank == 0:
            print(f"error: {error}", file=sys.stderr)
        status = 2
    except BaseException as error:
        traceback.print_exc()
        status = 130 if isinstance(error, KeyboardInterrupt) else 1
    job.leave(status)
    sys.exit(status)


def _run(app_class: type[App]) -> int:
    database = PETSc.Options()
    wants_help = any(flag in sys.argv for flag in HELP_FLAGS)
    options, settings = app_class.options.with_database(), RunSettings().with_database()
    app = app_class(options)
    if wants_help:
        PETSc.Sys.Print(app.description.strip() + "\n")
        database.setValue("help", None)
        options.print_help()
        settings.print_help()
    if settings.tuned:
        for name, value in app.tuned_options().items():
            if not database.hasName(name):
                database.setValue(name, value)

    snes = PETSc.SNES().create()
    start = app.install(snes)
    search = attach(snes)
    snes.setFromOptions()
    if wants_help:
        return 0
    tally = Tally(search.settings.stagnation_threshold, settings.progress)
    snes.setMonitor(tally)
    began = time.perf_counter()
    snes.solve(None, start)
    seconds = time.perf_counter() - began
    tally.count_krylov_steps(snes)
    names = {v: k for k, v in vars(PETSc.SNES.ConvergedReason).items() if isinstance(v, int)}
    lines = [
        f"{app.describe_size(snes)}, ranks {snes.comm.size}, {'ARDN' if search_of(snes) else ''}",
        f"reason {names[snes.getConvergedReason()]}",
        f"Newton steps {tally.steps}, Krylov steps {tally.krylov_steps}, "
        f"stagnations {tally.stagnations}, time {seconds:.2f} s",
        *app.findings(snes),
    ]
    PETSc.Sys.Print("\n".join(lines))
    return 0 if snes.getConvergedReason() > 0 else 1
