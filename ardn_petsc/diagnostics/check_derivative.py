"""Is J the derivative of F?"""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from .causes import Cause, Course, located, rows_text
from .point import EPSILON, LENGTHS, Point
from .spread import Array

_TOLERANCE = 1e-6  # of a row's size; a Jacobian by differences is about this good
_MOST_GROUPS = 8  # of columns, each of which costs a residual


class Comparison:
    """J v against central differences of F along v, at two lengths.

    A row is `wrong` only if the differences agree with each other, forward and backward, ten times
    better than with J v. So curvature, rounding, a kink or a jump leaves it undecided.
    """

    def __init__(self, point: Point, v: Array, first_norm: float) -> None:
        self.point, self.v = point, point.movable(v)
        probe, x, f = point.probe, point.x, point.f
        self.product, self.sizes = point.times(self.v), point.terms(self.v)
        values = [[probe.residual(x + sign * h * self.v) for sign in (1, -1)] for h in LENGTHS]
        long, short = ((a - b) / (2 * h) for h, (a, b) in zip(LENGTHS, values, strict=True))
        self.second_difference = values[1][0] + values[1][1] - 2 * f
        self.long_values, self.derivative = values[0], long
        self.error = long - self.product
        doubt = np.abs(long - short) + np.abs(self.second_difference) / LENGTHS[1]
        # Where F does not change at all, terms of its first size may have swallowed the change.
        swallowed = (short == 0) * EPSILON * np.nan_to_num(first_norm) * 10
        doubt += (point.rounding + swallowed) / LENGTHS[0]
        self.is_decided = np.isfinite(doubt)
        self.wrong = np.abs(self.error) > 10 * doubt + _TOLERANCE * self.sizes
        sizes = np.max(np.abs([self.sizes, self.product, long]), axis=0)
        self.relative = np.where(self.wrong, np.abs(self.error) / sizes, 0)

    @classmethod
    def at_random(cls, point: Point, first_norm: float) -> Comparison:
        return cls(point, point.sizes * point.probe.random(), first_norm)

    @classmethod
    def along_step(cls, point: Point, first_norm: float) -> Comparison:
        """A term that is small in each row can still matter along so smooth a direction."""
        assert point.step is not None
        return cls(point, point.step / point.reach, first_norm)

    @property
    def worst(self) -> float:
        return self.point.spread.max(self.relative)

    @property
    def rate(self) -> float:
        """Along the step, the fraction of F that each step would leave behind."""
        spread, scaled = self.point.spread, self.point.scaled
        error = spread.norm(scaled(np.where(self.wrong, self.error, 0)))
        return error / (spread.norm(scaled(self.product)) or math.inf)


def mismatch(suspect: Comparison, course: Course, is_along_step: bool = False) -> Cause | None:
    """Follow up a comparison at the iterate. Only what a second point confirms is reported."""
    point, probe, spread = suspect.point, suspect.point.probe, suspect.point.spread
    if probe.is_differenced or not point.has_jacobian or not _matters(suspect, is_along_step):
        return None
    proof = suspect
    if (nearby := point.nearby) is not None and nearby.has_jacobian:
        proof = Comparison(nearby, suspect.v, course.first_norm)
        if not _matters(proof, is_along_step) or spread.any(nearby.lifted):
            return None
    elif not probe.is_lagged or spread.any(point.lifted):
        return None
    evidence = (
        f"J v disagrees with differences of F in {rows_text(point, proof.wrong)}, by "
        + (
            f"{proof.rate:.0%} along the Newton step"
            if is_along_step
            else f"up to {100 * proof.worst:.3g}% of a row"
        )
        + f", alike at lengths {LENGTHS[0]:.0e} and {LENGTHS[1]:.0e}"
    )
    remark, advice = _reading(proof, course)
    blocks = _blocks(proof)
    lead = "; ".join(f"rows of {row}, columns of {column}" for row, column in blocks[:4])
    lead = f"{lead}{'; ...' * (len(blocks) > 4)}. Worst rows:" if blocks else ""
    cause = located(point, "jacobian-mismatch", evidence + remark, advice, proof.relative, lead)
    return dataclasses.replace(cause, blocks=tuple(blocks))


def _matters(comparison: Comparison, is_along_step: bool) -> bool:
    if not is_along_step:
        return comparison.worst > 1e-2
    return comparison.rate > 0.1


def _reading(proof: Comparison, course: Course) -> tuple[str, str]:
    """What the disagreement looks like, and what to do."""
    point, spread = proof.point, proof.point.spread
    if point.probe.is_lagged:
        option = f"{course.dash}snes_lag_jacobian"
        return f". This is possibly intended, as {option} is {point.probe.lag}", f"{option} 1"
    if not spread.any(proof.derivative != 0):
        return ". F did not change at all", "computing F from the callback's argument"
    opposite = np.abs(proof.derivative + proof.product) < 1e-3 * np.abs(proof.product)
    if not spread.any(proof.wrong & ~opposite):
        return ". There J is minus the derivative", "changing the sign of those rows of J"
    return (
        ". This is possibly intended, if J is meant to be approximate (Picard, lagged)",
        f"mending those entries; {course.dash}snes_mf_operator shows what the true J would do",
    )


def _blocks(proof: Comparison) -> list[tuple[str, str]]:
    """The fields, of rows and of columns, that the disagreement comes from; the most first."""
    point, h = proof.point, 1e-7
    fields, labels = point.places.fields, point.places.labels
    if len(fields) == 1:
        return [(fields[0], fields[0])]
    found = []
    for group in np.array_split(np.arange(len(fields)), min(len(fields), _MOST_GROUPS)):
        v = np.where(np.isin(labels, group), proof.v, 0)
        error = (point.probe.residual(point.x + h * v) - point.f) / h - point.times(v)
        is_source = (proof.relative > 0.01 * proof.worst) & (
            np.abs(error) > 0.3 * np.abs(proof.error)
        )
        counts = point.spread.sums_by(labels, 1.0 * is_source, len(fields))
        column = " or ".join(fields[number] for number in group)
        found += [(-count, row, column) for row, count in zip(fields, counts, strict=True) if count]
    return [(row, column) for _, row, column in sorted(found)]
