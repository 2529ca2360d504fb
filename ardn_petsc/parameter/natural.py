"""Natural-parameter continuation: step the parameter, and correct with the user's own solver."""

from __future__ import annotations

from collections.abc import Iterator

from ..engine.solve import Reason
from ..solvers.path_following import PathFollower, Verdict
from .failures import JUMPED, dead_end
from .jumps import JumpGuard
from .outcomes import PathPoint
from .system import NOT_CONVERGING, System

_DOUBTFUL = 3  # cuts in a row, after which our own haste may be the cause


def step_parameter(system: System) -> Iterator[PathPoint]:
    """Yield the points after the start."""
    walk, shown = _Walk(system), 0.0
    for stop in system.axis.stops:
        while system.t < stop:
            point = walk.advance(stop)
            if system.t > shown:  # it is not if the walk has had to go back
                shown = system.t
                yield point
            walk.resume(point.is_exact)


class _Walk:
    """The steps from the system's latest point. It keeps the latest exact one, to go back to."""

    def __init__(self, system: System) -> None:
        self._system, self._guard = system, JumpGuard(system)
        self._exact_t, self._exact_x = 0.0, system.x.copy(system.work.temporary())
        self._is_patient = False  # the solver has shown that it gets there slowly
        self._begin(system.settings.exact)

    def advance(self, stop: float) -> PathPoint:
        """Arrive at the next point, or raise `ContinuationError`."""
        system, cuts, first_size = self._system, 0, self._length.size
        while True:
            (path := self._path).predict(system.x, stop)
            is_exact = self._is_careful or path.ahead == stop
            review = _Review(system, path, is_exact, self._is_patient or cuts == _DOUBTFUL)
            if self._correct(review):
                if review.has_stalled and not self._is_patient:
                    self._is_patient, self._length.size = True, first_size
                return system.arrive(path.t, is_exact)
            value = system.axis.value(path.ahead)
            system.tell(f"cutting the step to {value:.7g}: {system.failure}")
            may_go_on, cuts = path.cut(), cuts + 1
            if self._exact_t != path.t and (cuts == _DOUBTFUL or not may_go_on):
                self._solve_in_full()
            elif not may_go_on:
                raise dead_end(system, path.moves)

    def resume(self, is_exact: bool) -> None:
        """Take X as the user's loop has left it."""
        self._system.resume()
        self._keep(is_exact)

    def _begin(self, is_careful: bool) -> None:
        system, self._is_careful = self._system, is_careful
        self._length = system.settings.step_length(arclength=False)
        self._path = PathFollower(system.last, system.work.temporary, self._length, system.t)

    def _keep(self, is_exact: bool) -> None:
        self._system.x.copy(self._path.last)
        if is_exact:
            self._exact_t, self._exact_x = self._path.t, self._system.x.copy(self._exact_x)

    def _correct(self, review: _Review) -> bool:
        """Solve from the prediction in X, and tell whether the path has moved on."""
        system, path = self._system, self._path
        goal = system.goal_at(path.ahead)
        if not system.confine(system.x, path.last):
            return False
        if path.order and self._guard.has_crossed():
            path.last.copy(system.x)
            system.host.impose(system.x)
        path.begin(system.x)  # a solver that is not Newton's is not reviewed
        has_converged = system.attempt(goal, review)
        if not (has_converged and (review.is_loose or system.has_reached_root(review.has_stalled))):
            system.failure = NOT_CONVERGING if review.has_stalled else system.failure
            return False
        if self._guard.has_jumped(path):
            system.failure = JUMPED
            return False
        if not path.moves:
            self._guard.note_slope()
        path.accept(system.x)
        return True

    def _solve_in_full(self) -> None:
        """Solve at the latest point. If that fails, begin again from the latest exact one."""
        system = self._system
        goal = system.goal_at(self._exact_t)
        system.set(system.t)
        system.last.copy(system.x)
        if system.attempt(goal) and system.has_reached_root():
            self._keep(is_exact=True)
            return
        system.tell("going back to solve exactly, as the loose points have left the path")
        system.t = self._exact_t
        self._exact_x.copy(system.last)
        self._begin(is_careful=True)


class _Review:
    """A review that ends a solve which is close enough, or that is not worth going on with."""

    has_stalled = is_loose = False

    def __init__(self, system: System, path: PathFollower, is_exact: bool, waits: bool) -> None:
        self._x, self._path, self._is_exact, self._waits = system.x, path, is_exact, waits

    def __call__(self, step: int, fnorm: float, reason: int) -> int | None:
        if not step:
            self._path.begin(self._x, fnorm)
            return reason
        verdict = self._path.judge(self._x, fnorm)
        if reason or verdict is Verdict.GO_ON:
            return reason
        if verdict is Verdict.IS_CLOSE:
            self.is_loose = not self._is_exact
            return Reason.CONVERGED_SNORM_RELATIVE if self.is_loose else None
        self.has_stalled = True
        return reason if self._waits else Reason.DIVERGED_MAX_IT
