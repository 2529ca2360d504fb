"""The large problems that are timed. A solver must find the root that the first one found."""

from __future__ import annotations

import functools
import os
import re
import shlex
import subprocess
import sys
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from petsc4py import PETSc

from ardn_petsc._capi.snes import reason_name
from ardn_petsc.app_support.driver.solvers import options_set
from ardn_petsc.app_support.problems.grid import Array

from ..compare.cases import Result, measured_solve
from ..families.roots import Root

if TYPE_CHECKING:
    from ..families.elements.model import FiniteElementModel

_RTOL = 1e-8
_SAME_ANSWER = 1e-3
LINEAR_SOLVERS = {
    "mumps": "",
    "gamg": "-ksp_type gmres -pc_type gamg",
    "ilu": "-ksp_type gmres -pc_type ilu",
}


@dataclass(eq=False, kw_only=True)
class Timed(ABC):
    name: str = ""
    group: str = ""
    coarse: bool = False
    unknowns: int = field(default=0, init=False)
    _first: Root | None = field(default=None, init=False)

    @abstractmethod
    def run(self, solver: str, seconds: float) -> Result:
        """Solve with the options `solver`, and give up after about so many seconds."""

    def _judged(self, converged: bool, answer: Array, reason: str, *costs: float) -> Result:
        self._first = self._first or Root(answer, 0)
        distance = self._first.distance(answer)
        solved = converged and distance <= _SAME_ANSWER
        return Result(solved, converged and not solved, reason, *costs, distance)


@dataclass(eq=False)
class FiniteElements(Timed):
    """`linear` is a key of `LINEAR_SOLVERS`. The costs are the sums over all `solves`."""

    model: FiniteElementModel
    linear: str = "mumps"
    solves: int = 1

    def run(self, solver: str, seconds: float) -> Result:
        # A step on a small mesh first, so that no solver is timed while its code is being loaded.
        self._solve(replace(self.model, cells=3), f"{solver} -snes_max_it 1", seconds)
        model = replace(self.model, cells=self.model.cells // (4 if self.coarse else 1))
        return self._judged(*self._solve(model, solver, seconds))

    def _solve(self, model: FiniteElementModel, solver: str, seconds: float) -> tuple:
        linear = LINEAR_SOLVERS[self.linear] or model.direct
        shared = f"-snes_rtol {_RTOL} -snes_stol 0 -snes_max_it 300 -snes_max_funcs 1000000"
        with options_set(f"{shared} {linear} {solver}"), model.open() as system:
            snes, weak = system.snes, model.weak_form
            snes.setFromOptions()
            if self.linear == "gamg" and weak.space.dofmap.bs == 3:
                points = weak.space.tabulate_dof_coordinates()
                snes.getJacobian()[0].setNearNullSpace(_rigid_motions(points))
            snes.setMonitor(functools.partial(_give_up, time.perf_counter() + seconds))
            costs, converged = [], True
            while converged and len(costs) < self.solves:
                weak.advance()
                target = _RTOL * system.residual_norm()
                costs.append(measured_solve(system))
                converged = system.residual_norm() <= target
            self.unknowns, totals = system.x.size, map(sum, zip(*costs, strict=True))
            return converged, system.x.getArray().copy(), reason_name(snes), *totals


def _rigid_motions(points: Array) -> PETSc.NullSpace:
    coordinates = PETSc.Vec().createWithArray(points.ravel(), bsize=3, comm=PETSc.COMM_SELF)
    return PETSc.NullSpace().createRigidBody(coordinates)


def _give_up(deadline: float, snes: PETSc.SNES, step: int, norm: float) -> None:
    if time.perf_counter() > deadline:
        snes.setMaxFunctionEvaluations(1)


def run_program(command: list[Any], seconds: float, **how: Any) -> tuple[str, str]:
    """Run `command` for at most so many seconds. Return its output, and why it failed, if so."""
    try:
        done = subprocess.run(
            command,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ,  # without what Open MPI has added
            timeout=min(seconds, 3600),
            **how,
        )
    except subprocess.TimeoutExpired:
        return "", "timed out"
    return done.stdout, f"exit status {done.returncode}" if done.returncode else ""


@dataclass(eq=False)
class ConvdiffApp(Timed):
    """apps/convdiff.py as a user runs it. Its answer is its largest error."""

    c: int

    def __post_init__(self) -> None:
        self.name, self.group = f"convdiff{self.c}", "multigrid"

    def run(self, solver: str, seconds: float) -> Result:
        refinements = 1 if self.coarse else 3
        self.unknowns = (64 * 2**refinements + 1) ** 2
        options = f"-convdiff_c {self.c} -da_refine {refinements} -ardn_progress 0 -log_view"
        command = [sys.executable, "apps/convdiff.py", *shlex.split(f"{options} {solver}")]
        output, failure = run_program(command, seconds + 10, cwd=Path(__file__).parents[2])
        if failure:
            return Result(reason=failure)

        def printed(label: str) -> str:
            return re.search(rf"\b{label} +([^\s,]+)", output)[1]

        counts = (
            "Newton steps",
            "SNESJacobianEval",
            "SNESFunctionEval",
            "KSPSolve",
            "Krylov steps",
        )
        costs = (*(int(printed(label)) for label in counts), float(printed("time")))
        return self._judged(True, np.array(float(printed("max error"))), printed("reason"), *costs)


def finite_element_cases() -> list[Timed]:
    from ..families.elements.fields import CahnHilliard, Junction
    from ..families.elements.fluids import Boussinesq, DrivenCavity, PowerLaw
    from ..families.elements.model import FiniteElementModel as Model
    from ..families.elements.solids import Cube

    mixture = {"quench": 6, "duration": 0.1, "width": 0.03, "phase": 1}
    groups = {
        "mumps": {
            "cavity_easy": Model(DrivenCavity, 72, {"reynolds": 100}),
            "cavity": Model(DrivenCavity, 48, {"reynolds": 1000}),
            "boussinesq": Model(Boussinesq, 40, {"rayleigh": 1e6, "prandtl": 0.71}),
            "power_law": Model(PowerLaw, 48, {"index": 0.3, "epsilon": 1e-3}),
            "junction": Model(Junction, 100, {"intrinsic": 3e-3, "debye": 0.03, "bias": 15}),
            "cahn_hilliard": Model(CahnHilliard, 160, mixture),
            "stretch_easy": Model(Cube, 18, {"poisson": 0.3, "pull": 0.3}),
            "twist": Model(Cube, 15, {"poisson": 0.35, "degrees": 90}),
        },
        "gamg": {
            "gamg_stretch": Model(Cube, 24, {"poisson": 0.3, "pull": 0.5}),
            "gamg_twist": Model(Cube, 18, {"poisson": 0.3, "degrees": 45}),
        },
    }
    return [
        FiniteElements(model, group, name=name, group=group)
        for group, models in groups.items()
        for name, model in models.items()
    ]
