"""A cause of failure, a summary of the solve, and helpers that put a cause into words."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from .._capi import inspection
from ..fields.places import Place
from ..spread import Array
from .point import Point

Reason = PETSc.SNES.ConvergedReason
_OPTIONS = re.compile(r"(-[A-Za-z]\S*( (?!-[A-Za-z])[^\s;]+)?( (?=-[A-Za-z]))?)*")
_NAMED = 3  # how many places a cause gives


@dataclass(frozen=True)
class Cause:
    """One cause of failure, with its evidence and advice.

    `where` is a sentence on the `fields` and `places`, and may be empty.
    """

    name: str
    evidence: str
    advice: str
    where: str = ""
    fields: tuple[str, ...] = ()
    places: tuple[Place, ...] = ()
    blocks: tuple[tuple[str, str], ...] = ()  # of a mismatch: the fields of rows and of columns

    @property
    def options(self) -> str:
        """The options with which the advice begins, if it does."""
        return _OPTIONS.match(self.advice)[0].rstrip(" ,")  # type: ignore[index]

    def __str__(self) -> str:
        lines = [f"Cause: {self.name}: {self.evidence}"]
        lines += [f"  Where: {self.where}"] * bool(self.where)
        return "\n".join([*lines, f"  Try: {self.advice}"])


@dataclass(frozen=True)
class Course:
    """A summary of how the solve went, taken before any check runs."""

    reason: int
    steps: int
    first_norm: float  # NaN if it is not known
    linear_reason: int  # of the latest linear solve
    is_stuck: bool
    dash: str  # how this SNES's options begin

    @classmethod
    def of(cls, snes: PETSc.SNES, steps: int, first_norm: float, is_stuck: bool) -> Course:
        """Read the summary from `snes`, and the first norm too if `first_norm` is NaN."""
        return cls(
            snes.getConvergedReason(),
            steps,
            inspection.first_norm(snes) if math.isnan(first_norm) else first_norm,
            snes.getKSP().getConvergedReason(),
            is_stuck,
            f"-{snes.getOptionsPrefix() or ''}",
        )

    @property
    def robust_newton(self) -> str:
        """The options that select RobustNewton for this SNES."""
        return f"{self.dash}snes_type python {self.dash}snes_python_type ardn_petsc.RobustNewton"

    @property
    def search(self) -> str:
        """The option that selects our line search for this SNES."""
        return f"{self.dash}snes_linesearch_type ardn"

    @property
    def error_test(self) -> str:
        """The advice to stop by each field's error."""
        return f"{self.dash}snes_ardn_error 1e-6, to stop when every field is right"

    @property
    def here(self) -> str:
        """The words for the present point: "at this iterate" or "at the start"."""
        return "at this iterate" if self.steps else "at the start"


def located(
    point: Point, name: str, evidence: str, advice: str, rows: Array, lead: str = ""
) -> Cause:
    """Make a cause that lies where `rows` is not zero, and name its largest rows. Collective."""
    spread, places = point.spread, point.places
    counts = spread.sums_by(places.labels, 1.0 * (rows != 0), len(places.fields))
    fields = tuple(places.fields[n] for n in np.argsort(-counts, kind="stable") if counts[n])
    worst = tuple(places.of(spread, spread.largest(rows, _NAMED)))
    where = "; ".join(place.name for place in worst)
    has_fields = 1 < len(places.fields) < int(spread.sum(len(rows)))
    if (rest := int(counts.sum()) - len(worst)) > 0:
        where += f"; and {rest} more" + f" in {listed(fields)}" * has_fields
    return Cause(name, evidence, advice, f"{lead} {where}".strip(), fields, worst)


def foremost(point: Point, values: Array, fraction: float = 0.1) -> Array:
    """Return the magnitudes of `values` that are at least `fraction` of the largest; else 0."""
    return np.where(np.abs(values) >= fraction * point.spread.max(values), np.abs(values), 0)


def listed(names: tuple[str, ...] | list[str], most: int = 4) -> str:
    """Join the first `most` names with commas, and add "..." if there are more."""
    return ", ".join(names[:most]) + ", ..." * (len(names) > most)


def rows_text(point: Point, mask: Array, noun: str = "rows") -> str:
    """Count the true entries of `mask` in words, as in "3 of 40 rows". Collective."""
    return f"{point.spread.count(mask)} of {point.spread.sum(len(mask))} {noun}"
