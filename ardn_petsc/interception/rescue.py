"""Run the program's own solve, and decide whether it calls for a second try."""

from __future__ import annotations

import time
from collections.abc import Callable

from petsc4py import PETSc

from .. import unused_options
from .._capi import database
from .._capi import ksp as c_ksp
from .._capi import snes as c_snes
from .._capi.ksp_failures import ZERO_PIVOTS, end_at_zero_pivot, unify_reasons, without_errors
from .._capi.linesearch import FULL_STEPS, LineSearch
from .._capi.settings import temporarily
from .._capi.trap_switch import without_traps
from ..diagnostics.history.journal import Journal
from ..engine.solve import PLAIN_STEPS, Reason
from ..engine.workspace import Workspace
from ..fields.lookup import name_fields, places_of
from ..limits.declaration import declared_for
from ..limits.rows import limits_of
from ..limits.values import Limits
from ..linesearch.install import end_solve_early
from ..linesearch.settings import SearchSettings
from ..reductions import exception_anywhere, local_values
from ..solvers.robust.solver import RobustSettings
from . import summary
from .early_states import EarlyStates
from .ending import Ending
from .exemptions import Plan, has_had_its_try, obstacle, robust_newton_of, takes_fixed_steps
from .own_options import OwnOptions
from .second_try import SecondTry
from .sequel import accept_if_rounding


class Rescuer:
    """The rescue of one SNES's solves. It holds no reference to the SNES."""

    def __init__(self, options: OwnOptions) -> None:
        self._options, self._revision, self._plan = options, -1, Plan()
        self._settings, self._record = SearchSettings(), summary.Record()
        self._work: Workspace | None = None
        # Past a failure that would have ended the program, we answer for what its full steps do.
        self._has_rescued = False

    def solve(self, snes: PETSc.SNES, own_solve: Callable[[int], int]) -> int:
        """Solve by the method of the SNES's type, rescue a failure, and return an error code."""
        if self._revision != self._options.revision:
            self._read_options(snes)
        self._record.solves += 1
        if c_snes.is_tentative(snes):
            return own_solve(snes.handle)
        function = 0
        if snes.getType() != "newtonls" or snes.hasNPC():  # most solves need not pay for these
            if why := obstacle(snes):
                if not (status := own_solve(snes.handle)) and snes.getConvergedReason() < 0:
                    self._leave(snes, why)
                return status
            if (own := robust_newton_of(snes)) is not None:
                own.has_rescue = True
            function = c_snes.guard_function(snes)
        unify_reasons(snes)  # or a failure on one rank would hang the others
        self._work = work = Workspace.of(snes, snes.getSolution(), self._work)
        early = EarlyStates(snes, work, self._has_rescued and _takes_full_steps(snes))
        with early, temporarily(*without_errors(snes)):
            status = own_solve(snes.handle)
        if status:
            if status not in ZERO_PIVOTS or snes.comm.size > 1:  # other ranks may not know of it
                return status
            end_at_zero_pivot(snes)
        if snes.getConvergedReason() < 0:
            c_snes.restore_function(snes, function)
            return without_traps(self._after_failure)(snes, early, status)
        if early.has_risen or declared_for(snes, self._settings):
            without_traps(self._after_success)(snes, work, early)
        elif snes.getIterationNumber() > PLAIN_STEPS and not self._has_rescued:
            self._record.unchecked += _takes_full_steps(snes)
        return 0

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
        self._revision = self._options.revision

    def _after_failure(self, snes: PETSc.SNES, early: EarlyStates, status: int) -> int:
        """Rescue the solve unless the program expects this, and return the error code left."""
        code = status or c_ksp.ERR_NOT_CONVERGED * _would_have_raised_in_ksp(snes)
        raises = code or snes.getErrorIfNotConverged()
        if takes_fixed_steps(snes) or (not raises and self._plan.has_failure(snes)):
            self._record.left_alone += 1
            return Ending(snes).raise_in_linear_solve(code) if code else 0
        end_solve_early(snes)
        ending = Ending(snes)
        if self._is_only_rounding(snes, early, ending):
            self._record.report_rounding(snes, ending.words)
            return 0
        if self._rescue(snes, early, ending, ending.words) or not code:
            return 0
        return ending.raise_in_linear_solve(code)

    def _is_only_rounding(self, snes: PETSc.SNES, early: EarlyStates, ending: Ending) -> bool:
        """Tell whether the failed solve has the answer already, which is then its success."""
        x, work = snes.getSolution(), Workspace.of(snes, snes.getSolution(), self._work)
        limits = limits_of(snes, x, self._settings, work.limits)
        if robust_newton_of(snes) or not (limits is None or limits.admits(x, work.consensus)):
            return False
        raised = exception_anywhere(lambda: accept_if_rounding(snes, early.first_norm), snes.comm)
        if raised or snes.getConvergedReason() < 0:
            ending.restore()
        return snes.getConvergedReason() > 0

    def _after_success(self, snes: PETSc.SNES, work: Workspace, early: EarlyStates) -> None:
        """Solve again if the answer breaks the limits, or is suspect."""
        if takes_fixed_steps(snes) or snes.getConvergedReason() == Reason.CONVERGED_ITS:
            return
        x = snes.getSolution()
        work.limits = limits = limits_of(snes, x, self._settings, work.limits)
        if limits is not None and not limits.admits(x, work.consensus):
            event = f"{Ending(snes).words}, but outside the declared limits"
            c_snes.set_reason(snes, Reason.DIVERGED_FUNCTION_DOMAIN)
            self._rescue(snes, early, Ending(snes), event)
        elif limits and not robust_newton_of(snes) and _has_collapsed(snes, limits, early):
            ending = Ending(snes)
            self._rescue(snes, early, ending, f"{ending.words}, with a field on its limit")
        elif early.has_risen:
            ending = Ending(snes)
            self._rescue(snes, early, ending, f"{ending.words}, some of which raised the residual")

    def _rescue(self, snes: PETSc.SNES, early: EarlyStates, ending: Ending, event: str) -> bool:
        """Try again from the start, say how that went, and tell whether the result is ours."""
        record, began = self._record, time.perf_counter()
        solver = SecondTry(snes, self._options.ours)
        if has_had_its_try(snes):
            why = "RobustNewton has had all its steps already"
        else:
            why = solver.take_over(snes, early, ending)
            record.add_cost(len(solver.history), time.perf_counter() - began)
            if not (why or (ending.reason > 0 and ending.is_at_same_point())):
                self._has_rescued = True
                record.report_rescue(snes, event, solver.winner, solver.shortcut(snes))
                return True
            ending.restore()
        if ending.reason < 0:
            is_due = not (solver.search_settings.diagnose or solver.has_found_memory)
            diagnosis = solver.diagnosis or (str(Journal().diagnose(snes, None)) if is_due else "")
            record.report_failure(snes, event, why, diagnosis)
        elif why:
            record.report_doubt(snes, event, why)
        return False

    def _leave(self, snes: PETSc.SNES, why: str) -> None:
        if takes_fixed_steps(snes) or self._plan.has_failure(snes):
            self._record.left_alone += 1
        else:
            self._record.report_failure(snes, Ending(snes).words, why, "")


def _has_collapsed(snes: PETSc.SNES, limits: Limits, early: EarlyStates) -> bool:
    return bool(limits.collapsed(early.start(), local_values(snes.getSolution()), snes.comm))


def _takes_full_steps(snes: PETSc.SNES) -> bool:
    return snes.getType().endswith("ls") and LineSearch.of(snes).type() in FULL_STEPS


def _would_have_raised_in_ksp(snes: PETSc.SNES) -> bool:
    has_failed = snes.getKSPFailures() or snes.getConvergedReason() == Reason.DIVERGED_LINEAR_SOLVE
    return bool(has_failed and snes.getKSP().getErrorIfNotConverged())
