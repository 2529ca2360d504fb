"""The options of the line search."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from ..diagnostics.settings import DiagnosisSettings
from ..fields.kinds import FieldNames, Most, Range, Ranges
from ..limits.declaration import CHANGES
from ..options import Choice, Flag, Number, option

_POSITIVE = Number("(0, inf)")
_FRACTION = Number("(0, 1)")
PAPER_MAX_IT = 24


@dataclass(frozen=True)
class SearchSettings(DiagnosisSettings):
    """The keyword arguments of `attach`, and the options ``-snes_linesearch_ardn_*``."""

    title = "SNESLineSearch ARDN"

    rule: str = option(
        "full",
        Choice(("full", "simple1", "simple2", "none")),
        "Update of the weights: (3.4), (3.10), (3.11), or no update",
    )
    paper: bool = option(False, Flag(), "Run the paper's Algorithm 2, without our safeguards")
    decay: float = option(0.99, _FRACTION, "Share of its weight that an equation keeps, delta")
    learning_rate: float = option(0.24, _POSITIVE, "Size of the weights' increments, alpha*")
    sigma1: float = option(0.3, _POSITIVE, "Width of the Gaussian that sets the decay")
    sigma2: float = option(0.25, _POSITIVE, "Width of the Gaussian that recognises stagnation")
    initial_weight: float = option(1.0, _POSITIVE, "Every weight at the start of a solve")
    contraction: float = option(0.5, _FRACTION, "Factor by which a step is reduced, rho")
    max_it: int = option(
        6,
        Number("[0, 10000]", whole=True),
        f"g_max, {PAPER_MAX_IT} for the paper's algorithm; if given, the most reductions of a step",
        "snes_linesearch_max_it",
    )
    alpha: float = option(
        1e-4, Number("[0, 1)"), "Sufficient decrease that is asked for", "snes_linesearch_alpha"
    )
    damping: float = option(1.0, _POSITIVE, "First step length tried", "snes_linesearch_damping")
    minlambda: float = option(
        1e-12, Number("[0, 1)"), "Step length at which to give up", "snes_linesearch_minlambda"
    )
    maxlambda: float = option(
        float("inf"), Number("(0, inf]"), "Longest step length", "snes_linesearch_maxlambda"
    )
    keeplambda: bool = option(
        False, Flag(), "Begin each search near the last length", "snes_linesearch_keeplambda"
    )

    positive: tuple[str, ...] | None = option(None, FieldNames(), "Fields that stay positive")
    max_change: tuple[Most, ...] | None = option(
        None, CHANGES, "The most that one step may change an unknown"
    )
    within: tuple[Range, ...] | None = option(None, Ranges(), "Ranges within which fields stay")
    stateful: bool | None = option(
        None,
        Flag(),
        "Whether the residual keeps a history or rewrites its argument; unset, find out",
    )
    reuse: bool | None = option(
        None, Flag(), "Improve each step by more solves with its Jacobian; unset, after trouble"
    )
    full_step: bool = option(True, Flag(), "Take a full step whose plain norm passes, as bt does")
    row_scaling: bool = option(True, Flag(), "Balance the equations by the Jacobian's rows too")
    correction_test: bool = option(
        True, Flag(), "Bend a cut step along Newton's path, by one more solve"
    )
    escape: bool = option(
        True, Flag(), "When the search stagnates, try a relaxed step (the watchdog)"
    )
    fallback: bool = option(True, Flag(), "No effect; accepted for programs that set it")
    refinement: bool = option(True, Flag(), "Move a cut step up to a kink, as at a contact")
    extension: bool = option(False, Flag(), "Go beyond the full step where Newton's method creeps")
    skipping: bool = option(True, Flag(), "Skip lengths when cutting, going by the step before")

    forcing: bool = option(False, Flag(), "Set the KSP's tolerance by the forcing term (2.5)")
    eta0: float = option(0.25, _FRACTION, "Forcing term while the residual norm is at least beta")
    beta: float = option(float("inf"), Number("[0, inf]"), "Residual norm below which (2.5) adapts")
    eta_max: float = option(0.9, _FRACTION, "Cap on the forcing term")

    @cached_property
    def is_simple(self) -> bool:
        """Whether a full step is of the length `damping`, and lets the weights only decay."""
        return self.rule != "simple1" and not self.keeplambda and self.maxlambda == float("inf")

    @cached_property
    def acts_at_once(self) -> bool:
        """Whether the user has asked for other steps than Newton's, trouble or none."""
        return bool(self.paper or self.reuse or self.extension or not self.full_step)


def g_max_of(is_paper: bool) -> int:
    """Return the default of `max_it`, which depends on the algorithm."""
    return PAPER_MAX_IT if is_paper else SearchSettings.max_it
