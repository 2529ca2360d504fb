"""Natural-parameter continuation: step the parameter, and correct with the user's own solver."""

from __future__ import annotations

from collections.abc import Iterator

from ..engine.solve import Reason
from ..solvers.path_following import PathFollower, Verdict
from .failures import JUMPED, dead_end
from .outcomes import PathPoint
from .system import NOT_CONVERGING, System


def step_parameter(system: System) -> Iterator[PathPoint]:
    """Yield the points after the start."""
    settings = system.settings
    path = PathFollower(system.x, system.work.temporary, settings.step_length(arclength=False))
    for stop in system.axis.stops:
        while path.t < stop:
            path.predict(system.x, stop)
            is_exact = settings.exact or path.ahead == stop
            if _correct(system, path, is_exact):
                yield system.arrive(path.t, is_exact)
                system.resume()
                system.x.copy(path.last)
            elif path.cut():
                value = system.axis.value(path.ahead)
                system.tell(f"cutting the step to {value:.7g}: {system.failure}")
            else:
                raise dead_end(system, path.moves)


def _correct(system: System, path: PathFollower, is_exact: bool) -> bool:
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
    system.failure = JUMPED
    return path.accept(system.x)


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
