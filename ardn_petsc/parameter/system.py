"""The user's equations as a function of X and t, and what continuation does with their SNES."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from petsc4py import PETSc

from .._capi import bounds as c_bounds
from .._capi import pc as c_pc
from .._capi import snes as c_snes
from .._capi.convergence_test import Review, ReviewedTest
from .._capi.ksp_failures import ZERO_PIVOTS, end_at_zero_pivot, unify_reasons, without_errors
from .._capi.locks import lift_locks
from .._capi.printing import say
from .._capi.settings import SNES_ATOL, SNES_RTOL, Setting, temporarily
from .._capi.snes_fields import snes_fields
from .._capi.trap_switch import without_traps
from ..engine import checks, evaluator, rounding
from ..engine.solve import Reason, Solve
from ..engine.workspace import Workspace
from ..interception.ending import Ending
from ..interception.exemptions import obstacle
from ..limits.rows import limits_of
from ..linesearch.install import search_of
from ..linesearch.settings import SearchSettings
from .hosts import Host
from .outcomes import PathPoint
from .settings import Axis, ContinuationSettings

OUTSIDE_LIMITS = "the point is outside the declared limits"
NOT_CONVERGING = "Newton's method is not converging"
_NEARBY = 1e-3  # in t
_SOLVED = 1e-3  # of the largest residual that a step of the parameter has made


class System:
    """F(X, t) = 0, with the user's own solver, bounds and limits. All its methods are collective.

    `engine` serves for what happens between the SNES's solves. `failure` tells why the latest
    attempt has failed.
    """

    def __init__(
        self,
        host: Host,
        set_parameter: Callable[[float], object],
        axis: Axis,
        settings: ContinuationSettings,
    ) -> None:
        self.host, self.snes, self.x = host, host.snes, host.x
        self._set_parameter, self.axis, self.settings = set_parameter, axis, settings
        self.work = Workspace(self.x)
        self.engine = Solve(self.snes, self.x, self.work.temporary(), self.work)
        self.engine.is_preconditioned = self.engine.hides_rows = False
        self.t, self.last = 0.0, self.work.start  # the latest point
        self.steps = 0  # of Newton's method, since then
        self.failure, self._largest = "", 0.0
        self.is_pressed = False  # whether a limit has shortened the latest move of ours

    def set(self, t: float) -> None:
        """Give the user's function the parameter at `t`."""
        self.work.consensus.together(self._set_parameter, self.axis.value(t))

    def evaluate(self, point: PETSc.Vec, out: PETSc.Vec) -> float:
        """Give `point` its Dirichlet data, put F into `out`, and return its norm or infinity."""
        self.host.impose(point)
        with self.host.callbacks():
            return without_traps(evaluator.evaluate)(self.engine, point, out)[1]

    def confine(self, point: PETSc.Vec, origin: PETSc.Vec) -> bool:
        """Bring a move from `origin` within the bounds and limits. Tell if `valid` admits it."""
        self.is_pressed = bool(checks.confine(self.engine, point, origin))
        self.host.impose(point)
        return self._is_admissible(point)

    def start(self) -> bool:
        """Solve at the start, as the user would, and tell whether that has worked."""
        snes, engine, work = self.snes, self.engine, self.work
        goal = 0.0
        if self.axis.stops:
            # X may be the solution already, and -snes_rtol would then ask for less than rounding.
            for t, out in ((_NEARBY, work.probe), (0.0, work.product)):
                self.set(t)
                self.evaluate(self.last.copy(self.x), out)
            work.probe.axpy(-1.0, work.product)
            goal = self._goal(work.probe.norm())
        else:
            self.set(0.0)
        engine.limits = limits_of(snes, self.x, _search_settings(snes), None)
        unify_reasons(snes)
        has_converged = self._solve(ExitStack(), goal)
        engine.f = c_snes.residual_vector(snes)
        has_bounds = snes.getType().startswith(("vinewton", "python")) and c_bounds.are_ready(snes)
        engine.hides_rows = engine.has_active_set = engine.has_bounds = has_bounds
        return has_converged

    def goal_at(self, t: float) -> float:
        """Set the parameter, and return the norm that ends a solve from the latest point."""
        self.set(t)
        return self._goal(self.evaluate(self.last.copy(self.work.reference), self.engine.f))

    def attempt(self, goal: float, review: Review | None = None) -> bool:
        """Solve from X, and tell whether that has worked. Nothing reports or rescues a failure."""
        snes, guess, stack = self.snes, snes_fields().guess_callback, ExitStack()
        stack.enter_context(c_snes.tentative(snes))
        stack.enter_context(temporarily((snes, Setting(guess.get, guess.set), None)))
        if goal:
            stack.enter_context(temporarily((snes, SNES_RTOL, 0.0)))
        if review is not None and not obstacle(snes):  # it is for Newton's steps
            stack.enter_context(ReviewedTest(snes, review))
        return self._solve(stack, goal)

    def has_reached_root(self, has_stalled: bool = False) -> bool:
        """Tell whether a solve that has converged by its short step has a small residual too."""
        snes, fnorm = self.snes, self.snes.getFunctionNorm()
        is_by_step = snes.getConvergedReason() == Reason.CONVERGED_SNORM_RELATIVE
        share = rounding.NEARLY_SOLVED if has_stalled else _SOLVED
        if not is_by_step or fnorm <= share * self._largest:
            return True
        self.failure = NOT_CONVERGING
        with self.host.callbacks():
            return rounding.is_rounding(self.engine, self.x, fnorm)

    @contextmanager
    def linear_solves(self) -> Iterator[Solve]:
        """Yield the engine, ready to use the user's Jacobian and KSP."""
        engine, ending = self.engine, Ending(self.snes)
        engine.follows_newtonls = False  # a lagged Jacobian would misplace the folds
        engine.factors_in_place = c_pc.factors_in_place(engine.ksp.getPC())
        ending.free_sizes()
        try:
            with self.host.callbacks():
                yield engine
        finally:
            ending.free_sizes()

    def arrive(self, t: float, is_exact: bool, is_fold: bool = False) -> PathPoint:
        """Make X the latest point, hand it to the user's program, and describe it."""
        point = PathPoint(self.axis.value(t), self.steps, is_exact, is_fold)
        self.t, self.steps = t, 0
        self.x.copy(self.last)
        self.host.store()
        self.host.update_ghosts()
        self.tell(str(point))
        return point

    def resume(self) -> None:
        """Take X as the user's loop has left it."""
        self.host.load()
        self.x.copy(self.last)

    def go_back(self) -> None:
        """Return X, the parameter and the user's state to the latest point."""
        self.set(self.t)
        self.evaluate(self.last.copy(self.x), self.engine.f)
        self.last.copy(self.x)
        self.host.store()
        self.host.update_ghosts()

    def abandon(self) -> None:
        """Return X and the parameter as an exception passes. Other ranks may not know of it."""
        lift_locks(self.x)
        self.last.copy(self.x)
        self.host.store()
        self._set_parameter(self.axis.value(self.t))

    def tell(self, message: str) -> None:
        """Print a line of the monitor, if that is on."""
        if self.settings.monitor:
            say(self.snes, f"Continuation: {message}", indent=0)

    def _goal(self, fnorm: float) -> float:
        """Return the norm that ends a solve, if the step of the parameter has made `fnorm`."""
        if not math.isfinite(fnorm):
            return 0.0
        self._largest = max(self._largest, fnorm)
        rtol: float = self.snes.rtol
        if fnorm >= _SOLVED * self._largest:
            return rtol * fnorm
        # After a very short step, -snes_rtol may ask for less than rounding leaves.
        floor = self._rounding()
        return min(floor, rtol * self._largest) if floor > rtol * fnorm else rtol * fnorm

    def _rounding(self) -> float:
        """Return how far F moves when the last digits of the latest point change."""
        point, change = self.work.reference, self.work.product
        rounding.shake(self.last, point)
        point.aypx(rounding.ROUNDING, self.last)
        if not self.confine(point, self.last) or self.evaluate(point, change) == math.inf:
            return 0.0
        change.axpy(-1.0, self.engine.f)
        return float(change.norm())

    def _solve(self, stack: ExitStack, goal: float) -> bool:
        snes = self.snes
        with stack, temporarily((snes, SNES_ATOL, max(snes.atol, goal)), *without_errors(snes)):
            function = c_snes.guard_function(snes)
            try:
                self.host.solve()
            except PETSc.Error as error:
                if error.ierr not in ZERO_PIVOTS or snes.comm.size > 1:
                    raise
                end_at_zero_pivot(snes)
        self.steps += snes.getIterationNumber()
        if snes.getConvergedReason() > 0:
            return self._is_admissible(self.x)
        self.failure = c_snes.reason_name(snes)
        c_snes.restore_function(snes, function)
        Ending(snes).clear()
        return False

    def _is_admissible(self, point: PETSc.Vec) -> bool:
        if not (is_admissible := evaluator.admits(self.engine, point)):
            self.failure = OUTSIDE_LIMITS
        return is_admissible


def _search_settings(snes: PETSc.SNES) -> SearchSettings:
    """Return the settings that hold the options for limits."""
    if c_snes.has_our_solver(snes):
        settings: SearchSettings = snes.getPythonContext().search_settings_of(snes)
        return settings
    search = search_of(snes) if snes.getType().endswith("ls") else None
    return search.settings if search else SearchSettings()
