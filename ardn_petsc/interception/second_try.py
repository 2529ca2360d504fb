"""RobustNewton, at work on a SNES that keeps the program's own type and line search."""

from __future__ import annotations

from petsc4py import PETSc

from .._capi import database
from .._capi import snes as c_snes
from .._capi.linesearch import LineSearch
from .._capi.linesearch import Reason as SearchReason
from .._capi.locks import lift_locks
from .._capi.settings import temporarily
from ..diagnostics.history.journal import Journal
from ..engine.side_effects import SideEffect
from ..engine.solve import MOST_STEPS, Reason, Solve
from ..errors import InputError
from ..linesearch.install import TYPE_NAME, search_of
from ..linesearch.search import ARDNSearch
from ..linesearch.settings import SearchSettings
from ..reductions import exception_anywhere
from ..solvers.robust.budget import ample
from ..solvers.robust.catalogue import DEFAULT_ORDER
from ..solvers.robust.solver import RobustNewton
from .early_states import EarlyStates
from .ending import Ending
from .exemptions import robust_newton_of


class SecondTry(RobustNewton):
    """The solver of one rescue. It begins with our search, since the program's has had its turn.

    `options` are those of the SNES for our solvers, without its prefix.
    """

    is_second_try = has_rescue = True
    diagnosis = ""  # of its failure, unless an option has had that printed
    has_found_memory = _has_failed_linear_solve = False

    def __init__(self, snes: PETSc.SNES, options: dict[str, str]) -> None:
        super().__init__()
        if (own := robust_newton_of(snes)) is not None:
            self.settings = own.settings
        with database.only(snes.getOptionsPrefix() or "", options):
            self.setFromOptions(snes)
        self._own_search = search_of(snes) if snes.getType().endswith(("ls", "python")) else None

    @property
    def search_settings(self) -> SearchSettings:
        """The settings of the search that it uses, with the limits."""
        return self._own_search.settings if self._own_search else self._search_settings

    @property
    def winner(self) -> str:
        """The name of the stage that ended the solve, where Newton's method has our search."""
        return TYPE_NAME if self.method == "newton" else self.method

    def take_over(self, snes: PETSc.SNES, early: EarlyStates, ending: Ending) -> str:
        """Solve from the start of the solve that has ended. Return why that has failed, if so."""
        self.has_found_memory = bool(self.search_settings.stateful)
        raised = ""
        if not self.has_found_memory:
            ending.has_been_left = True
            try:
                raised = exception_anywhere(
                    lambda: self._run(snes, early, ending), snes.comm, passes=InputError
                )
            finally:
                lift_locks(snes.getSolution())
        if raised:
            return f"RobustNewton met {raised}"
        if self.has_found_memory:
            return f"its residual {SideEffect.MEMORY.value}, and that memory rules out a second try"
        if snes.getConvergedReason() < 0:
            return f"RobustNewton ended with {Ending(snes).words}"
        return ""

    def _run(self, snes: PETSc.SNES, early: EarlyStates, ending: Ending) -> None:
        with c_snes.taken_over(snes):
            ending.go_to(early.start())
        if self.search_settings.stateful is None and early.have_changed():
            self.has_found_memory = True
            return
        ending.clear()
        try:
            with c_snes.taken_over(snes), temporarily(*ample(snes)):
                c_snes.set_reason(snes, Reason.ITERATING)
                snes.setIterationNumber(0)
                LineSearch.of(snes).set_reason(SearchReason.SUCCEEDED)
                self.solve(snes, None, snes.getSolution())
                is_due = not (self.search_settings.diagnose or self.has_found_memory)
                if is_due and snes.getConvergedReason() < 0 and ending.reason < 0:
                    self.diagnosis = str(self._latest.diagnose(snes, None))
        finally:
            ending.free_sizes()

    def shortcut(self, snes: PETSc.SNES) -> dict[str, str]:
        """Return the options that would have the program use the `winner` at once."""
        options = {"snes_linesearch_type": TYPE_NAME}
        is_search = (
            snes.getType() in ("newtonls", "vinewtonrsls") and not self._has_failed_linear_solve
        )
        if not (self.winner == TYPE_NAME and is_search):
            options = {
                "snes_type": "python",
                "snes_python_type": "ardn_petsc.RobustNewton",
                **options,
            }
            if self.winner in DEFAULT_ORDER and self.winner != TYPE_NAME:
                options["snes_robust_stages"] = self.winner
        return options | ({"snes_max_it": str(MOST_STEPS)} if snes.max_it < MOST_STEPS else {})

    def _iterate(self, solve: Solve, journal: Journal, search: ARDNSearch | None) -> None:
        if c_snes.lags(solve.snes):  # the lagged matrices are those of the failure
            solve.follows_newtonls = False
        try:
            super()._iterate(solve, journal, search)
        finally:
            self.has_found_memory = SideEffect.MEMORY in solve.side_effects
            self._has_failed_linear_solve = solve.has_failed_linear_solve
