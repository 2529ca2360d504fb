"""Say why a path can be followed no further."""

from __future__ import annotations

from collections.abc import Sequence

from .. import diagnose
from ..diagnostics.causes import Cause
from ..solvers.path_following import Move
from .outcomes import ContinuationError
from .system import OUTSIDE_LIMITS, System

JUMPED = "the solve has jumped to another branch"
_STEEPER = 3  # toward a fold, as dX/dp grows like 1 / sqrt(distance)
_WINDOW = 1000  # in last steps: how far back the slope is compared
_SYMPTOMS = ("budget", "nonlinearity", "sign-change")  # of a solve that we have cut short


def no_start(system: System) -> ContinuationError:
    """Return the error for a first solve that has failed."""
    return _error(
        system,
        "start",
        f"the solve at the start has failed ({system.failure}). Begin at an easier value, or from "
        "a better guess.",
        _causes(system),
    )


def dead_end(
    system: System, moves: Sequence[Move] = (), folds: Sequence[float] = ()
) -> ContinuationError:
    """Return the error for steps that have shrunk to nothing."""
    is_fold = system.failure == JUMPED or _has_steepened(moves)
    causes = [] if is_fold else _causes(system)
    if is_fold or (moves and causes and causes[0].name == "local-minimum"):
        return _error(
            system,
            "fold",
            f"there is probably a fold near {system.axis.value(system.t):.4g}, where the path "
            "turns back. arclength=True passes folds.",
        )
    if system.failure == OUTSIDE_LIMITS or system.is_pressed:
        why = "beyond that, the solution leaves the declared limits."
        return _error(system, "limits", why + _after(folds))
    why = f"even the shortest step fails ({system.failure}).{_after(folds)}"
    if len(folds) % 2:
        return _error(system, "fold", f"{why} There may be no solution at the end.")
    return _error(system, "solver", why, causes)


def too_many_points(system: System, folds: Sequence[float]) -> ContinuationError:
    """Return the error for a path that does not seem to lead to the end."""
    why = f"the path has not led to the end within max_points = {system.settings.max_points}."
    return _error(system, "max-points", why + _after(folds))


def _after(folds: Sequence[float]) -> str:
    """Return a sentence on the first folds, if there are any."""
    values = ", ".join(f"{value:.6g}" for value in folds[:5]) + ", ..." * (len(folds) > 5)
    return f" The path has turned at a fold at {values}." * bool(folds)


def _error(system: System, cause: str, why: str, causes: Sequence[Cause] = ()) -> ContinuationError:
    value, end = system.axis.value(system.t), system.axis.end
    message = f"continuation has stopped at {value:.7g}, on the way to {end:.7g}: {why}"
    return ContinuationError("\n".join([message, *map(str, causes[:1])]), value, cause)


def _has_steepened(moves: Sequence[Move]) -> bool:
    """Tell whether dX/dt has grown over the last stretch, as it does toward a fold."""
    slopes, distance = [], 0.0
    for move in reversed(moves):
        slopes.append(move.length / move.step)
        if (distance := distance + move.step) > _WINDOW * moves[-1].step:
            break
    return bool(slopes) and 0 < _STEEPER * slopes[-1] < slopes[0]


def _causes(system: System) -> list[Cause]:
    """Return what the diagnosis finds, if the latest solve has failed."""
    causes = diagnose(system.snes).causes if system.snes.getConvergedReason() < 0 else ()
    return [cause for cause in causes if cause.name not in _SYMPTOMS]
