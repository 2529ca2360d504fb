"""Apply the error test to a solve by one of PETSc's own Newton solvers.

That solver runs until its own end, or until its norm no longer shows the way. If any field is
wrong, our loop goes on from there.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from typing import ClassVar

from petsc4py import PETSc

from .. import unused_options
from .._capi import bounds as c_bounds
from .._capi import snes as c_snes
from .._capi.ksp_failures import unify_reasons
from .._capi.monitors import TemporaryMonitor
from .._capi.settings import SNES_ATOL, temporarily
from .._capi.solve_hook import passing_callback
from .._capi.trap_switch import without_traps
from ..diagnostics.history.error_log import show_errors
from ..engine.error_test import ErrorTest, is_crawling, may_mend
from ..engine.side_effects import notify
from ..engine.solve import Reason, Solve
from ..engine.workspace import Workspace
from ..tolerances import tolerances_of
from .exemptions import obstacle, takes_fixed_steps
from .sequel import go_on


def solve_to_tolerance(snes: PETSc.SNES, own_solve: Callable[[int], int]) -> int:
    """Solve by the method of the SNES's type, go on if need be, and return an error code."""
    settings = tolerances_of(snes)
    is_asked = settings.error or settings.monitor
    if not is_asked or c_snes.has_our_solver(snes) or takes_fixed_steps(snes):
        return own_solve(snes.handle)
    unused_options.note_tested(snes.getOptionsPrefix() or "")
    work = Workspace.of(snes, x := snes.getSolution(), None)
    solve, test = Solve(snes, x, c_snes.residual_vector(snes), work), ErrorTest(settings)
    if why := obstacle(snes):
        notify(solve, f"the tolerance on the error has no effect on this SNES, as {why}")
        return own_solve(snes.handle)
    without_traps(test.allowances)(solve)  # an unknown field raises before anything has changed
    unify_reasons(snes)
    function = c_snes.guard_function(snes)
    with _Watch(solve, test) as watch:
        if status := own_solve(snes.handle):
            return status
    c_snes.restore_function(snes, function)
    reason = Reason.ITERATING if watch.has_stopped else snes.getConvergedReason()
    if settings.error and (reason >= 0 or may_mend(solve, reason)):
        if c_bounds.has_lost_iterate(snes) and watch.has_monitor:
            work.latest.copy(x)
        without_traps(go_on)(snes, test, reason, solve)
    return 0


class _Watch(ExitStack):
    """A context that follows the steps of PETSc's solver as a monitor, and may stop it."""

    by_address: ClassVar[dict[int, _Watch]] = {}  # of the SNES, as solves may be nested
    has_stopped = False

    def __init__(self, solve: Solve, test: ErrorTest) -> None:
        super().__init__()
        self._solve, self._test, snes, work = solve, test, solve.snes, solve.work
        solve.is_newtons = not solve.is_reformulated  # whose matrix is not the user's J
        solve.x.copy(work.origin).copy(work.start)
        test.note_matrices(solve)
        monitor = TemporaryMonitor(snes, _monitor)
        self.has_monitor, self.by_address[snes.handle] = monitor.is_set, self
        self.callback(monitor.remove, snes)
        self.callback(self.by_address.pop, snes.handle)

    def note_step(self) -> None:
        """Keep the last two iterates, and stop a solver that crawls or has reached noise."""
        solve, test, snes = self._solve, self._test, self._solve.snes
        solve.previous_fnorm, solve.fnorm = solve.fnorm, snes.getFunctionNorm()
        step = snes.getIterationNumber()
        if step:
            test.note_base(solve, solve.work.latest)
        else:
            solve.first_fnorm = solve.fnorm
            test.note_matrices(solve)
        solve.x.copy(solve.work.latest)
        if test.settings.monitor:
            show_errors(solve, test)
        may_stop = 0 < step < snes.max_it and test.settings.error and c_snes.has_petscs_test(snes)
        if may_stop and not (snes.getConvergedReason() or solve.fnorm <= solve.goal()):
            # Our loop can stand in for any other solver only near the root.
            is_like_ours = solve.type == "newtonls" and not snes.hasNPC()
            self.has_stopped = (is_like_ours and is_crawling(solve)) or test.is_blind(solve)
        if self.has_stopped and c_snes.TESTS_BEFORE_MONITORS:
            c_snes.set_reason(snes, Reason.CONVERGED_SNORM_RELATIVE)
        elif self.has_stopped:  # the test comes next, and none of the user's code before it
            self.enter_context(temporarily((snes, SNES_ATOL, 2 * solve.fnorm)))


@passing_callback
def _monitor(address: int) -> None:
    if (watch := _Watch.by_address.get(address)) is not None:
        without_traps(watch.note_step)()
