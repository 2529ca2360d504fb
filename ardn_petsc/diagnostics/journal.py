"""Keep the record of the solve under way, and report on it as the options ask."""

from __future__ import annotations

import math

from petsc4py import PETSc

from .._capi import snes as c_snes
from .._capi.objects import vector_like
from ..files import require_writable
from . import weights_view
from .csv_log import SolveLog
from .equations import Layout, Shares
from .history import History, Step, is_stagnation
from .progress import PATIENCE, Progress
from .report import report
from .settings import DiagnosisSettings

_WORST, _OBSTACLES = 5, 3  # how many equations a diagnosis names


class Journal:
    """Turns steps into `history`. A solver with several stages names the one at work in `stage`."""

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
        self.history = History()
        self.stage = "newton"
        self._log: SolveLog | None = None
        self._progress: Progress | None = None
        self._obstacles: Shares | None = None
        self._has_reported = False

    def record(
        self,
        snes: PETSc.SNES,
        previous_residual: float,
        residual: float,
        krylov_steps: int,
        step_length: float = 1.0,
        reductions: int = 0,
        merit: float = math.nan,
        extra_solves: int = 0,
    ) -> None:
        """Add the step that `snes` is about to count."""
        step = Step(
            step=snes.getIterationNumber() + 1,
            stage=self.stage,
            previous_residual=previous_residual,
            residual=residual,
            merit=merit,
            step_length=step_length,
            reductions=reductions,
            krylov_steps=krylov_steps,
            stagnated=is_stagnation(
                previous_residual, residual, self.settings.stagnation_threshold
            ),
            extra_solves=extra_solves,
        )
        self.history.append(step)
        self._progress = self._progress or Progress(previous_residual)
        self._progress.note(residual, step_length)
        if reductions == 0:
            self._obstacles = None
        if (log := self._open_log(snes)) is not None:
            log.add(step)

    def note_full_step(self, snes: PETSc.SNES, residual: PETSc.Vec, weights: PETSc.Vec) -> None:
        """Remember the equations that fare worst there, in case the step is turned down."""
        if self.settings.diagnose:
            self._obstacles = Layout(snes, residual).shares(residual, weights, _OBSTACLES)

    def diagnose_if_stuck(self, snes: PETSc.SNES, weights: PETSc.Vec) -> None:
        """Report the first stagnation of a solve."""
        if self.settings.diagnose and not self._has_reported and self._is_stuck():
            self._has_reported = True
            step = self.history[-1]
            self._diagnose(snes, weights, f"stagnating at step {step.step}", step.residual)

    def end(self, snes: PETSc.SNES, weights: PETSc.Vec | None) -> None:
        """`weights` is None if the search took no part in this solve."""
        self._open_log(snes)  # even a solve of no steps replaces an earlier run's file
        if self.settings.diagnose and snes.getConvergedReason() < 0:
            event = f"{c_snes.reason_name(snes)} after {snes.getIterationNumber()} steps"
            self._diagnose(snes, weights, event, c_snes.residual_vector(snes).norm())
        if self.settings.view_weights is not None and weights is not None:
            weights_view.view(weights, self.settings.view_weights)

    def _open_log(self, snes: PETSc.SNES) -> SolveLog | None:
        if self._log is None and self.settings.history is not None and snes.comm.rank == 0:
            self._log = SolveLog(self.settings.history, snes.getOptionsPrefix() or "")
        return self._log

    def _is_stuck(self) -> bool:
        if self._progress is None:
            return False
        return self.history[-1].stagnated or self._progress.is_stuck(PATIENCE)

    def _diagnose(
        self, snes: PETSc.SNES, weights: PETSc.Vec | None, event: str, fnorm: float
    ) -> None:
        f = c_snes.residual_vector(snes)
        free = f.copy(vector_like(f))
        if snes.getType().startswith("vinewton"):
            c_snes.zero_active_rows(snes, snes.getSolution(), f, free)
        shares = Layout(snes, f).shares(free, weights, _WORST)
        free.destroy()
        report(snes, f"{event}, ||F|| = {fnorm:.3e}", shares, self._obstacles, self._is_stuck())
