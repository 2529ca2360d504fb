"""The loops, in DOLFINx and in PETSc's C tutorials. Their steps and parameters are drawn."""

from __future__ import annotations

import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from petsc4py import PETSc

from ..compare.cases import COUNTED_EVENTS, DIRECT, Result
from ..families.draws import Draw
from ..timing.cases import LINEAR_SOLVERS, FiniteElements, Timed, run_program
from ..tutorials.programs import build

STEPS = 30
GROUPS = {"mumps": "direct", "gamg": "GAMG", "ilu": "ILU"}
_LEFT_OUT = {
    # The linear solver fails under bt, or is not meant for a saddle point.
    *((name, "gamg") for name in ("ex26, BDF", "ex5, adaptive Runge-Kutta", "spin_up")),
    ("spin_up", "ilu"),
    ("twisting", "mumps"),  # which takes too long
}


def dolfinx_loops(seed: int) -> Iterator[Timed]:
    from ..families.elements import evolutions as kinds
    from ..families.elements.model import FiniteElementModel as Model

    # The kind, its cells along a side, the range of its step, and its other parameters.
    loops = {
        "melting": (kinds.Melting, 128, (0.005, 0.02), {}),
        "infiltration": (kinds.Infiltration, 128, (0.005, 0.02), {}),
        "radiation": (kinds.Radiation, 128, (0.005, 0.03), {}),
        "coarsening": (kinds.Coarsening, 128, (0.1, 0.5), {}),
        "duct": (kinds.DuctFlow, 128, (0.01, 0.05), {}),
        "uneven_duct": (kinds.DuctFlow, 128, (0.01, 0.05), {"unevenness": 2}),
        "cycling": (kinds.Twisting, 10, (0.05, 0.15), {"poisson": 0.3}),
        "pressing": (kinds.Pressing, 32, (0.04, 0.08), {"poisson": 0.3}),
        "spin_up": (kinds.SpinUp, 32, (0.05, 0.3), {"reynolds": 400}),
        "welding": (kinds.Welding, 36, (0.005, 0.02), {}),
        "twisting": (kinds.Twisting, 25, (0.015, 1 / STEPS), {"poisson": 0.3}),
    }
    for linear, group in GROUPS.items():
        for name, (kind, cells, steps, others) in loops.items():
            if (name, linear) not in _LEFT_OUT:
                step = Draw(f"{name} {seed}").logarithmic("step", *steps)
                model = Model(kind, cells, {"step": step, **others})
                yield FiniteElements(model, linear, STEPS, name=name, group=group)


def tutorial_loops(seed: int, folder: Path) -> Iterator[Timed]:
    patterns, fixed = "ts/advection-diffusion-reaction/ex5.c", "-ts_adapt_type none"
    # The source, its points along a side, the range of its (first) step, and its other options.
    loops = {
        "ex29, adaptive Runge-Kutta": ("ts/ex29.c", 100, (0.01, 0.1), ""),
        "ex13, linear": ("ts/ex13.c", 160, (3e-4, 3e-3), ""),
        "ex26, BDF": ("ts/ex26.c", 48, (1e-4, 4e-4), f"-lidvelocity 100 -ts_type bdf {fixed}"),
        "ex5, Crank-Nicolson": (patterns, 96, (2, 10), "-ts_type cn"),
        "ex5, adaptive Runge-Kutta": (patterns, 64, (0.1, 1), ""),
    }
    for linear, group in GROUPS.items():
        for name, (source, points, steps, others) in loops.items():
            if (name, linear) not in _LEFT_OUT:
                step = Draw(f"{name} {seed}").logarithmic("step", *steps)
                options = f"-ts_dt {step} {others} {LINEAR_SOLVERS[linear] or DIRECT}"
                finer = points * (2 if linear == "ilu" else 1)  # or it would be over in a moment
                yield Tutorial(source, folder, finer, options, name=name, group=group)


@dataclass(eq=False)
class Tutorial(Timed):
    """A program under a TS, with its own tolerances. Its time is that of its solves, by the log."""

    source: str
    folder: Path
    points: int
    options: str

    def run(self, solver: str, seconds: float) -> Result:
        points = self.points // (4 if self.coarse else 1)
        launcher = [sys.executable, "-m", "ardn_petsc"] * ("ardn" in solver)
        with tempfile.TemporaryDirectory() as folder:
            answer = Path(folder, "answer")
            options = (
                f"-da_grid_x {points} -da_grid_y {points} -ts_max_steps {STEPS} -ts_max_time 1e9 "
                f"-ts_view -log_view -ts_view_solution binary:{answer} {self.options} {solver}"
            )
            command = [*launcher, build(self.source, self.folder), *options.split()]
            output, failure = run_program(command, seconds + 2, stderr=subprocess.DEVNULL)
            if failure:
                return Result(reason=failure)
            values = PETSc.Vec().load(PETSc.Viewer().createBinary(str(answer))).getArray().copy()

        def printed(pattern: str) -> str:
            return re.findall(pattern, output, re.MULTILINE)[0]

        self.unknowns = len(values)
        steps, krylov_steps = (
            int(printed(rf"number of {kind} solver iterations=(\d+)"))
            for kind in ("nonlinear", "linear")
        )
        counts = (int(printed(rf"^{event} +(\d+)")) for event in COUNTED_EVENTS)
        time = float(printed(r"^SNESSolve +\S+ +\S+ +(\S+)"))
        return self._judged(True, values, "", steps, *counts, krylov_steps, time)
