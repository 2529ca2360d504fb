"""Run the program's own solve, and RobustNewton from the same start if that fails."""

from __future__ import annotations

import time
from collections.abc import Callable

from petsc4py import PETSc

from .. import unused_options
from .._capi import database
from .._capi import ksp as c_ksp
from .._capi import snes as c_snes
from .._capi.ksp_failures import unify_reasons
from .._capi.locks import lift_locks
from .._capi.settings import SNES_MOST_LINEAR_FAILURES, SNES_RAISES, Override, temporarily
from .._capi.trap_switch import without_traps
from ..engine.solve import MOST_STEPS, Reason
from ..engine.workspace import Workspace
from ..errors import InputError
from ..fields.lookup import name_fields, places_of
from ..limits.declaration import declared_for
from ..limits.rows import limits_of
from ..linesearch.install import end_solve_early
from ..linesearch.settings import SearchSettings
from ..reductions import exception_anywhere
from ..solvers.robust.solver import RobustNewton, RobustSettings
from . import summary
from .early_states import EarlyStates
from .exemptions import Plan, obstacle, takes_fixed_steps
from .failure import Failure
from .own_options import OwnOptions
from .second_try import SecondTry

_ZERO_PIVOTS = (c_ksp.ERR_ZERO_PIVOT, 81)  # LAPACK's factorisations raise these unasked
_MEMORY = "its residual depends on where it was evaluated before, which rules out a second try"


class Rescuer:
    """The rescue of one SNES's solves. It holds no reference to the SNES."""

    def __init__(self, options: OwnOptions) -> None:
        self._options, self._revision, self._plan = options, -1, Plan()
        self._settings = SearchSettings()
        self._record = summary.Record()

    def solve(self, snes: PETSc.SNES, own_solve: Callable[[int], int]) -> int:
        """Solve by the method of the SNES's type, rescue a failure, and return an error code."""
        if self._revision != self._options.revision:
            self._read_options(snes)
        self._record.solves += 1
        if why := obstacle(snes):
            status = own_solve(snes.handle)
            if not status and snes.getConvergedReason() < 0:
                self._leave(snes, why)
            return status
        quiet, function = _without_errors(snes), c_snes.guard_function(snes)
        with EarlyStates(snes) as early, temporarily(*quiet):
            status = own_solve(snes.handle)
        if status:
            if status not in _ZERO_PIVOTS or snes.comm.size > 1:  # other ranks may not know of it
                return status
            PETSc.Log.Event("KSPSolve").end()
            snes.getKSP().setConvergedReason(c_ksp.PC_FAILED)
            c_snes.set_reason(snes, Reason.DIVERGED_LINEAR_SOLVE)
        elif snes.getConvergedReason() > 0 and not declared_for(snes, self._settings):
            return 0
        c_snes.restore_function(snes, function)
        return without_traps(self._conclude)(snes, early, status)

    def _read_options(self, snes: PETSc.SNES) -> None:
        """Read ours now, so that a mistake in them does not wait for the first failure."""
        prefix, ours = snes.getOptionsPrefix() or "", self._options.ours
        self._record = summary.record_of(snes)
        unused_options.note_rescuable(prefix)
        if ours:
            with database.only(prefix, ours):
                self._settings = SearchSettings().with_database(prefix)
                RobustSettings.in_database(prefix)
            for name in ours.keys() & self._options.spelling.keys():
                summary.note_forced(self._options.spelling[name], True)
        if self._settings.fields:
            name_fields(snes, self._settings.fields)
            places_of(snes, snes.getSolution())
        unify_reasons(snes) if snes.getKSP().getErrorIfNotConverged() else None
        self._revision = self._options.revision

    def _conclude(self, snes: PETSc.SNES, early: EarlyStates, status: int) -> int:
        """Rescue the solve if it calls for that, and return the error code that is left."""
        reason, ksp = snes.getConvergedReason(), snes.getKSP()
        code = status or c_ksp.ERR_NOT_CONVERGED * bool(
            reason == Reason.DIVERGED_LINEAR_SOLVE and ksp.getErrorIfNotConverged()
        )
        event = f"{c_snes.reason_name(snes)} after {snes.getIterationNumber()} steps"
        if reason > 0:
            if takes_fixed_steps(snes) or self._is_within_limits(snes):
                return 0
            event = f"{event}, but outside the declared limits"
            c_snes.set_reason(snes, Reason.DIVERGED_FUNCTION_DOMAIN)
        elif takes_fixed_steps(snes) or not (
            code or snes.getErrorIfNotConverged() or not self._plan.has_failure(snes)
        ):
            self._record.left_alone += 1
            return Failure(snes).raise_in_linear_solve(code) if code else 0
        end_solve_early(snes)
        failure = Failure(snes)
        if self._rescue(snes, early, failure, event) or not code:
            return 0
        return failure.raise_in_linear_solve(code)

    def _is_within_limits(self, snes: PETSc.SNES) -> bool:
        work = Workspace.of(snes, x := snes.getSolution(), None)
        work.limits = limits = limits_of(snes, x, self._settings, work.limits)
        return limits is None or limits.admits(x, work.consensus)

    def _rescue(self, snes: PETSc.SNES, early: EarlyStates, failure: Failure, event: str) -> bool:
        """Try again from the start, say how that went, and tell whether it has converged."""
        began, solver = time.perf_counter(), SecondTry(snes, self._options.ours)
        record, stateful = self._record, solver.search_settings.stateful
        if stateful or _has_had_its_try(snes):
            why = _MEMORY if stateful else "RobustNewton has had all its steps already"
            record.report_failure(snes, event, why, _diagnosis(snes, solver))
            return False

        def try_again() -> None:
            if stateful is None and early.have_changed():
                solver.has_found_memory = True
                return
            failure.clear()
            with c_snes.taken_over(snes):
                failure.go_to(early.start())
                solver.run(snes)

        try:
            raised = exception_anywhere(try_again, snes.comm, passes=InputError)
        finally:
            lift_locks(snes.getSolution())
            failure.free_sizes()
        steps = len(solver.history)
        record.add_cost(steps, time.perf_counter() - began)
        if not (raised or solver.has_found_memory) and snes.getConvergedReason() > 0:
            record.report_rescue(snes, event, solver.winner, solver.shortcut(snes))
            return True
        why = f"RobustNewton ended with {c_snes.reason_name(snes)} after {steps} steps"
        why = (
            f"RobustNewton met {raised}" if raised else _MEMORY if solver.has_found_memory else why
        )
        with c_snes.taken_over(snes):
            failure.restore(has_left=True)
        diagnosis = solver.diagnosis or _diagnosis(snes, solver)
        record.report_failure(snes, event, why, diagnosis)
        return False

    def _leave(self, snes: PETSc.SNES, why: str) -> None:
        is_planned = takes_fixed_steps(snes) or self._plan.has_failure(snes)
        if is_planned:
            self._record.left_alone += 1
        else:
            event = f"{c_snes.reason_name(snes)} after {snes.getIterationNumber()} steps"
            self._record.report_failure(snes, event, why, "")


def _without_errors(snes: PETSc.SNES) -> list[Override]:
    """Return the settings under which the solve ends where it would have raised."""
    quiet: list[Override] = [(snes, SNES_RAISES, False)] * snes.getErrorIfNotConverged()
    if (ksp := snes.getKSP()).getErrorIfNotConverged():
        quiet += [*c_ksp.silence(ksp), (snes, SNES_MOST_LINEAR_FAILURES, 1)]
    return quiet


def _has_had_its_try(snes: PETSc.SNES) -> bool:
    """Tell whether the program's own solver is RobustNewton, and no small budget has stopped it."""
    if not (c_snes.has_our_solver(snes) and isinstance(snes.getPythonContext(), RobustNewton)):
        return False
    reason = snes.getConvergedReason()
    is_cut_short = reason == Reason.DIVERGED_MAX_IT and snes.max_it < MOST_STEPS
    return not (is_cut_short or reason == Reason.DIVERGED_FUNCTION_COUNT)


def _diagnosis(snes: PETSc.SNES, solver: SecondTry) -> str:
    """Diagnose the program's own failure, unless an option has had that printed."""
    from .. import diagnose

    return "" if solver.search_settings.diagnose else str(diagnose(snes))
