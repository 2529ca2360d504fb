"""The Taylor test: F along the Newton step, from its full length down to where it is linear."""

from __future__ import annotations

import math
from typing import NamedTuple

from ...spread import Array
from ..point import Point

_FAITHFUL = 0.05  # the model's error, relative to the change that it predicts
_MOST_SAMPLES = 10


class Sample(NamedTuple):
    """F at one length along Newton's step, and its deviation from the linear model."""

    length: float
    f: Array
    deviation: Array  # from the linear model
    norm: float  # infinite if F is not finite
    misfit: (
        float  # the deviation relative to the predicted change, with the rows scaled alike or not
    )
    clarity: float  # the deviation relative to rounding

    @property
    def fits(self) -> bool:
        """Whether the deviation is small beside the predicted change, or is mere rounding."""
        return self.misfit < _FAITHFUL or self.clarity < 10


class TaylorTest:
    """Samples of F along Newton's step, at shrinking lengths until the linear model fits.

    `samples` runs from the longest to the shortest, and only the last may fit.
    """

    def __init__(self, point: Point) -> None:
        self.point = point
        self._changes = [point.spread.norm(v) for v in (point.slope, point.scaled(point.slope))]
        self._noise = point.spread.norm(point.scaled(point.rounding))
        self.samples: list[Sample] = [self.at(1.0)]
        while not self.samples[-1].fits and len(self.samples) < _MOST_SAMPLES:
            length = self.samples[-1].length * (0.1 if len(self.samples) < 3 else 0.01)
            self.samples.append(self.at(min(length, 100 / point.reach)))

    def at(self, length: float) -> Sample:
        """Evaluate F at X - `length` Y, and compare it with the linear model."""
        point = self.point
        assert point.step is not None
        f = point.probe.residual(point.x - length * point.step)
        deviation = f - point.f + length * point.slope
        size = point.spread.norm(point.scaled(deviation))
        pairs = zip((point.spread.norm(deviation), size), self._changes, strict=True)
        misfit = max(off / (length * change) if change else math.inf for off, change in pairs)
        return Sample(length, f, deviation, point.spread.norm(f), misfit, size / self._noise)

    @property
    def best(self) -> Sample:
        """The sample with the least ||F||."""
        return min(self.samples, key=lambda sample: sample.norm)

    @property
    def gain(self) -> float:
        """The fraction of ||F|| that the best of the lengths removes."""
        return 1 - self.best.norm / self.point.norm

    @property
    def last_misfit(self) -> Sample | None:
        """The shortest sample that does not fit the linear model, or None."""
        return next((sample for sample in reversed(self.samples) if not sample.fits), None)

    @property
    def confirms_jacobian(self) -> bool:
        """Whether F has been seen to follow J Y, well above rounding."""
        return self.samples[-1].misfit < _FAITHFUL
