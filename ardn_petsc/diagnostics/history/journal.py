"""Keep the record of the solve under way, and report on it as the options ask."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Any

from petsc4py import PETSc

from ..._capi import inspection
from ..._capi import snes as c_snes
from ..._capi.trap_switch import without_traps
from ...engine.progress import Stagnation
from ...engine.solve import Solve
from ...errors import InputError
from ...files import require_writable
from ...reductions import local_values
from ...spread import Spread
from .. import equations
from ..causes import Course
from ..examination import examine
from ..report import Diagnosis
from ..settings import DiagnosisSettings
from . import weights_view
from .csv_log import SolveLog
from .steps import History, Step, is_stagnation

_OBSTACLES = 3  # how many equations are named at a rejected step
_PATIENCE = 30  # stagnant steps: a hard problem can take half as many to reach the root's basin
_SHORT, _SHORT_STEPS = 0.02, 4  # a few lengths below this say that the linear model is no guide
NoteFullStep = Callable[[Solve, Callable[[], PETSc.Vec]], None]  # as `Journal.note_full_step`


class Journal:
    """The keeper of a solve's `history`. A solver with stages names the one at work in `stage`."""

    def __init__(self) -> None:
        self.settings = DiagnosisSettings()
        self.begin()

    def configure(self, comm: PETSc.Comm, prefix: str, settings: DiagnosisSettings) -> None:
        """Adopt the settings, refusing any output that could not be written."""
        stem = f"-{prefix}{settings.stem}"
        if settings.history not in (None, self.settings.history):
            require_writable(comm, str(settings.history), stem + "history")
        if settings.view_weights not in (None, self.settings.view_weights):
            weights_view.check_viewer(comm, str(settings.view_weights), stem + "view_weights")
        self.settings = settings

    def begin(self) -> None:
        """Start the history of a new solve."""
        self._history: History | None = None
        self._pending: list[tuple[Any, ...]] = []  # few programs look, and a Step is slow to make
        self.stage = "newton"
        self._log: SolveLog | None = None
        self._obstacles: equations.Ranking = []
        self._has_reported = self._is_unwritten = False

    @property
    def history(self) -> History:
        """The steps of the solve so far."""
        self._history = history = History() if self._history is None else self._history
        for *row, solves in self._pending:
            stagnated = is_stagnation(row[2], row[3], self.settings.stagnation_threshold)
            history.append(Step(*row, stagnated, max(solves - 1, 0)))  # type: ignore[call-arg]
        self._pending.clear()
        return history

    def record(self, solve: Solve, is_open: bool = False) -> None:
        """Add the step that the SNES is about to count, if it has moved, and report stagnation.

        One that `is_open` is written to the file by `close_step`.
        """
        if not solve.length:
            return
        snes, settings = solve.snes, self.settings
        self._pending.append(
            (
                snes.getIterationNumber() + 1,
                self.stage,
                solve.previous_fnorm,
                solve.fnorm,
                solve.merit,
                solve.length,
                solve.reductions,
                solve.krylov_steps,
                solve.linear_solves,
            )
        )
        self._is_unwritten = settings.history is not None
        if self._is_unwritten and not is_open:
            self._write(snes)
        if not settings.diagnose or c_snes.is_tentative(snes):
            return
        step = self.history[-1]
        self._obstacles = self._obstacles if step.reductions else []
        # Another stage may have put a function or a matrix of its own in the user's place.
        is_due = not self._has_reported and self.stage == "newton"
        if is_due and solve.weights is not None and (step.stagnated or self._is_stuck()):
            self._has_reported = True
            event = f"stagnating at step {step.step}"
            _show(snes, self._examine(snes, solve.weights(), event, step.step))

    def close_step(self, solve: Solve) -> None:
        """Add to the latest step the linear solves that the error test has made since."""
        if solve.linear_solves and (history := self.history):
            history[-1] = dataclasses.replace(
                last := history[-1],
                krylov_steps=last.krylov_steps + solve.krylov_steps,
                extra_solves=last.extra_solves + solve.linear_solves,
            )
            solve.krylov_steps = solve.linear_solves = 0
        if self._is_unwritten:
            self._write(solve.snes)

    def note_full_step(self, solve: Solve, weights: Callable[[], PETSc.Vec]) -> None:
        """Remember the equations that fare worst at the latest trial, in case it is turned down."""
        if self.settings.diagnose:
            spread, f = Spread(solve.snes.comm), local_values(solve.residual)
            shares = equations.squares(spread, f, local_values(weights()))
            self._obstacles = equations.rank(spread, f, shares, _OBSTACLES)

    def end(self, snes: PETSc.SNES, weights: Callable[[], PETSc.Vec] | None) -> None:
        """Report on the solve as the options ask. There are `weights` if our search took part."""
        if self.settings.history is not None:
            self._open_log(snes)  # even a solve of no steps replaces an earlier run's file
        if self.settings.diagnose and not c_snes.is_tentative(snes):
            diagnosis = self.diagnose(snes, weights() if weights else None)
            # Many a root has changed sign, so that alone is no reason to speak unasked.
            has_doubts = any(cause.name != "sign-change" for cause in diagnosis.causes)
            _show(snes, diagnosis, is_due=snes.getConvergedReason() < 0 or has_doubts)
        if self.settings.view_weights is not None and weights is not None:
            weights_view.view(weights(), self.settings.view_weights)

    def diagnose(
        self, snes: PETSc.SNES, weights: PETSc.Vec | None, is_later: bool = False
    ) -> Diagnosis:
        """Examine a solve that has ended. `is_later` tells that the program has gone on since."""
        if not inspection.has_solution(snes):
            raise InputError("there is nothing to diagnose, as this SNES has not been solved")
        steps = snes.getIterationNumber()
        ending = c_snes.reason_name(snes) if snes.getConvergedReason() else "interrupted"
        return self._examine(snes, weights, f"{ending} after {steps} steps", steps, is_later)

    def _write(self, snes: PETSc.SNES) -> None:
        self._is_unwritten = False
        if (log := self._open_log(snes)) is not None:
            log.add(self.history[-1])

    def _open_log(self, snes: PETSc.SNES) -> SolveLog | None:
        if self._log is None and self.settings.history is not None and snes.comm.rank == 0:
            self._log = SolveLog(self.settings.history, snes.getOptionsPrefix() or "")
        return self._log

    def _is_stuck(self) -> bool:
        stagnation = Stagnation(self.history[0].previous_residual if self.history else math.nan)
        for step in self.history:
            stagnation.note(step.residual)
        count = int(stagnation.steps)
        stagnant = self.history[len(self.history) - count :]
        return count >= _PATIENCE or sum(s.step_length < _SHORT for s in stagnant) >= _SHORT_STEPS

    def _examine(
        self,
        snes: PETSc.SNES,
        weights: PETSc.Vec | None,
        event: str,
        steps: int,
        is_later: bool = False,
    ) -> Diagnosis:
        first_norm = self.history[0].previous_residual if self.history else math.nan
        course = Course.of(snes, steps, first_norm, self._is_stuck())
        return without_traps(examine)(snes, event, course, weights, self._obstacles, is_later)


def _show(snes: PETSc.SNES, diagnosis: Diagnosis, is_due: bool = True) -> None:
    if is_due:
        PETSc.Sys.Print(str(diagnosis), comm=snes.comm)
    for vector in (diagnosis.residual, diagnosis.weights):
        if vector is not None:
            vector.destroy()
