"""Keep unknowns on their side of zero where that is free. Many have a second, unphysical root."""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc

from ...engine import linear
from ...engine.solve import Solve, Trial
from ...reductions import leaves, local_values, set_local_values
from ...spread import Array, Spread
from ..merit import Merit
from ..step import NewtonStep

_FRACTION = 0.9  # of the way to zero
_BOTH = 0.01  # of a field: less on the other side of zero is an undershoot
_DEAREST = 4.0  # the factor by which a step may shrink; beyond it, a sign does want to change


def stop_short_of_zero(step: NewtonStep, merit: Merit, cut: Trial) -> Trial | None:
    """Shorten a cut step that takes a positive unknown below zero, if a shorter one passes.

    It is the fraction-to-the-boundary rule of interior-point methods (Nocedal and Wright, 2006).
    """
    solve = step.solve
    if solve.has_bounds:
        return None
    rates = solve.work.scratch
    for rate, x, y in zip(leaves(rates), leaves(solve.x), leaves(solve.y), strict=True):
        rate.zeroEntries()
        rate.pointwiseMax(rate, x)
        rate.reciprocal()
        rate.pointwiseMult(rate, y)
    fastest = max(rate.max()[1] for rate in leaves(rates))
    if not 1 < fastest * cut.length < _DEAREST:
        return None
    trial = step.try_length(_FRACTION / fastest, merit.metric)
    return trial if merit.descends(trial) else None


def signs_to_keep(solve: Solve) -> Array | None:
    """Return where the full step ends, in the rows whose sign it keeps, and 0 in the others."""
    if linear.constrains_moves(solve):
        return None
    start = local_values(solve.x)
    newtons = start - local_values(solve.y)
    return newtons * ((newtons.real * start.real > 0) & ~_has_both_signs(solve, newtons.real))


def keep_sides(point: PETSc.Vec, kept: Array | None) -> None:
    """Give `point` Newton's value wherever it has not the sign of `signs_to_keep`."""
    if kept is not None:
        values = local_values(point)
        set_local_values(point, np.where(values.real * kept.real < 0, kept, values))


def _has_both_signs(solve: Solve, values: Array) -> Array:
    """Tell for each row whether its field has both signs, so that zero means nothing to it."""
    labels, count = solve.field_labels()
    if count == 1:  # a lone field may be several that nobody has named
        return np.zeros(len(values), bool)
    sums = [np.bincount(labels, np.maximum(sign * values, 0), count) for sign in (1, -1)]
    above, below = Spread(solve.snes.comm).totals(np.array(sums, float))
    return (np.minimum(above, below) > _BOTH * (above + below))[labels]


def first_crossing(solve: Solve) -> float:
    """The length at which an unknown whose sign the full step keeps reaches zero."""
    fastest = 0.0
    for x, y in zip(leaves(solve.x), leaves(solve.y), strict=True):
        with np.errstate(all="ignore"):
            rates = y.getArray(readonly=True).real / x.getArray(readonly=True).real
        fastest = max(fastest, float(rates[rates < 1].max(initial=0)))
    fastest = Spread(solve.x.comm).max(fastest)
    return 1 / fastest if fastest else math.inf
