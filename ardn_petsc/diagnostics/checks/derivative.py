"""Check that J is the derivative of F."""

from __future__ import annotations

import dataclasses
import math
from functools import cached_property

import numpy as np

from ...spread import Array
from ..causes import Cause, Course, located, rows_text
from ..point import EPSILON, LENGTHS, Point

_TOLERANCE = 1e-6  # of a row's size; a Jacobian by differences is about this good
_PLAIN = 1e-2  # of a row's size
_SPOILING = 0.03  # of F, left behind by each step
_MOST_GROUPS = 8  # of columns, each of which costs a residual


class Comparison:
    """A comparison of J v with central differences of F along v, at two lengths.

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
        # A field's typical size would overstate the rounding where the field is small.
        terms = point.terms(np.abs(x)) if point.has_own_jacobian else point.row_sizes
        doubt += (EPSILON * (terms + np.abs(f)) + swallowed) / LENGTHS[0]
        self.is_decided = np.isfinite(doubt)
        self._differs = np.abs(self.error) > 10 * doubt + _TOLERANCE * self.sizes

    @classmethod
    def at_random(cls, point: Point, first_norm: float) -> Comparison:
        """Compare along a random direction, scaled by the sizes of the unknowns."""
        return cls(point, point.sizes * point.probe.random(), first_norm)

    @classmethod
    def along_step(cls, point: Point, first_norm: float) -> Comparison:
        """Compare along Newton's step."""
        assert point.step is not None
        return cls(point, point.step / point.reach, first_norm)

    @cached_property
    def wrong(self) -> Array:
        """The mask of the rows in which J v clearly disagrees with the differences."""
        # Finding the skewed rows costs a Jacobian.
        is_any = self.point.spread.any(self._differs)
        return self._differs & ~self.point.skewed if is_any else self._differs

    @cached_property
    def relative(self) -> Array:
        """The error of each wrong row, relative to the row's size; 0 in the others."""
        sizes = np.max(np.abs([self.sizes, self.product, self.derivative]), axis=0)
        return np.where(self.wrong, np.abs(self.error) / sizes, 0)

    @cached_property
    def worst(self) -> float:
        """The largest relative error of any row."""
        return self.point.spread.max(self.relative)

    @cached_property
    def rate(self) -> float:
        """The fraction of F that each step would leave behind, if v is Newton's step."""
        norm, scaled = self.point.spread.norm, self.point.scaled
        error = np.where(self.wrong, self.error, 0)
        pairs = (error, self.product), (scaled(error), scaled(self.product))
        return max(norm(left) / (norm(whole) or math.inf) for left, whole in pairs)


def mismatch(random: Comparison, course: Course) -> tuple[Cause | None, bool]:
    """Report a wrong J, if a second point confirms the comparison in a random direction.

    Also return whether the fault spoils Newton's step.
    """
    point = random.point
    if not point.has_own_jacobian or random.worst < _PLAIN:
        return None, False
    along = None if point.step is None else Comparison.along_step(point, course.first_norm)
    if (proof := _repeated(random, course)) is None or proof.worst < _PLAIN:
        return None, False
    extent = f"up to {proof.worst:.0%} of a row"
    if along is None:
        return _mismatch_cause(proof, course, extent), True
    # Where F is rough, UFL's own derivative errs in a few rows: it gets another quadrature rule.
    is_widespread = point.by_field(1.0 * (proof.relative > _PLAIN)).max() ** 2 > 0.25
    if not (is_widespread or along.rate > _SPOILING):
        return None, False
    extent += f" and {along.rate:.0%} along the Newton step"
    return _mismatch_cause(proof, course, extent), along.rate > _SPOILING


def mismatch_along_step(point: Point, course: Course) -> Cause | None:
    """Report a J that is wrong along Newton's step.

    A term that is small in each row can still matter along so smooth a direction.
    """
    # Along a very long step, even a good Jacobian's last digits matter.
    if point.probe.is_differenced or point.reach > 10:
        return None
    along = Comparison.along_step(point, course.first_norm)
    if along.rate < 0.1 or (proof := _repeated(along, course)) is None or proof.rate < 0.1:
        return None
    return _mismatch_cause(proof, course, f"{along.rate:.0%} along the Newton step")


def _repeated(comparison: Comparison, course: Course) -> Comparison | None:
    """Repeat the comparison at a second point, since F may have no derivative at the first."""
    point = comparison.point
    if point.probe.is_lagged:
        return comparison
    if (nearby := point.nearby) is None:
        return None
    nearby.skewed = point.skewed
    return Comparison(nearby, comparison.v, course.first_norm) if nearby.has_jacobian else None


def _mismatch_cause(proof: Comparison, course: Course, extent: str) -> Cause:
    point, blocks = proof.point, _blocks(proof)
    remark, advice = _remark_and_advice(proof, course)
    evidence = (
        f"J v disagrees with differences of F in {rows_text(point, proof.wrong)}, by {extent}, "
        f"alike at lengths {LENGTHS[0]:.0e} and {LENGTHS[1]:.0e}. {remark}"
    )
    lead = "; ".join(f"rows of {row}, columns of {column}" for row, column in blocks[:4])
    lead = f"{lead}{'; ...' * (len(blocks) > 4)}. Worst rows:" if blocks else ""
    cause = located(point, "jacobian-mismatch", evidence, advice, proof.relative, lead)
    return dataclasses.replace(cause, blocks=tuple(blocks))


def _remark_and_advice(proof: Comparison, course: Course) -> tuple[str, str]:
    """What the disagreement looks like, and what to do."""
    point, spread = proof.point, proof.point.spread
    if point.probe.is_lagged:
        option = f"{course.dash}snes_lag_jacobian"
        return f"This is possibly intended, as {option} is {point.probe.lag}", f"{option} 1"
    if not spread.any(proof.derivative != 0):
        return "F did not change at all", "computing F from the callback's argument"
    opposite = np.abs(proof.derivative + proof.product) < 1e-3 * np.abs(proof.product)
    if not spread.any(proof.wrong & ~opposite):
        return "There J is minus the derivative", "changing the sign of those rows of J"
    return (
        "This is possibly intended, if J is meant to be approximate (Picard, lagged)",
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
