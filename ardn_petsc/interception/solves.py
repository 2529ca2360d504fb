"""Take part in SNESSolve: force options on it, test its error, and rescue it if it fails."""

from __future__ import annotations

import gc
from collections.abc import Mapping
from functools import cache
from typing import Any

from petsc4py import PETSc

from .._capi.library import wrap
from .._capi.objects import add_options_handler, note_on, set_note
from .._capi.snes import snes_callback
from .._capi.solve_hook import Status, call_at_set_type, passing_callback, replace_solve
from ..launcher.command import launch
from ..tolerances import read_options
from . import summary
from .error_watch import solve_to_tolerance
from .forcing import Forcing
from .own_options import OwnOptions
from .rescue import Rescuer

_NAME = "ardn_petsc.interceptor"


class _Process:
    """What has been asked for in this process, and whether a solve is under way."""

    def __init__(self) -> None:
        self.rescues = self.is_solving = self.follows_all = False
        self.forced: dict[str, str] = {}

    @property
    def is_asked(self) -> bool:
        """Whether there is anything to do."""
        return self.rescues or bool(self.forced)


_process = _Process()


def configure(rescue: bool | None, forced: Mapping[str, str] | None) -> None:
    """Change what is given. The launcher's own flags hold regardless."""
    was_asked = _process.is_asked
    if rescue is not None:
        _process.rescues = rescue or launch.rescue
    if forced is not None:
        _process.forced = {**forced, **launch.forced}
    summary.expect_solves(_process.rescues, _process.forced)
    if _process.is_asked and not was_asked:
        _register_constructors()
        # PETSc keeps no list of its objects, but Python knows those that the program has made.
        for each in gc.get_objects():
            if issubclass(type(each), PETSc.SNES) and each and each.getType():
                _intercept(each)


def take_part(snes: PETSc.SNES) -> None:
    """Take part in the solves of this SNES, whichever type it has or gets, for the error test."""
    if note_on(snes, _NAME) is None:
        _register_constructors()
        _keep_interceptor(snes)
    note_on(snes, _NAME)[0].tests_error = True
    if snes.getType():
        _intercept(snes)


def take_part_in_all() -> None:
    """Have each new SNES show us its options, where PETSc's checker of options cannot."""
    _process.follows_all = True
    _register_constructors()


@cache
def _register_constructors() -> list[Any]:
    """Have each SNES intercepted as it gets its type. The cache keeps the constructors alive."""
    return call_at_set_type(_intercept)


def _intercept(snes: PETSc.SNES) -> None:
    if (kept := note_on(snes, _NAME)) is None:
        if not (_process.is_asked or _process.follows_all):
            return
        kept = _keep_interceptor(snes)
    interceptor, callback = kept
    interceptor.own_solve = replace_solve(snes, callback) or interceptor.own_solve


def _keep_interceptor(snes: PETSc.SNES) -> tuple[_Interceptor, Any]:
    interceptor = _Interceptor()
    set_note(snes, _NAME, kept := (interceptor, passing_callback(interceptor.solve)))
    add_options_handler(snes, _note_options)
    return kept


@snes_callback
def _note_options(snes: PETSc.SNES) -> None:
    note_on(snes, _NAME)[0].options.note(snes)
    read_options(snes)


class _Interceptor:
    """The stand-in for the solve of one SNES's type. It holds no reference to the SNES."""

    def __init__(self) -> None:
        self.own_solve: Any = None
        self.tests_error = False
        self.options = OwnOptions()
        self._forcing, self._rescuer = Forcing(self.options), Rescuer(self.options)

    def solve(self, address: int) -> None:
        """Solve, as the type's own method would unless this is an outermost solve."""
        if _process.is_solving or not _process.is_asked:
            status = self._solve_once(address)
        else:
            _process.is_solving = True
            try:
                status = self._solve_outermost(wrap("SNES", address))
            finally:
                _process.is_solving = False
        if status:
            raise Status(status)

    def _solve_outermost(self, snes: PETSc.SNES) -> int:
        self.options.prepare(snes, _process.forced)
        if not _process.forced:
            return self._rescuer.solve(snes, self._solve_once)
        with self._forcing.applied(snes):  # which may change the type, and so `own_solve`
            if _process.rescues:
                return self._rescuer.solve(snes, self._solve_once)
            return self._solve_once(snes.handle)

    def _solve_once(self, address: int) -> int:
        if self.tests_error:
            return solve_to_tolerance(wrap("SNES", address), self.own_solve)
        return self.own_solve(address)
