"""Divide a weighted residual among the fields, and find the equations that have most of it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..fields.places import Places
from ..spread import Array, Entry, Spread


class Equation(NamedTuple):
    """One equation of a report: its place, its residual and its share."""

    name: str
    field: str
    coordinates: tuple[float, ...] | None
    residual: float  # in magnitude
    share: float  # of the weighted residual's sum of squares


Ranking = list[tuple[Entry, float, float]]  # the entry, its residual and its share


def squares(spread: Spread, residual: Array, weights: Array | None) -> Array:
    """Return each row's share of the weighted residual's sum of squares.

    If any row is not finite, only such rows count.
    """
    with np.errstate(all="ignore"):
        sizes = np.abs(residual if weights is None else residual * weights.real)
        top = spread.max(sizes)
        values = 1.0 * ~np.isfinite(sizes) if math.isinf(top) else np.square(sizes / (top or 1))
    return values / (spread.sum(values) or 1)


def rank(spread: Spread, residual: Array, shares: Array, count: int) -> Ranking:
    """Return up to `count` rows with the largest shares, the largest first."""
    entries = spread.largest(shares, count)
    return [(entry, float(abs(spread.at(residual, entry))), entry.size) for entry in entries]


def named(spread: Spread, places: Places, ranking: Ranking) -> tuple[Equation, ...]:
    """Turn a ranking into equations, with their names and coordinates."""
    found = places.of(spread, [entry for entry, _, _ in ranking])
    return tuple(Equation(*place, *row[1:]) for place, row in zip(found, ranking, strict=True))


def by_field(spread: Spread, places: Places, shares: Array) -> dict[str, float]:
    """Return the sum of the shares in each field, by its name."""
    sums = spread.sums_by(places.labels, shares, len(places.fields))
    return dict(zip(places.fields, map(float, sums), strict=True))
