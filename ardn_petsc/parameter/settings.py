"""The options of `continuation`, and the way from its start to its end."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

from ..errors import OptionError
from ..options import Flag, Number, Table, option
from ..solvers.path_following import FIRST_STEP, MAX_STEP, MIN_STEP, StepLength

_SHARE = Number("(0, 1]")
_FIRST_ARC, _LONGEST_ARC = 0.01, 0.1
_DIFFERENCE = 1e-6  # of the parameter, for the derivative by it


@dataclass(frozen=True)
class ContinuationSettings(Table):
    """The keyword arguments of `continuation`, and the options ``-snes_continuation_*``."""

    title = "Continuation"
    stem = "snes_continuation_"

    exact: bool = option(False, Flag(), "Solve at every point to the SNES's own tolerances")
    monitor: bool = option(False, Flag(), "Print each point, each cut step and each fold")
    first_step: float | None = option(
        None, _SHARE, "First step, as a share of the way; unset, 0.1, or 0.01 by arclength"
    )
    max_step: float | None = option(
        None, _SHARE, "Longest step, as a share of the way; unset, 0.3, or 0.1 by arclength"
    )
    min_step: float = option(
        MIN_STEP, Number("[1e-7, 1]"), "Shortest step, over the distance to the nearer end"
    )
    max_points: int = option(
        1000, Number("[1, inf)", whole=True), "Most points by arclength, besides the listed values"
    )

    def step_length(self, arclength: bool) -> StepLength:
        """Make the control of the steps. By arclength they are shorter, so as to miss no fold."""
        first, most = (_FIRST_ARC, _LONGEST_ARC) if arclength else (FIRST_STEP, MAX_STEP)
        most = self.max_step or max(most, self.first_step or 0)
        return StepLength(min(self.first_step or first, most), self.min_step, most)


class Axis:
    """The parameter as a function of t, which is 0 at `start` and 1 at `end`.

    `stops` has the t of each value that must be hit, in order. The last is that of the end.
    """

    def __init__(self, start: object, end: object, log: bool, values: object) -> None:
        self.start, self.end, self.log = _finite("start", start), _finite("end", end), log
        low, high = sorted((self.start, self.end))
        if log and low <= 0 <= high:
            raise OptionError(
                f"log=True needs ends of one sign, and neither may be zero; got {start} and {end}"
            )
        self._span = self._coordinate(self.end) - self._coordinate(self.start)
        if not math.isfinite(self._span):
            raise OptionError(f"the distance from {start} to {end} is not finite")
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise OptionError(f"values must be a list of numbers; got {values!r}")
        listed = [_finite("each of the values", value) for value in values]
        for value in (value for value in listed if not low <= value <= high):
            raise OptionError(f"the value {value:g} is not between {start} and {end}")
        self._exact = {self._share(value): value for value in listed}
        self._exact |= {1.0: self.end, 0.0: self.start}
        self.stops = sorted(self._exact)[1:] if self.start != self.end else []

    def value(self, t: float) -> float:
        """Return the parameter at `t`. At an end or a listed value it is exact."""
        if t in self._exact:
            return self._exact[t]
        coordinate = self._coordinate(self.start) + t * self._span
        return math.copysign(math.exp(min(coordinate, 700)), self.end) if self.log else coordinate

    def increment(self, t: float) -> float:
        """Return the change of `t` for a difference. It leads away from the nearer end."""
        size = 1.0 if self.log else max(abs(self.value(t)), 0.01 * abs(self._span))
        return math.copysign(min(_DIFFERENCE * size / abs(self._span), 0.01), 0.5 - t)

    def _coordinate(self, value: float) -> float:
        return math.log(abs(value)) if self.log else value

    def _share(self, value: float) -> float:
        return (self._coordinate(value) - self._coordinate(self.start)) / (self._span or 1)


def _finite(name: str, value: object) -> float:
    if isinstance(value, str) or (number := Number().convert(value)) is None:
        raise OptionError(f"{name} must be a finite real number; got {value!r}")
    return number
