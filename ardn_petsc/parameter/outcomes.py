"""What `continuation` yields, and what it raises."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class PathPoint:
    """A point that `continuation` has accepted. X holds the solution there.

    Attributes
    ----------
    parameter : float
        The parameter's value.
    steps : int
        The Newton steps since the point before, with those of any attempts that failed.
    is_exact : bool
        Whether X was solved for in full, and not loosely.
    is_fold : bool
        Whether the path turns back here. Only ``arclength=True`` finds such points.
    """

    parameter: float
    steps: int
    is_exact: bool
    is_fold: bool = False

    def __str__(self) -> str:
        kind = "fold at" if self.is_fold else "parameter"
        return f"{kind} {self.parameter:.7g}, steps {self.steps}" + ", loose" * (not self.is_exact)


class ContinuationError(RuntimeError):
    """An error for a path that `continuation` can follow no further. Raised on all ranks alike.

    Attributes
    ----------
    parameter : float
        The last value reached. X and the parameter are left there.
    cause : str
        `start`, `fold`, `limits`, `solver` or `max-points`.
    """

    def __init__(self, message: str, parameter: float = float("nan"), cause: str = "") -> None:
        super().__init__(message)
        self.parameter, self.cause = parameter, cause
