"""Count what a solve does, whichever solver does it."""

from __future__ import annotations

import math

from petsc4py import PETSc

from ..._capi.linesearch import LineSearch
from ...diagnostics.history.steps import is_stagnation
from .solvers import uses_line_search


class Tally:
    """A SNES monitor whose totals run over all the grids of a sequence."""

    def __init__(self, threshold: float, progress: bool) -> None:
        self.residuals: list[tuple[int, float]] = []  # by the number of steps so far
        self.lengths: list[float] = []
        self.krylov_steps = 0
        self.evaluations = 0
        self.stagnations = 0
        self._threshold, self._progress = threshold, progress
        self._krylov_on_grid = self._evaluations_on_grid = 0

    @property
    def steps(self) -> int:
        """The number of Newton steps so far."""
        return len(self.lengths)

    def __call__(self, snes: PETSc.SNES, iteration: int, norm: float) -> None:
        if iteration == 0:
            self._krylov_on_grid = self._evaluations_on_grid = 0
            detail = f"{snes.getSolution().getSize()} unknowns"
        else:
            krylov_steps = self.catch_up(snes)
            self.stagnations += is_stagnation(self.residuals[-1][1], norm, self._threshold)
            self.lengths.append(
                LineSearch.of(snes).length() if uses_line_search(snes) else math.nan
            )
            detail = f"lambda {self.lengths[-1]:<9.3g} Krylov {krylov_steps}"
        self.residuals.append((self.steps, norm))
        if self._progress:
            PETSc.Sys.Print(f"step {iteration:3d}  residual {norm:.6e}  {detail}", comm=snes.comm)

    def catch_up(self, snes: PETSc.SNES) -> int:
        """Add the work done since the last call, and return its Krylov steps."""
        self.evaluations += snes.getFunctionEvaluations() - self._evaluations_on_grid
        self._evaluations_on_grid = snes.getFunctionEvaluations()
        new = snes.getLinearSolveIterations() - self._krylov_on_grid
        self._krylov_on_grid += new
        self.krylov_steps += new
        return new
