"""Set options on a SNES as its solve begins, and so after all that the program has set."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from petsc4py import PETSc

from .._capi import database
from .._capi.library import Int, Pointer, call, get
from .._capi.linesearch import LineSearch
from .._capi.settings import Override, Setting, temporarily
from .._capi.snes_fields import snes_fields
from ..linesearch.install import TYPE_NAME
from . import summary
from .own_options import OwnOptions

_SEARCHING = ("newtonls", "vinewtonrsls", "vinewtonssls", "python")
_READ_IN_SOLVES = re.compile(r"(?!snes_)|snes_robust_lm_")  # by objects that a solve makes
_READ_AFTER_SOLVES = re.compile(r"snes_(view|converged_reason)")
_READ_IN_SET_UP = ("snes_mf", "npc_")


class Forcing:
    """The forced options of one SNES. PETSc reads them again if the program changes its solver."""

    def __init__(self, options: OwnOptions) -> None:
        self._options = options
        self._settings: object = None  # as we left them
        self._late: dict[str, str] = {}

    @contextmanager
    def applied(self, snes: PETSc.SNES) -> Iterator[None]:
        """Have the options hold for the solve within the block."""
        prefix = snes.getOptionsPrefix() or ""
        if is_due := self._settings != self._settings_of(snes):
            self._apply(snes, prefix)
            self._settings = self._settings_of(snes)
        if not self._late:
            yield
            return
        with database.overridden(prefix, self._late):
            try:
                yield
            finally:
                if is_due:
                    self._note_reading(prefix)

    def _apply(self, snes: PETSc.SNES, prefix: str) -> None:
        forced, fields, kind = self._options.forced, snes_fields(), snes.getType()
        self._late = {name: value for name, value in forced.items() if _READ_IN_SOLVES.match(name)}
        if not forced:
            return
        grids = get("SNESGetGridSequence", snes, Int)
        budget = {"snes_max_it": str(snes.max_it)} if self._options.has_budget else {}
        # The program's own options stay hidden, or they would undo what it has set in code since.
        with database.only(prefix, budget | self._options.to_apply):
            _change_type(snes, forced)
            with temporarily(*self._unconcerned_parts(snes, is_new=snes.getType() != kind)):
                snes.setFromOptions()
            self._note_reading(prefix)
        # SNESSolve has indented its output for each grid to come, and undoes that as it goes.
        for _ in range(get("SNESGetGridSequence", snes, Int) - grids):
            PETSc.Viewer.STDOUT(snes.comm).pushASCIITab()
        for name in filter(_READ_AFTER_SOLVES.match, forced):
            database.put(prefix + name, forced[name])
        if snes.getType() != kind or any(name.startswith(_READ_IN_SET_UP) for name in forced):
            fields.is_set_up.set(snes, False)
            with database.overridden(prefix, self._late):
                snes.setUp()

    def _unconcerned_parts(self, snes: PETSc.SNES, is_new: bool) -> list[Override]:
        """Hide the parts that have no forced option. Some would fall back to their defaults."""
        fields, kind, names = snes_fields(), snes.getType(), self._options.forced
        stems = f"snes_{kind}_", "fas_", "sub_"
        has_own = "newton" in kind or kind == "python" or any(n.startswith(stems) for n in names)
        is_concerned = {
            fields.uses_ksp: bool(self._late),
            fields.preconditioner: any(name.startswith("npc_") for name in names),
            fields.options_method: is_new or has_own,
        }
        hidden = (f for f, is_read in is_concerned.items() if f.get(snes) and not is_read)
        return [(snes, Setting(field.get, field.set), 0) for field in hidden]

    def _note_reading(self, prefix: str) -> None:
        for name, given in self._options.spelling.items():
            is_read = _READ_AFTER_SOLVES.match(name) or database.has_been_read(prefix + name)
            summary.note_forced(given, bool(is_read))

    def _settings_of(self, snes: PETSc.SNES) -> object:
        """Return what a program might change between solves without reading options."""
        kind = snes.getType()
        settings = [self._options.revision, kind, snes.getTolerances()]
        settings += [snes.getMaxFunctionEvaluations(), snes.getErrorIfNotConverged()]
        if kind in _SEARCHING:
            search = LineSearch.of(snes)
            settings += [search.type(), search.damping()]
        if self._late:
            ksp = snes.getKSP()
            settings += [ksp.getType(), ksp.getPC().getType(), ksp.getTolerances()]
        return settings


def _change_type(snes: PETSc.SNES, forced: Mapping[str, str]) -> None:
    """Give the SNES its forced type, but keep the line search, which has the program's checks."""
    old, new = snes.getType(), forced.get("snes_type")
    if not new or new == old:
        return
    if old not in _SEARCHING or new not in _SEARCHING:
        snes.setType(new)
        return
    search = LineSearch.of(snes)
    reference = search.as_object()
    snes.setType(new)
    call("SNESSetLineSearch", snes, Pointer(reference.handle))
    if old.startswith("vi"):
        search.forget_bounds()
    if forced.get("snes_python_type", "").startswith("ardn_petsc.") and search.type() == "bt":
        search.set_type(TYPE_NAME)  # the default of our solvers, as bt is that of newtonls
