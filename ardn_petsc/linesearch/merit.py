"""The weighted merit function (3.1) along a line."""

from __future__ import annotations

import math

from petsc4py import PETSc

from .._capi import snes as c_snes
from .._capi.mat import has_rows, row_maxima
from ..reductions import dot
from .line import Line, Trial

_EVENT = PETSc.Log.Event("ARDNMerit")

NEWTON_SLOPE = -2.0  # of the merit along an exact Newton step, relative to the merit


def set_metric(line: Line, scale_rows: bool = False) -> None:
    """Make the metric from the weights and, if asked and possible, from the Jacobian's rows.

    Dividing by the square root of a row's largest entry takes out half of the equation's units.
    Taking out all of them gives too much say to an equation that has merely gone flat.
    """
    work = line.work
    with _EVENT:
        matrix = _assembled_jacobian(line) if scale_rows else None
        if matrix is not None:
            row_maxima(matrix, work.scratch, spare=work.metric)
        work.metric.axpby(1 / line.unit, 0.0, work.weights)
        if matrix is not None:
            work.scratch.sqrtabs()
            work.scratch.reciprocal()
            work.metric.pointwiseMult(work.metric, work.scratch)


def start_and_slope(line: Line) -> tuple[float, float]:
    """The weighted norm at X, and the merit's relative slope (3.3) from the real product J Y."""
    work, jacobian = line.work, line.jacobian()
    with _EVENT:
        terms = [line.weighted_norm(line.x, line.f)]
        if jacobian is not None:
            change = line.residual
            with work.consensus.deferring():
                jacobian.mult(line.y, change)
            change.pointwiseMult(work.metric, change)
            terms.append(dot(work.scratch, change))
        start, *product = work.consensus.reduce(*terms)
    slope = -2 * product[0] / start / start if product and start else math.nan
    return start, slope if math.isfinite(slope) else NEWTON_SLOPE


def weigh(line: Line, trial: Trial) -> Trial:
    """The latest trial with its weighted norm."""
    with _EVENT:
        (weighted,) = line.work.consensus.reduce(line.weighted_norm(line.point, line.residual))
    return trial._replace(weighted=weighted)


def start_and_trial(line: Line, trial: Trial) -> tuple[float, Trial]:
    """The weighted norm at X, and the latest trial with its own."""
    with _EVENT:
        start, weighted = line.work.consensus.reduce(
            line.weighted_norm(line.x, line.f), line.weighted_norm(line.point, line.residual)
        )
    return start, trial._replace(weighted=weighted)


def decreases_enough(norm: float, start: float, length: float, alpha: float, slope: float) -> bool:
    """Armijo's test, on the norms whose squares are the merits."""
    ratio = norm / start if start else (0.0 if norm == 0 else math.inf)
    return ratio * ratio <= 1 + alpha * length * slope


def _assembled_jacobian(line: Line) -> PETSc.Mat | None:
    if line.jacobian() is None or c_snes.is_left_preconditioned(line.snes):
        return None
    return next(filter(has_rows, c_snes.jacobians(line.snes)), None)
