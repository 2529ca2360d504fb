"""Go on with a solve that one of PETSc's Newton solvers has ended, until the error test agrees."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
from petsc4py import PETSc

from .._capi import bounds as c_bounds
from .._capi import snes as c_snes
from .._capi.linesearch import LineSearch
from .._capi.linesearch import Reason as SearchReason
from .._capi.locks import unlock
from ..diagnostics.history.journal import Journal
from ..engine.error_test import STALLS, ErrorTest
from ..engine.solve import Reason, Solve
from ..engine.workspace import Workspace
from ..limits.rows import limits_of
from ..linesearch.install import search_of
from ..linesearch.settings import SearchSettings
from ..solvers import loop
from ..solvers.newton import Newton
from ..tolerances import tolerances_of
from .ending import Ending

_BY_NORM = (Reason.ITERATING, Reason.CONVERGED_FNORM_ABS, Reason.CONVERGED_FNORM_RELATIVE)


def go_on(snes: PETSc.SNES, test: ErrorTest, reason: int, so_far: Solve) -> None:
    """Take up a solve that has ended for this `reason`, or that we have stopped, and end it anew.

    `so_far` has the norms. A failure stands, unless the error test finds a way on.
    """
    is_plain_newton = snes.getType() == "newtonls"
    search = search_of(snes) if snes.getType().endswith("ls") else None
    settings, journal = (
        (search.settings, search.journal) if search else (SearchSettings(), Journal())
    )
    with _taken_up(snes, test, settings, reason, so_far.first_fnorm) as solve:
        solve.previous_fnorm = so_far.previous_fnorm
        if search:
            solve.limits = limits_of(snes, solve.x, settings, solve.work.limits)
            search.adopt(solve)
        c_snes.set_reason(snes, Reason.ITERATING)
        LineSearch.of(snes).set_reason(SearchReason.SUCCEEDED)

        def iterate() -> None:
            loop.reconsider(solve, journal, reason)
            Newton.of_user(solve, journal, search, settings, False, not is_plain_newton).iterate()

        loop.run_to_end(solve, iterate)
        loop.raise_for_linear_solve(solve)


def accept_if_rounding(snes: PETSc.SNES, first_fnorm: float) -> None:
    """Give a failed solve a reason for success if every field is right, and only noise is left."""
    test, reason = ErrorTest(tolerances_of(snes)), snes.getConvergedReason()
    if reason not in STALLS or test.settings.error is not None or c_bounds.has_lost_iterate(snes):
        return
    test.vouches = True
    with _taken_up(snes, test, SearchSettings(), reason, first_fnorm) as solve:
        solve.is_rescue = True
        if (verdict := test.review(solve, 0, has_failed=True)) > 0:
            c_snes.set_reason(snes, verdict)


@contextmanager
def _taken_up(
    snes: PETSc.SNES, test: ErrorTest, settings: SearchSettings, reason: int, first_fnorm: float
) -> Iterator[Solve]:
    """Yield a solve at the SNES's iterate. Its start must be in the workspace's `origin`."""
    x, kind = snes.getSolution(), snes.getType()
    with ExitStack() as undo:
        if kind != "newtonls":
            (ending := Ending(snes)).clear()
            undo.callback(ending.free_sizes)
        undo.enter_context(c_snes.taken_over(snes))
        solve = loop.reopen_solve(snes, Workspace.of(snes, x, None), settings)
        undo.callback(delattr, solve, "snes")  # our search may keep the solve
        undo.callback(solve.work.release)
        solve.error_test = test
        try:
            if kind != "newtonls" or reason not in _BY_NORM:  # F may be that of a trial
                solve.jump_to(x)
            is_alike = first_fnorm > 0 and kind != "vinewtonssls"  # whose norm is another
            solve.first_fnorm = (
                first_fnorm if is_alike else float(np.fmax(first_fnorm, solve.fnorm))
            )
            yield solve
        except BaseException:
            unlock(x)
            raise
