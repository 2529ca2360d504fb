"""The state of one ARDN line search, and the course of one of its steps."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from petsc4py import PETSc

from .._capi.linesearch import LineSearch
from ..diagnostics.history import History, Step, is_stagnation
from ..solvers.forcing import ForcingTerm
from . import outcome as outcomes
from .line import Line, OutOfEvaluations
from .outcome import Outcome
from .paper import search_as_printed
from .settings import SearchSettings
from .weights import UNDERFLOW, weight_update
from .workspace import Workspace

_WEIGHTS_EVENT = PETSc.Log.Event("ARDNWeights")


class ARDNSearch:
    """The line search of one SNES; `attach` creates it.

    Attributes
    ----------
    settings : SearchSettings
        The options in force.
    history : History
        The steps of the latest solve.
    """

    def __init__(self) -> None:
        self.settings = SearchSettings()
        self.history = History()
        self._given: set[str] = set()
        self._forcing = ForcingTerm()
        self._work: Workspace | None = None
        self._previous: tuple[float, int] | None = None  # ||F|| before the last step, and its g

    @property
    def weights(self) -> PETSc.Vec | None:
        """The weights of the latest step, laid out as the residual is; None before any step."""
        return None if self._work is None else self._work.weights

    def configure(self, handle: LineSearch, values: Mapping[str, Any]) -> None:
        """Adopt checked option values. Those that PETSc's own object keeps are passed on to it."""
        self.settings = dataclasses.replace(self.settings, **values)
        self._given.update(values)
        handle.set_limits(values.get("minlambda"), values.get("max_it"))
        if "damping" in values:
            handle.set_damping(values["damping"])
        self._forcing.configure(handle.snes(), self.settings)

    def restart(self) -> None:
        """Have the next step begin from the initial weights."""
        self._previous = None

    def apply(self, handle: LineSearch, owner: PETSc.Object) -> None:
        """Take one step: the callback of the shell line search. `owner` keeps our vectors."""
        snes = handle.snes()
        if snes.getIterationNumber() == 0:
            self.history = History()
            self.restart()
        template = handle.vectors()[-1]
        if self._work is None or not self._work.fits(template):
            self._work = Workspace(template, owner)
            self.restart()
        if self._previous is None:
            self._work.weights.set(self.settings.initial_weight)

        line = Line(handle, snes, self._work)
        with _WEIGHTS_EVENT:
            unit = self._update_weights(line)
        try:
            outcome = self._search(line)
        except OutOfEvaluations:
            outcomes.run_out(line)
            return
        self._previous = (line.fnorm, outcome.reductions)
        if outcome.trial is None:
            outcomes.stay(line)
            return
        outcomes.accept(line, outcome.trial, outcome.passed)
        self._record(line, outcome, unit)

    def _search(self, line: Line) -> Outcome:
        if line.ynorm == 0 or not math.isfinite(line.ynorm):
            return Outcome(None)
        minlambda = line.minlambda if "minlambda" in self._given else 0.0
        outcome = search_as_printed(line, self.settings, minlambda)
        return outcomes.post_check(line, outcome, self.settings.contraction)

    def _update_weights(self, line: Line) -> float:
        """Update the weights and the metric, and return the factor from the metric to them."""
        work, settings = line.work, self.settings
        bound = line.largest_weight
        if self._previous is not None and self._previous[0] > 0 and line.largest_residual > 0:
            ratio, reductions = line.fnorm / self._previous[0], self._previous[1]
            keep, gain, lift = weight_update(settings, ratio, reductions, line.max_reductions)
            bound = keep * bound + gain + lift
            if bound < UNDERFLOW:
                bound = settings.initial_weight
                work.weights.set(bound)
            elif gain or lift:
                line.f.copy(work.scratch)
                work.scratch.abs()
                work.scratch.scale(gain / line.largest_residual)
                work.scratch.shift(lift)
                line.zero_active_rows(work.scratch)
                work.weights.aypx(keep, work.scratch)
            else:
                work.weights.scale(keep)
        # A power of two brings the merit near 1 at any scale of residual, and rounds nothing.
        exponent = math.frexp(bound)[1] + math.frexp(line.largest_residual)[1]
        unit = math.ldexp(1.0, max(-1000, min(exponent, 1000)))
        work.metric.axpby(1 / unit, 0.0, work.weights)
        return unit

    def _record(self, line: Line, outcome: Outcome, unit: float) -> None:
        trial = outcome.trial
        assert trial is not None
        weighted = trial.weighted * unit
        kind = "full" if trial.length == line.first_length else "reduced"
        line.say(
            f"Using {kind} step: fnorm {line.fnorm:.12e} gnorm {trial.fnorm:.12e} "
            f"lambda={trial.length:e}"
        )
        self.history.append(
            Step(
                step=line.snes.getIterationNumber() + 1,
                stage="newton",
                previous_residual=line.fnorm,
                residual=trial.fnorm,
                merit=0.5 * weighted * weighted,
                step_length=trial.length,
                reductions=outcome.reductions,
                krylov_steps=line.snes.getKSP().getIterationNumber(),
                stagnated=is_stagnation(
                    line.fnorm, trial.fnorm, self.settings.stagnation_threshold
                ),
            )
        )
