"""The weighted merit function (3.1) along a line."""

from __future__ import annotations

import math
from typing import NamedTuple

from petsc4py import PETSc

from .._capi import snes as c_snes
from .._capi.mat import has_rows, row_maxima
from ..reductions import dot
from .line import Line, Trial
from .settings import SearchSettings

_EVENT = PETSc.Log.Event("ARDNMerit")

NEWTON_SLOPE = -2.0  # of the merit along an exact Newton step, relative to the merit


_AMPLE = 0.25  # a share of the predicted decrease
_LEAP = 10.0  # times the last move, if that was a cut one


class Merit(NamedTuple):
    """Armijo's test along an exact Newton step, on the plain or the weighted norm.

    No point passes whose plain norm exceeds `ceiling`. One beyond the length `leap` passes only if
    that norm falls amply: a little gain, far away, is how a plateau looks.
    """

    start: float
    is_weighted: bool
    alpha: float
    fnorm: float
    ceiling: float
    leap: float

    def of(self, trial: Trial) -> float:
        """The norm whose square is the merit."""
        if not trial.finite:
            return math.inf
        return trial.weighted if self.is_weighted else trial.fnorm

    def accepts(self, trial: Trial) -> bool:
        norm = self.of(trial)
        return (
            trial.fnorm <= self.ceiling
            and (norm < self.start or norm == 0)
            and decreases_enough(norm, self.start, trial.length, self.alpha, NEWTON_SLOPE)
            and (trial.length <= self.leap or _is_ample(trial.fnorm, self.fnorm, trial.length))
        )

    def falls_amply(self, trial: Trial) -> bool:
        return _is_ample(self.of(trial), self.start, trial.length)


def _is_ample(norm: float, start: float, length: float) -> bool:
    return decreases_enough(norm, start, length, _AMPLE, NEWTON_SLOPE)


def plain_merit(line: Line, settings: SearchSettings) -> Merit:
    move = line.past.cut_length * line.past.cut_ynorm
    leap = _LEAP * move / line.ynorm if move else math.inf
    return Merit(line.fnorm, False, settings.alpha, line.fnorm, line.fnorm, leap)


def weighted_merit(
    line: Line, settings: SearchSettings, trial: Trial, may_raise_norm: bool, trusts_rows: bool
) -> tuple[Merit, Trial]:
    """Also return the latest trial, with its weighted norm."""
    set_metric(line, scale_rows=settings.row_scaling and trusts_rows)
    with _EVENT:
        start, weighted = line.work.consensus.reduce(
            line.weighted_norm(line.x, line.f), line.weighted_norm(line.point, line.residual)
        )
    merit = plain_merit(line, settings)._replace(start=start, is_weighted=True)
    # With bounds the merit leaves out rows, which the weights could trade the others against.
    if may_raise_norm and not line.has_bounds:
        merit = merit._replace(ceiling=max(line.ceiling, line.fnorm))
    return merit, trial._replace(weighted=weighted)


def set_metric(line: Line, scale_rows: bool = False) -> None:
    """Make the metric from the weights and, if asked and possible, from the Jacobian's rows.

    Dividing by the square root of a row's largest entry takes out half of the equation's units.
    Taking out all of them gives too much say to an equation that has merely gone flat.
    """
    work, line.has_metric = line.work, True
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


def final_merit(line: Line, trial: Trial) -> float:
    """The merit at the point evaluated last, for the record."""
    weighted = trial.weighted * line.unit
    if not line.has_metric and line.past.weight:
        weighted = trial.fnorm * line.past.weight
    elif math.isnan(weighted):
        set_metric(line)
        with _EVENT:
            (weighted,) = line.work.consensus.reduce(line.weighted_norm(line.point, line.residual))
        weighted *= line.unit
    return 0.5 * weighted * weighted


def decreases_enough(norm: float, start: float, length: float, alpha: float, slope: float) -> bool:
    """Armijo's test, on the norms whose squares are the merits."""
    ratio = norm / start if start else (0.0 if norm == 0 else math.inf)
    return ratio * ratio <= 1 + alpha * length * slope


def _assembled_jacobian(line: Line) -> PETSc.Mat | None:
    if line.jacobian() is None or c_snes.is_left_preconditioned(line.snes):
        return None
    return next(filter(has_rows, c_snes.jacobians(line.snes)), None)
