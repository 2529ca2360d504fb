"""The record of a solve, step by step."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Step:
    """One nonlinear step. The fields are columns of the history's CSV file too.

    Attributes
    ----------
    step : int
        The SNES's iteration number after the step.
    stage : str
        ``newton``; the method at work in RobustNewton, or ``accelerate``; or ``training``,
        ``subspace`` or ``global`` in PINL.
    previous_residual : float
        The norm of F before the step.
    residual : float
        The norm of F after it.
    merit : float
        Half the square of the weighted norm after it, with that step's weights and any row
        scaling. NaN if our search did not take the step.
    step_length : float
        The share of Newton's step that was taken; 1 without a line search.
    reductions : int
        How often our search reduced that length.
    krylov_steps : int
        The iterations of the step's linear solves.
    stagnated : bool
        Whether the norm changed by no more than ``stagnation_threshold`` times itself, which is
        the paper's test (5.1). It is only reported: our solvers judge progress in other ways.
    extra_solves : int
        The step's linear solves besides that of the Newton equation, with those of the error test.
    """

    step: int
    stage: str
    previous_residual: float
    residual: float
    merit: float
    step_length: float
    reductions: int
    krylov_steps: int
    stagnated: bool
    extra_solves: int = 0


def is_stagnation(previous_residual: float, residual: float, threshold: float) -> bool:
    """The paper's test (5.1)."""
    return abs(residual - previous_residual) <= threshold * residual


class History(list[Step]):
    """The list of the latest solve's steps. A search that fails adds none."""

    @property
    def stagnations(self) -> int:
        """How many steps have stagnated: the paper's N_sta."""
        return sum(step.stagnated for step in self)

    @property
    def residuals(self) -> list[float]:
        """The norm of the residual at the start, and after each step."""
        return [step.previous_residual for step in self[:1]] + [step.residual for step in self]
