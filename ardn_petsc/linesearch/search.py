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
from .default import DefaultSearch
from .forcing import ForcingTerm
from .line import Line, OutOfEvaluations
from .merit import final_merit
from .objective import search_on_objective
from .outcome import Outcome
from .overrides import Overrides
from .paper import search_as_printed
from .past import Past
from .settings import PAPER_MAX_IT, SearchSettings
from .workspace import Workspace

_LOOSE_BELOW = 0.3  # the step length after which the next step is likely to be cut too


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
        self._default: DefaultSearch | None = None
        self._overrides = Overrides()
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
        has_rtol = PETSc.Options(snes.getOptionsPrefix()).hasName("ksp_rtol")
        self._overrides.has_own_rtol |= has_rtol or settings.forcing
        handle.set_limits(values.get("minlambda"), values.get("max_it"))
        if "damping" in values:
            handle.set_damping(values["damping"])

    def begin_solve(self) -> None:
        """Start a new history. The first step of a solve does so, if its solver has not."""
        self.journal.begin()
        self._past, self._default = Past(), None
        self._in_solve, self._has_stepped = True, False

    def join_solve(
        self, handle: LineSearch, values: Mapping[str, Any], journal: Journal, first_fnorm: float
    ) -> None:
        """Take part in a solve whose record, and whose KSP's tolerance, another keeps."""
        self.settings = dataclasses.replace(self.settings, **{**values, "forcing": False})
        handle.set_limits(max_it=PAPER_MAX_IT if self.settings.paper else self.settings.max_it)
        self.journal, self._past, self._in_solve = journal, Past(first_fnorm), True
        self._overrides.has_own_rtol = True

    def restart(self) -> None:
        """Have the next step begin from the initial weights, within the same solve."""
        self._past, self._default = Past(self._past.first_fnorm), None

    @property
    def is_away(self) -> bool:
        """Whether the iterate is a provisional one, worse than the best so far."""
        return self._default is not None and self._default.watch.is_away

    def end_solve(self, snes: PETSc.SNES) -> None:
        if not self._in_solve:
            self.begin_solve()
        self._in_solve = False
        self._overrides.lift(snes)
        reason = snes.getConvergedReason()
        if self.is_away and (reason < 0 or reason == PETSc.SNES.ConvergedReason.CONVERGED_ITS):
            assert self._work is not None
            outcomes.return_to_best(snes, self._work)
        self.journal.end(snes, self._work.weights if self._work and self._has_stepped else None)

    def apply(self, handle: LineSearch, owner: Container) -> None:
        """Take one step: the callback of the shell line search. `owner` keeps our vectors."""
        line = self._open_line(handle, owner)
        self._forcing.note_step(line.snes, line.fnorm)
        try:
            outcome = outcomes.settle(line, self._search(line), self.settings.contraction)
        except OutOfEvaluations:
            outcomes.run_out(line)
            return
        (trial, reductions, forced), past = outcome, self._past
        past.first_fnorm = past.first_fnorm or line.fnorm
        past.fnorm, past.reductions, past.was_rough = line.fnorm, reductions, line.is_rough
        is_cut = trial is not None and reductions > 0 and not forced and not line.is_tiny
        past.cut_length, past.cut_ynorm = trial.length if trial and is_cut else 0.0, line.ynorm
        if trial is None:
            outcomes.stay(line)
            return
        merit = final_merit(line, trial)
        # That nothing passes is how rounding shows in the paper's search.
        outcomes.accept(line, trial, forced, may_be_rounding=forced and self.settings.paper)
        self.journal.record(
            line.snes,
            line.fnorm,
            trial.fnorm,
            line.krylov_steps,
            trial.length,
            reductions,
            merit,
            line.extra_solves,
        )
        self.journal.diagnose_if_stuck(line.snes, line.work.weights)
        if (default := self._default) is not None:
            if default.can_outlive_failure(line, is_cut):
                self._overrides.tolerate_failure(line)
            may_loosen = self.settings.reuse is not False and not default.fallback.has_turn
            if may_loosen and trial.length < _LOOSE_BELOW:
                self._overrides.loosen(line)

    def _open_line(self, handle: LineSearch, owner: Container) -> Line:
        snes, vectors = handle.snes(), handle.vectors()
        self._overrides.lift(snes)
        if snes.getType() == "vinewtonrsls":
            c_snes.leave_reduced_space(snes)
        # A solve that an exception ended was never closed, so the iteration number counts too.
        if not self._in_solve or (self._has_stepped and snes.getIterationNumber() == 0):
            self.begin_solve()
        self._has_stepped = True
        if self._work is None or not self._work.fits(vectors[-1]):
            self._work = Workspace(vectors[-1], owner)
            self.restart()
            weights_view.check_vector(self._work.weights, self.settings.view_weights or "")
        if self._past.fnorm == 0:
            self._past.weight = self.settings.initial_weight
            self._work.weights.set(self._past.weight)
        limit, observer = self.settings.maxlambda, self.journal.note_full_step
        return Line(handle, snes, vectors, self._work, self._past, limit, observer)

    def _search(self, line: Line) -> Outcome:
        settings = self.settings
        if settings.paper:
            minlambda = line.minlambda if "minlambda" in self._given else 0.0
            return search_as_printed(line, settings, minlambda)
        if c_snes.has_objective(line.snes):
            return search_on_objective(line, settings)
        self._default = self._default or DefaultSearch(line.fnorm)
        return self._default.step(line, settings)
