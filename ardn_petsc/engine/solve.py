"""The state of one solve, and its operations: trial, accept, linearise, solve and restore."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

from petsc4py import PETSc

from .._capi import ksp as c_ksp
from .._capi import snes as c_snes
from .._capi.linesearch import LineSearch
from .._capi.locks import unlock
from .._capi.settings import KSP_SCALES
from .._capi.snes_fields import snes_fields
from ..errors import InputError
from ..fields.lookup import given_places, places_of
from ..limits.guess import move_guess
from ..limits.rows import fault_of_start, limits_of
from ..limits.values import Limits
from ..spread import Array
from . import bounds, checks, evaluator, linear, rounding
from .error_test import ErrorTest
from .field_errors import Transient
from .fixed_rows import FixedRows
from .progress import BestIterate
from .side_effects import SideEffect, notify
from .workspace import Workspace

Reason = PETSc.SNES.ConvergedReason
PLAIN_STEPS = 8  # a solve that needs more is in trouble, even if every full step passes
FEW_STEPS = 3  # a program that allows no more does not expect to converge
MOST_STEPS = 500  # what RobustNewton needs for all its methods to have their chance
JACOBIAN_WORK = 5  # where a residual or a Krylov step is 1
# The other types leave the Jacobian unevaluated, or do not take their direction from it.
_NEWTON_TYPES = ("newtonls", "vinewtonrsls", "vinewtonssls", "aspin", "python")


class Finished(Exception):
    """The end of a solve, raised once the SNES has its reason."""


class Stuck(Exception):
    """The failure of one method, after which another may go on. The message says why."""

    def __init__(self, why: str, reason: int = Reason.DIVERGED_LINE_SEARCH) -> None:
        super().__init__(why)
        self.reason = reason


class Trial(NamedTuple):
    """A point that has been tried: X - `length` `step`, or else the vector `point`."""

    length: float
    step: PETSc.Vec | None = None
    point: PETSc.Vec | None = None
    is_on_line: bool = False  # `step` is Y, which the pre-check has seen
    binding: str = ""  # the fields in which the user's limits have moved it
    metric: PETSc.Vec | None = None
    number: int = -1  # among the solve's trials
    xnorm: float = math.nan
    fnorm: float = math.inf
    weighted: float = math.nan  # the residual's norm in `metric`

    @property
    def finite(self) -> bool:
        """Whether the point is admissible, and it and its residual are finite."""
        return self.fnorm < math.inf


class Solve:
    """One solve of a SNES. Its operations keep to the user's checks, bounds and limits.

    All of them are collective.

    Attributes
    ----------
    x, f : PETSc.Vec
        The iterate and its residual. Only `accept`, `jump_to` and `restore_best` change them.
    y : PETSc.Vec
        The SNES's vector for the step, free for use until `accept`.
    point, residual : PETSc.Vec
        Those of the latest trial.
    fnorm, first_fnorm : float
        The norms of `f` and of the first residual, without the rows that a bound holds.
    """

    y: PETSc.Vec
    point: PETSc.Vec
    residual: PETSc.Vec
    line_search: LineSearch
    fnorm = first_fnorm = xnorm = ynorm = math.nan
    limits: Limits | None = None
    error_test: ErrorTest | None = None
    stateful: bool | None = None  # as the user has declared the residual
    monitor: Callable[[str], None] | None = None  # of the solver
    most_reductions = math.inf  # of a step, in any run of our search, if the user has limited them
    has_pre_check = has_post_check = False
    own_residual: Any = None  # from SNESLineSearchSetFunction, for all points but the first
    projection: Any = None  # from SNESLineSearchSetVIFunctions
    checks_domain = factors_in_place = False  # of J, for `linearise`
    has_active_set = False  # there are bounds, and the solver is ours
    # So far every step is bt's full step, and nothing is watched, copied or evaluated besides.
    is_plain = True
    follows_newtonls = True  # it would have come this far, so its lags and its trust in Y apply
    has_failed_linear_solve = False
    transient: Transient | None = None  # the stage at work, if it marches in real time
    is_rescue = False
    _ahead: tuple[tuple[PETSc.Mat, PETSc.Mat], list[int]] | None = None  # with their states
    side_effects: frozenset[SideEffect] = frozenset()
    reference_fnorm: float | None = None  # at `work.reference`, for the test of memory
    has_tested_start = False
    unconverged = 0  # linear solves by the user's KSP
    refusals = 0  # of points that break the limits
    uncounted = 0  # evaluations that the SNES may not have counted, and refusals
    evaluations_at_iterate = 1  # the count, when the residual was last evaluated at X
    jacobians = 0
    wasted_effort = 0  # before the solve began again, which must not bear on its course
    _trials = _evaluations_at_trial = 0
    # The step under way, for the history. Its length is 0 until a trial is accepted.
    previous_fnorm = merit = math.nan
    length = 0.0
    reductions = krylov_steps = linear_solves = 0
    weights: Callable[[], PETSc.Vec] | None = None  # of the search that made it

    def __init__(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec, work: Workspace) -> None:
        self.snes, self.ksp, self.x, self.f = snes, snes.getKSP(), x, f
        self.work, self.consensus, self.fixed_rows = work, work.consensus, FixedRows()
        self.best = BestIterate(work, None, "best")
        self.type = kind = c_snes.solver_type(snes)
        self.is_newtons = kind in _NEWTON_TYPES
        self.is_preconditioned = c_snes.is_left_preconditioned(snes)  # then that F is solved for
        # With bounds, either active rows leave the norm, or F is a reformulation of the user's.
        self.hides_rows, self.is_reformulated = kind == "vinewtonrsls", kind == "vinewtonssls"
        self.has_bounds = self.hides_rows or self.is_reformulated

    def begin(self, line_search: LineSearch, options: Any, may_move: bool = False) -> None:
        """Keep the start, and take on the user's checks and limits. Bad limits change nothing.

        `options` has the `stateful` and the limits of the line search's settings.
        `may_move` tells that F has yet to be evaluated, so that a guess can be brought within them.
        """
        work = self.work
        self.x.copy(work.start)
        if self.has_active_set:
            bounds.project(self, work.start)
        work.limits = self.limits = limits = limits_of(self.snes, work.start, options, work.limits)
        if limits is not None and not limits.admits(work.start, self.consensus):
            if not (may_move and move_guess(self.snes, work.start, limits, self.consensus)):
                raise InputError(fault_of_start(self.snes, work.start, limits))
            work.start.copy(self.x)
            snes_fields().has_initial_function.set(self.snes, False)
        self.take_on(line_search, options)

    def take_on(self, line_search: LineSearch, options: Any) -> None:
        """Take on the user's checks, and what `options` declare of the residual."""
        self.line_search, self.stateful = line_search, options.stateful
        self.has_pre_check, self.has_post_check = line_search.has_checks()
        if self.stateful:
            self.side_effects = frozenset([SideEffect.MEMORY])
        self.own_residual, projection, has_norm = line_search.users_functions()
        if self.type != "vinewtonrsls":  # which sets its own
            self.projection = projection
            if has_norm:
                notify(self, "the norm given to SNESLineSearchSetVIFunctions is ignored")

    def begin_step(self) -> None:
        """Start the counts of a new step."""
        self.length, self.merit, self.weights = 0.0, math.nan, None
        self.reductions = self.krylov_steps = self.linear_solves = 0

    def leave_plain_path(self) -> None:
        """Allow moves of our own from here on, and begin to watch for what they must respect."""
        if self.is_plain:
            self.is_plain = False
            self.fixed_rows.note(self.f)

    def return_to_plain_path(self) -> None:
        """Forget the moves of our own, for a solve that begins again."""
        self.is_plain, self.fixed_rows, self._ahead = True, FixedRows(), None
        self.has_failed_linear_solve = self.has_tested_start = False
        self.unconverged = 0
        self.begin_step()

    @property
    def is_tested(self) -> bool:
        """Whether the error test decides when the solve ends."""
        return self.error_test is not None and self.error_test.applies(self)

    @property
    def effort(self) -> int:
        """The work so far: a residual or a Krylov step counts as 1, and a Jacobian as 5."""
        krylov_steps = self.snes.getLinearSolveIterations()
        work = evaluator.count(self) + krylov_steps + JACOBIAN_WORK * self.jacobians
        return int(work - self.wasted_effort)

    def tell(self, message: str) -> None:
        """Print a line of the solver's monitor, if it has one."""
        if self.monitor is not None:
            self.monitor(message)

    def new_vector(self) -> PETSc.Vec:
        """Make a vector like `x`, which lasts until the solve ends."""
        return self.work.temporary()

    def field_labels(self) -> tuple[Array, int]:
        """Return the number of the field in each of this rank's rows, and how many there are."""
        work, given = self.work, given_places(self.snes)
        if work.labels is None or work.labels[0] is not given:
            places = places_of(self.snes, self.x)
            work.labels = given, places.labels, len(places.fields)
        return work.labels[1:]

    def trial(self, step: PETSc.Vec) -> Trial:
        """Evaluate at x - `step`, and return the trial, whose `fnorm` is infinite if it is no use.

        The pre-check, the bounds and the limits may change `step`.
        """
        if c_snes.evaluations_left(self.snes) < 1:
            self.finish(Reason.DIVERGED_FUNCTION_COUNT)
        self.point.waxpy(-1.0, step, self.x)
        checks.aim(self, self.point, self.residual)
        binding = checks.confine(self, self.point)
        if binding:
            self.tell(f"Limits bind in {binding}")
        if binding or self.has_pre_check or self.hides_rows or self.projection:
            step.waxpy(-1.0, self.point, self.x)
        return self._measure(Trial(1.0, step, binding=binding))

    def trial_on_line(self, length: float, metric: PETSc.Vec | None = None) -> Trial:
        """Evaluate at x - `length` y, once the pre-check has seen y."""
        binding = self.place(self.y, length)
        return self._measure(Trial(length, self.y, is_on_line=True, binding=binding, metric=metric))

    def trial_at(self, point: PETSc.Vec, length: float, metric: PETSc.Vec | None = None) -> Trial:
        """Evaluate at `point`, which checks may move. It must then stay as it is to be accepted."""
        checks.aim(self, point, self.residual)
        binding = checks.confine(self, point)
        point.copy(self.point)
        return self._measure(Trial(length, point=point, binding=binding, metric=metric))

    def place(self, step: PETSc.Vec, length: float) -> str:
        """Make x - `length` `step` the `point`, and return the fields in which a limit binds."""
        self.point.waxpy(-length, step, self.x)
        is_confined = self.limits or self.hides_rows or self.projection
        return checks.confine(self, self.point) if is_confined else ""

    def return_to(self, trial: Trial) -> Trial:
        """Make `trial` the point evaluated last, so that the user's state is there too."""
        if trial.number == self._trials:
            if self._evaluations_at_trial == evaluator.count(self):
                return trial
        elif trial.point is not None:
            trial.point.copy(self.point)
        else:
            self.place(trial.step, trial.length)
        return self._measure(trial)

    def accept(
        self, trial: Trial, is_newtons: bool = False, ynorm: float = 0.0, scales_y: bool = False
    ) -> Trial:
        """Move to `trial`, as the post-check changes it. Raise `Stuck` if that is not finite.

        Only a step that `is_newtons`, and whole, may end the solve by ``-snes_stol``. A line search
        gives the `ynorm` of its direction, and says if the post-check is to find the move in y.
        """
        trial, y = self.return_to(trial), self.y
        scale = trial.length if scales_y else 1.0
        if trial.binding or not trial.is_on_line:  # checks and monitors find the whole step in Y
            y.waxpy(-1.0, self.point, self.x)
            y.scale(1 / trial.length)
        if scale != 1:
            y.scale(scale)
        has_check = self.has_post_check and trial.finite
        if has_check and checks.post_check(self, y, self.point, trial.length / scale):
            trial, ynorm = self._measure(trial), 0.0
        if not trial.fnorm < math.inf:
            y.scale(1 / scale)
            raise Stuck("the residual is not finite", c_snes.non_finite_reason(self.snes))
        self.point.copy(self.x)
        self.residual.copy(self.f)
        self.evaluations_at_iterate = self._evaluations_at_trial
        self.line_search.set_length(trial.length)
        self.note_move(trial.xnorm, trial.fnorm, ynorm or y.norm(), trial.length, is_newtons)
        return trial

    def note_move(
        self, xnorm: float, fnorm: float, ynorm: float, length: float, is_newtons: bool
    ) -> None:
        """Note the step that x and f have made. It passes ``-snes_stol`` only at a root."""
        self._ahead = None
        self.previous_fnorm, self.fnorm, self.xnorm, self.length = self.fnorm, fnorm, xnorm, length
        if not ynorm >= (least := self.snes.getTolerances()[2] * xnorm):
            ynorm = ynorm if is_newtons and rounding.is_negligible(self) else least
            evaluator.revisit(self)
        self.ynorm = ynorm

    def jump_to(self, point: PETSc.Vec) -> None:
        """Move to `point` and evaluate there, without counting a step."""
        self.fnorm, self._ahead = math.inf, None  # the norm for `abandon`
        if point != self.x:
            checks.travel(self, point)
        self.xnorm, self.fnorm, _ = evaluator.evaluate(self, self.x, self.f)
        self.evaluations_at_iterate = evaluator.count(self)
        self.snes.setFunctionNorm(self.fnorm)

    def restore_best(self) -> None:
        """Go back to the best iterate, if that is better than this one."""
        if self.best.fnorm < math.inf and not self.fnorm <= self.best.fnorm:
            self.jump_to(self.best.point)

    def abandon(self) -> None:
        """Leave the best iterate in x, as an exception passes.

        The other ranks may know nothing of it, so this neither communicates nor calls the user.
        """
        if self.best.fnorm < math.inf and not self.fnorm < self.best.fnorm:
            unlock(self.x)
            self.best.point.copy(self.x)
            self.snes.setFunctionNorm(self.best.fnorm)

    def linearise(self) -> tuple[PETSc.Mat, PETSc.Mat]:
        """Run the user's update, and give the KSP the Jacobian at x. Return its two matrices."""
        if not self.is_plain:
            evaluator.revisit(self)
        matrices, self._ahead = self._matrices_ahead(), None
        if c_snes.has_update(self.snes):
            evaluator.run_update(self)
            matrices = None
        if matrices and KSP_SCALES.read(self.ksp):  # it scales only a matrix that it has not seen
            matrices = None
        if self.error_test is not None:
            self.error_test.note_base(self)
        return matrices or self._compute_jacobian(self.follows_newtonls)

    def linearise_ahead(self) -> tuple[PETSc.Mat, PETSc.Mat]:
        """Give the KSP the Jacobian at x, whatever the lag is. The next step will find it there."""
        if (matrices := self._matrices_ahead()) is None:
            evaluator.revisit(self)
            matrices = self._compute_jacobian(heeds_lag=False)
            self._ahead = matrices, c_snes.matrix_states(self.snes)
        return matrices

    def _matrices_ahead(self) -> tuple[PETSc.Mat, PETSc.Mat] | None:
        """Return those of `linearise_ahead`, unless X has moved or they have been written to."""
        is_valid = self._ahead and self._ahead[1] == c_snes.matrix_states(self.snes)
        return self._ahead[0] if self._ahead and is_valid else None

    def _compute_jacobian(self, heeds_lag: bool) -> tuple[PETSc.Mat, PETSc.Mat]:
        matrices = evaluator.compute_jacobian(self, heeds_lag)
        self.jacobians += 1
        if self.checks_domain and c_snes.take_jacobian_domain_error(self.snes):
            raise Stuck("the Jacobian is outside its domain", Reason.DIVERGED_JACOBIAN_DOMAIN)
        if self.has_active_set:
            matrices = bounds.reduce(self, *matrices)
        linear.set_operators(self, *matrices)
        return matrices

    def solve_linear(self, right_side: PETSc.Vec, move: PETSc.Vec, is_aside: bool = False) -> float:
        """Solve J move = `right_side`. Return the move's norm, or infinity if it is of no use.

        Eisenstat-Walker and the KSP's report take no notice of a solve that `is_aside`.
        """
        reason = linear.solve(self, right_side, move, (self.ksp, KSP_SCALES, False), aside=is_aside)
        bounds.restrict(self, move)
        size = move.norm() if c_ksp.leaves_a_direction(reason) else math.inf
        return size if math.isfinite(size) else math.inf

    def is_tolerable(self, fnorm: float) -> bool:
        """Tell whether this norm is finite and within ``-snes_divergence_tolerance``."""
        return fnorm < self.ceiling()

    def ceiling(self) -> float:
        """Return the norm at which the solve has diverged. Only newtonls has PETSc's default."""
        tolerance = c_snes.divergence_tolerance(self.snes)
        is_default = tolerance == c_snes.DEFAULT_DIVERGENCE_TOLERANCE
        return (1e100 if is_default and self.waives_ceiling() else tolerance) * self.first_fnorm

    def waives_ceiling(self) -> bool:
        """Tell whether PETSc's default for ``-snes_divergence_tolerance`` no longer holds."""
        return self.has_active_set or not self.follows_newtonls

    def goal(self) -> float:
        """Return the norm that meets the SNES's tolerances."""
        rtol, atol, _, _ = self.snes.getTolerances()
        return float(max(atol, rtol * self.first_fnorm))

    def finish(self, reason: int) -> NoReturn:
        """End the solve with this reason."""
        c_snes.set_reason(self.snes, reason)
        raise Finished

    def _measure(self, trial: Trial) -> Trial:
        """Evaluate at `point`, and return `trial` with its number and norms."""
        is_bts = trial.is_on_line and trial.length <= 1
        is_searched = trial.is_on_line or trial.point is not None
        xnorm, fnorm, weighted = evaluator.evaluate(
            self, self.point, self.residual, trial.metric, is_bts, is_searched
        )
        self._trials, self._evaluations_at_trial = self._trials + 1, evaluator.count(self)
        return trial._replace(number=self._trials, xnorm=xnorm, fnorm=fnorm, weighted=weighted)
