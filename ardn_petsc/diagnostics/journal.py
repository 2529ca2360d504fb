"""Keep the record of the solve under way."""

from __future__ import annotations

import math

from petsc4py import PETSc

from ..linesearch.settings import SearchSettings
from .history import History, Step, is_stagnation


class Journal:
    """Turns steps into `history`. A solver with several stages names the one at work in `stage`."""

    def __init__(self, settings: SearchSettings) -> None:
        self.settings = settings
        self.history = History()
        self.stage = "newton"

    def begin(self) -> None:
        self.history = History()
        self.stage = "newton"

    def record(
        self,
        snes: PETSc.SNES,
        previous_residual: float,
        residual: float,
        krylov_steps: int,
        step_length: float = 1.0,
        reductions: int = 0,
        merit: float = math.nan,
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
        )
        self.history.append(step)
