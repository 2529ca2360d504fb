"""The state of one ARDN line search, and the course of one of its steps."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Mapping
from typing import Any

from petsc4py import PETSc

from .._capi import snes as c_snes
from .._capi.linesearch import LineSearch
from .._capi.objects import Container
from ..diagnostics import weights_view
from ..diagnostics.history import History
from ..diagnostics.journal import Journal
from . import outcome as outcomes
from .forcing import ForcingTerm
from .line import Line, OutOfEvaluations, Past, Trial
from .objective import search_on_objective
from .outcome import Outcome
from .paper import search_as_printed
from .safeguarded import search_with_safeguards
from .settings import PAPER_MAX_IT, SearchSettings
from .workspace import Workspace


class ARDNSearch:
    """The line search of one SNES; `attach` creates it.

    Attributes
    ----------
    settings : SearchSettings
        The options in force.
    """

    def __init__(self) -> None:
        self.settings = SearchSettings()
        self.journal = Journal()
        self._given: set[str] = set()
        self._forcing = ForcingTerm()
        self._work: Workspace | None = None
        self._past = Past()
        self._in_solve = self._has_stepped = False

    @property
    def weights(self) -> PETSc.Vec | None:
        """The weights of the latest step, laid out as the residual is; None before any step."""
        return None if self._work is None else copy.copy(self._work.weights)

    @property
    def history(self) -> History:
        """The steps of the latest solve."""
        return self.journal.history

    def configure(self, handle: LineSearch, values: Mapping[str, Any]) -> None:
        """Adopt checked option values. Those that PETSc's own object keeps are passed on to it."""
        self._given.update(values)
        if "paper" in values and "max_it" not in self._given:
            values = {
                **values,
                "max_it": PAPER_MAX_IT if values["paper"] else SearchSettings.max_it,
            }
        settings, snes = dataclasses.replace(self.settings, **values), handle.snes()
        self.journal.configure(snes.comm, handle.prefix(), settings)
        self._forcing.configure(snes, settings)
        self.settings = settings
        handle.set_limits(values.get("minlambda"), values.get("max_it"))
        if "damping" in values:
            handle.set_damping(values["damping"])

    def begin_solve(self) -> None:
        """Start a new history. The first step of a solve does so, if its solver has not."""
        self.journal.begin()
        self._past = Past()
        self._in_solve, self._has_stepped = True, False

    def join_solve(
        self, handle: LineSearch, values: Mapping[str, Any], journal: Journal, first_fnorm: float
    ) -> None:
        """Take part in a solve whose record, and whose KSP's tolerance, another keeps."""
        self.settings = dataclasses.replace(self.settings, **{**values, "forcing": False})
        handle.set_limits(max_it=PAPER_MAX_IT if self.settings.paper else self.settings.max_it)
        self.journal, self._past, self._in_solve = journal, Past(first_fnorm), True

    def restart(self) -> None:
        """Have the next step begin from the initial weights, within the same solve."""
        self._past = Past(first_fnorm=self._past.first_fnorm)

    def end_solve(self, snes: PETSc.SNES) -> None:
        if not self._in_solve:
            self.begin_solve()
        self._in_solve = False
        self.journal.end(snes, self.weights if self._has_stepped else None)

    def apply(self, handle: LineSearch, owner: Container) -> None:
        """Take one step: the callback of the shell line search. `owner` keeps our vectors."""
        snes = handle.snes()
        # A solve that an exception ended was never closed, so the iteration number counts too.
        if not self._in_solve or (self._has_stepped and snes.getIterationNumber() == 0):
            self.begin_solve()
        self._has_stepped = True
        template = handle.vectors()[-1]
        if self._work is None or not self._work.fits(template):
            self._work = Workspace(template, owner)
            self.restart()
            weights_view.check_vector(self._work.weights, self.settings.view_weights or "")
        if self._past.fnorm == 0:
            self._work.weights.set(self.settings.initial_weight)

        line = Line(
            handle,
            snes,
            self._work,
            self._past,
            self.settings.maxlambda,
            self.journal.note_full_step,
        )
        self._forcing.note_step(snes, line.fnorm)
        try:
            outcome = outcomes.settle(line, self._search(line), self.settings.contraction)
        except OutOfEvaluations:
            outcomes.run_out(line)
            return
        past = self._past
        past.first_fnorm = past.first_fnorm or line.fnorm
        past.fnorm, past.reductions = line.fnorm, outcome.reductions
        past.any_forced |= outcome.forced
        if outcome.trial is None:
            outcomes.stay(line)
        else:
            outcomes.accept(line, outcome.trial, outcome.forced)
            self._record(line, outcome.trial, outcome.reductions)
            self.journal.diagnose_if_stuck(snes, self._work.weights)

    def _search(self, line: Line) -> Outcome:
        if self.settings.paper:
            minlambda = line.minlambda if "minlambda" in self._given else 0.0
            return search_as_printed(line, self.settings, minlambda)
        if c_snes.has_objective(line.snes):
            return search_on_objective(line, self.settings)
        return search_with_safeguards(line, self.settings)

    def _record(self, line: Line, trial: Trial, reductions: int) -> None:
        weighted = trial.weighted * line.unit
        self.journal.record(
            line.snes,
            line.fnorm,
            trial.fnorm,
            line.snes.getKSP().getIterationNumber(),
            trial.length,
            reductions,
            merit=0.5 * weighted * weighted,
        )
