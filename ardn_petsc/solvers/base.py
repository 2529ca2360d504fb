"""What our SNES types of type python share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Any, Generic, TypeVar

from petsc4py import PETSc

from .. import unused_options
from .._capi import snes as c_snes
from .._capi.callbacks import new_error
from .._capi.host import reports_errors
from .._capi.ksp import ERR_NOT_CONVERGED
from .._capi.linesearch import LineSearch
from .._capi.locks import unlock
from ..diagnostics.history.journal import Journal
from ..diagnostics.history.steps import History
from ..errors import InputError
from ..host.traps import without_traps
from ..limits.declaration import declared_for
from ..linesearch.install import TYPE_NAME, register_type, search_of
from ..linesearch.settings import SearchSettings
from ..options import Table, show
from .iteration import Finished, Iteration

Settings = TypeVar("Settings", bound=Table)


class PythonSolver(ABC, Generic[Settings]):
    """The context of a SNES of type python. PETSc calls the methods with camel-case names.

    Attributes
    ----------
    settings
        The options in force.
    history : History
        The steps of the latest solve.
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name in ("create", "setFromOptions", "setUp", "view", "solve"):
            setattr(cls, name, reports_errors(getattr(cls, name)))

    def __init__(self, defaults: Settings, keywords: dict[str, Any]) -> None:
        register_type()
        self.settings = defaults.with_keywords(keywords)
        self.history = History()
        self._journal = Journal()
        self._search_options: dict[str, Any] = {}

    def create(self, snes: PETSc.SNES) -> None:
        c_snes.note_python_type(snes, exists=True)
        line_search = LineSearch.of(snes)
        if not line_search.type():
            line_search.set_type(TYPE_NAME)

    def destroy(self, snes: PETSc.SNES) -> None:
        c_snes.note_python_type(snes, exists=False)

    def setFromOptions(self, snes: PETSc.SNES) -> None:
        prefix = snes.getOptionsPrefix() or ""
        self.settings = self.settings.with_database(prefix)
        self.settings.print_help(prefix, snes.comm)
        values = SearchSettings.in_database(prefix)
        # PETSc's own options, such as the damping, are meant for the SNES's line search alone.
        ours = [row.keyword for row in SearchSettings.options() if "ardn" in row.name]
        self._search_options.update({key: values[key] for key in ours if key in values})
        self._journal.configure(snes.comm, prefix, SearchSettings(**self._search_options))

    def setUp(self, snes: PETSc.SNES) -> None:
        self._refuse_unsupported(snes)
        c_snes.set_up_matrices(snes)

    def view(self, snes: PETSc.SNES, viewer: PETSc.Viewer) -> None:
        if viewer.getType() != PETSc.Viewer.Type.ASCII:
            return
        options = self.settings.options()
        values = ", ".join(
            f"{o.keyword}={show(getattr(self.settings, o.keyword))}" for o in options
        )
        lines = [values, *self.describe_solve()]
        declared = declared_for(snes, SearchSettings(**self._search_options))
        if declared and search_of(snes) is None:  # ours shows them itself
            lines.append(str(declared))
        for line in lines:
            viewer.printfASCII(f"  {line}\n".replace("%", " percent"))

    def solve(self, snes: PETSc.SNES, b: PETSc.Vec | None, x: PETSc.Vec) -> None:
        unused_options.note_run()
        self._refuse_unsupported(snes)  # bounds may come after the set-up
        options = self._search_options
        try:
            with without_traps(), Iteration(snes, x, self._journal, options) as iteration:
                self.history = iteration.journal.history
                with suppress(Finished):
                    self._solve(iteration)
                # Here, unlike in PETSc's own hook, an exception can be raised as itself.
                if iteration.search is None:
                    self._journal.end(snes, weights=None)
                else:
                    iteration.search.end_solve(snes, is_early=True)
        except BaseException:
            unlock(x)
            raise
        has_failed = snes.getConvergedReason() < 0 and iteration.has_failed_linear_solve
        if has_failed and iteration.ksp.getErrorIfNotConverged():
            raise new_error(ERR_NOT_CONVERGED, "KSPSolve() has not converged, nor has SNESSolve()")

    def _refuse_unsupported(self, snes: PETSc.SNES) -> None:
        if snes.hasNPC():
            raise InputError(
                f"{type(self).__name__} takes no nonlinear preconditioner; "
                "use -snes_linesearch_type ardn within newtonls"
            )
        self._prepare(snes)

    @abstractmethod
    def _prepare(self, snes: PETSc.SNES) -> None:
        """See to the SNES's bounds, if it has any."""

    @abstractmethod
    def _solve(self, iteration: Iteration) -> None:
        """Iterate until `Finished` is raised."""

    @abstractmethod
    def describe_solve(self) -> list[str]:
        """What ``-snes_view`` says of the latest solve."""


def say(snes: PETSc.SNES, message: str) -> None:
    """Print a line at the depth of the SNES's own monitors."""
    viewer, depth = PETSc.Viewer.STDOUT(snes.comm), snes.getTabLevel() + 1
    viewer.addASCIITab(depth)
    viewer.printfASCII(message + "\n")
    viewer.subtractASCIITab(depth)
