"""What our SNES types of type python share."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar

from petsc4py import PETSc

from .. import unused_options
from .._capi import bounds as c_bounds
from .._capi import snes as c_snes
from .._capi.host import reports_errors
from .._capi.linesearch import LineSearch
from .._capi.locks import unlock
from .._capi.trap_switch import without_traps
from ..diagnostics.history.journal import Journal
from ..diagnostics.history.steps import History
from ..engine.solve import Solve
from ..engine.workspace import Workspace
from ..errors import InputError
from ..fields.lookup import name_fields
from ..limits.declaration import declared_for
from ..linesearch.install import TYPE_NAME, register_type, search_in
from ..linesearch.search import ARDNSearch
from ..linesearch.settings import SearchSettings
from ..options import Table, show
from ..tolerances import read_options
from .loop import open_solve, raise_for_linear_solve, run_to_end

Settings = TypeVar("Settings", bound=Table)


class PythonSolver(ABC, Generic[Settings]):
    """The context of a SNES of type python. PETSc calls the methods with camel-case names.

    `settings` has the options in force.
    """

    is_second_try = False  # of a rescue, which answers for the failure itself

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name in ("create", "setFromOptions", "setUp", "view", "solve"):
            setattr(cls, name, reports_errors(getattr(cls, name)))

    def __init__(self, defaults: Settings, keywords: dict[str, Any]) -> None:
        register_type()
        self.settings = defaults.with_keywords(keywords)
        self._journal = self._latest = Journal()  # the latest may be that of the SNES's search
        self._search_settings = SearchSettings()  # for any search but the SNES's own
        self._work: Workspace | None = None

    @property
    def history(self) -> History:
        """The steps of the latest solve."""
        return self._latest.history

    def search_settings_of(self, snes: PETSc.SNES) -> SearchSettings:
        """Return the settings of the SNES's search if that is ours, or else of our stages'."""
        search = search_in(LineSearch.of(snes))
        return search.settings if search else self._search_settings

    def create(self, snes: PETSc.SNES) -> None:
        """Take charge of `snes`, and give it our line search unless it has one."""
        c_snes.note_python_type(snes, exists=True)
        line_search = LineSearch.of(snes)
        if not line_search.type():
            line_search.set_type(TYPE_NAME)

    def destroy(self, snes: PETSc.SNES) -> None:
        """Let go of `snes`."""
        self._work = None
        c_snes.note_python_type(snes, exists=False)

    def setFromOptions(self, snes: PETSc.SNES) -> None:
        """Read the options of the solver, and those of our search."""
        prefix = snes.getOptionsPrefix() or ""
        self.settings = self.settings.with_database(prefix)
        self.settings.print_help(prefix, snes.comm)
        values = SearchSettings.in_database(prefix)
        # PETSc's own options, such as the damping, are meant for the SNES's line search alone.
        ours = [row.keyword for row in SearchSettings.options() if "ardn" in row.name]
        values = {key: values[key] for key in ours if key in values}
        self._search_settings = dataclasses.replace(self._search_settings, **values)
        self._journal.configure(snes.comm, prefix, self._search_settings)
        name_fields(snes, self._search_settings.fields)
        read_options(snes)  # which may be the first call of ours in this program

    def setUp(self, snes: PETSc.SNES) -> None:
        """Refuse what the solver cannot serve, and make the matrices."""
        self._refuse_unsupported(snes)
        c_snes.set_up_matrices(snes)

    def view(self, snes: PETSc.SNES, viewer: PETSc.Viewer) -> None:
        """Print the settings, the latest solve and the limits."""
        if viewer.getType() != PETSc.Viewer.Type.ASCII:
            return
        options = self.settings.options()
        values = ", ".join(
            f"{o.keyword}={show(getattr(self.settings, o.keyword))}" for o in options
        )
        lines = [values, *self.describe_solve()]
        if declared := declared_for(snes, self.search_settings_of(snes)):
            lines.append(str(declared))
        for line in lines:
            viewer.printfASCII(f"  {line}\n".replace("%", " percent"))

    def solve(self, snes: PETSc.SNES, b: PETSc.Vec | None, x: PETSc.Vec) -> None:
        """Solve from `x`, and leave the best iterate there if that fails."""
        if not self.is_second_try:
            unused_options.note_run()
            self._refuse_unsupported(snes, is_set_up=True)  # bounds may have come since
        self._work = work = Workspace.of(snes, x, self._work)
        try:
            without_traps(self._solve)(snes, x, work)
        except BaseException:
            unlock(x)
            raise
        finally:
            work.release()

    def _solve(self, snes: PETSc.SNES, x: PETSc.Vec, work: Workspace) -> None:
        search = search_in(handle := LineSearch.of(snes))
        settings = search.settings if search else self._search_settings
        solve = open_solve(snes, x, handle, work, settings)
        self._latest = journal = search.journal if search else self._journal
        journal.begin()
        solve.is_rescue = self.is_second_try
        run_to_end(solve, lambda: self._iterate(solve, journal, search))
        # Here, unlike in PETSc's own hook, an exception can be raised as itself.
        search.report(snes, snes.getIterationNumber() > 0) if search else journal.end(snes, None)
        if not self.is_second_try:
            raise_for_linear_solve(solve)

    def _refuse_unsupported(self, snes: PETSc.SNES, is_set_up: bool = False) -> None:
        if snes.hasNPC():
            raise InputError(
                f"{type(self).__name__} takes no nonlinear preconditioner; "
                "use -snes_linesearch_type ardn within newtonls"
            )
        if c_bounds.are_given(snes, asks_dm=not is_set_up):
            self._take_bounds(snes)

    @abstractmethod
    def _take_bounds(self, snes: PETSc.SNES) -> None:
        """See to the bounds that the SNES has."""

    @abstractmethod
    def _iterate(self, solve: Solve, journal: Journal, search: ARDNSearch | None) -> None:
        """Iterate until `Finished` or `Stuck` is raised. `search` is the SNES's, if it is ours."""

    @abstractmethod
    def describe_solve(self) -> list[str]:
        """What ``-snes_view`` says of the latest solve."""
