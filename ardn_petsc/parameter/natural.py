"""Natural-parameter continuation: step the parameter, and correct with the user's own solver."""

from __future__ import annotations

from collections.abc import Iterator

from ..engine.solve import Reason
from ..solvers.path_following import PathFollower, Verdict
from .failures import JUMPED, dead_end
from .jumps import JumpGuard
from .outcomes import PathPoint
from .system import NOT_CONVERGING, System


def step_parameter(system: System) -> Iterator[PathPoint]:
    """Yield the points after the start."""
    is_careful, shown = system.settings.exact, 0.0
    exact_t, exact_x = 0.0, system.x.copy(system.work.temporary())  # the latest exact point
    path, guard = _new_path(system), JumpGuard(system)
    for stop in system.axis.stops:
        while path.t < stop:
            path.predict(system.x, stop)
            is_exact = is_careful or path.ahead == stop
            if _correct(system, path, guard, is_exact):
                point = system.arrive(path.t, is_exact)
                if path.t > shown:
                    yield point
                    shown = path.t
                system.resume()
                system.x.copy(path.last)
                if is_exact:
                    exact_t, exact_x = path.t, system.x.copy(exact_x)
            elif path.cut():
                value = system.axis.value(path.ahead)
                system.tell(f"cutting the step to {value:.7g}: {system.failure}")
            elif exact_t == path.t or _has_root(system, exact_t):
                raise dead_end(system, path.moves)
            else:
                system.tell("going back to solve exactly, as the loose points have left the path")
                system.t, is_careful = exact_t, True
                exact_x.copy(system.last)
                path = _new_path(system)


def _new_path(system: System) -> PathFollower:
    length = system.settings.step_length(arclength=False)
    return PathFollower(system.last, system.work.temporary, length, system.t)


def _has_root(system: System, earlier: float) -> bool:
    """Tell whether the latest point can be solved in full, as if from an `earlier` t."""
    goal, failure = system.goal_at(earlier), system.failure
    system.set(system.t)
    system.last.copy(system.x)
    has_root, system.failure = system.attempt(goal), failure
    return has_root


def _correct(system: System, path: PathFollower, guard: JumpGuard, is_exact: bool) -> bool:
    """Solve from the prediction in X, and tell whether the path has moved on."""
    goal = system.goal_at(path.ahead)
    if not system.confine(system.x, path.last):
        return False
    path.begin(system.x)  # a solver that is not Newton's is not reviewed
    review = _Review(system, path, is_exact)
    if not system.attempt(goal, review):
        if review.has_given_up:
            system.failure = NOT_CONVERGING
        return False
    if guard.has_jumped(path):
        system.failure = JUMPED
        return False
    path.accept(system.x)
    return True


class _Review:
    """Ends a solve that is close enough, or that is not worth going on with."""

    has_given_up = False

    def __init__(self, system: System, path: PathFollower, is_exact: bool) -> None:
        self._x, self._path, self._is_exact = system.x, path, is_exact

    def __call__(self, step: int, fnorm: float, reason: int) -> int | None:
        if not step:
            self._path.begin(self._x, fnorm)
            return reason
        verdict = self._path.judge(self._x, fnorm)
        if reason or verdict is Verdict.GO_ON:
            return reason
        if verdict is Verdict.IS_CLOSE:
            return None if self._is_exact else Reason.CONVERGED_SNORM_RELATIVE
        self.has_given_up = True
        return Reason.DIVERGED_MAX_IT
