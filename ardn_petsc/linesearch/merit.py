"""Armijo's test (3.3) on the merit function (3.1), which is half the square of a norm."""

from __future__ import annotations

import math
from typing import NamedTuple

from petsc4py import PETSc

from .._capi import snes as c_snes
from ..engine import bounds, linear
from ..engine.solve import Trial
from ..reductions import dot
from .step import NewtonStep

_EVENT = PETSc.Log.Event("ARDNMerit")
_NEWTON_SLOPE = -2.0  # of the merit along an exact Newton step, relative to the merit


class Merit(NamedTuple):
    """The test on the norm in `metric`, or on the plain one. No norm above `ceiling` passes."""

    start: float
    alpha: float
    metric: PETSc.Vec | None = None
    slope: float = _NEWTON_SLOPE
    ceiling: float = math.inf

    def of(self, trial: Trial) -> float:
        """The norm whose square is the merit."""
        return trial.weighted if trial.finite and self.metric is not None else trial.fnorm

    def excess(self, trial: Trial) -> float:
        """The part of the residual that the linear model misses, relative to the start."""
        ratio = self.of(trial) / self.start
        return math.sqrt(abs(ratio * ratio - (1 - trial.length) ** 2))

    def accepts(self, trial: Trial) -> bool:
        """Tell whether (norm / start)^2 <= 1 + alpha lambda slope."""
        norm = self.of(trial)
        ratio = norm / self.start if self.start else (0.0 if norm == 0 else math.inf)
        is_enough = ratio * ratio <= 1 + self.alpha * trial.length * self.slope
        return is_enough and trial.fnorm <= self.ceiling

    def descends(self, trial: Trial) -> bool:
        """Tell whether it passes with a gain, as `accepts` asks for none of a short step."""
        return self.accepts(trial) and (self.of(trial) < self.start or self.of(trial) == 0)


def with_true_slope(step: NewtonStep, metric: PETSc.Vec | None, alpha: float) -> Merit:
    """Return the merit with the slope of the real product J Y, since Y may be inexact.

    Before any trial it uses the trial's vector, and so makes none of its own.
    """
    solve = step.solve
    with _EVENT:
        terms = [] if metric is None else [bounds.free_norm(solve, solve.x, solve.f, metric)]
        if linear.has_jacobian(solve):
            change = solve.work.product if step.trials else solve.residual
            solve.consensus.run(c_snes.jacobians(solve.snes)[0].mult, solve.y, change)
            if metric is not None:
                change.pointwiseMult(metric, change)
            terms.append(dot(solve.f if metric is None else solve.work.scratch, change))
        values = solve.consensus.reduce(*terms)
    start = step.fnorm if metric is None else values.pop(0)
    slope = -2 * values[0] / start / start if values and start else math.nan
    return Merit(start, alpha, metric, slope if math.isfinite(slope) else _NEWTON_SLOPE)


def plain_merit(step: NewtonStep, alpha: float) -> Merit:
    """Return the merit of the plain norm, with the true slope if the user may have shortened Y."""
    if not step.solve.has_pre_check and step.lengths.max_step == math.inf:
        return Merit(step.fnorm, alpha)
    merit = with_true_slope(step, None, alpha)
    return merit._replace(slope=max(-abs(merit.slope), _NEWTON_SLOPE))


def weighted_merit(step: NewtonStep, plain: Merit, metric: PETSc.Vec) -> tuple[Merit, Trial]:
    """Return the merit in `metric` with the slope of `plain`, and the latest trial in `metric`."""
    solve = step.solve
    with _EVENT:
        start, weighted = solve.consensus.reduce(
            bounds.free_norm(solve, solve.x, solve.f, metric),
            bounds.free_norm(solve, solve.point, solve.residual, metric),
        )
    if not start > 0:  # J's rows, by which the metric is scaled, are zero or not finite
        return plain, step.trials[-1]
    latest = step.trials[-1]._replace(weighted=weighted, metric=metric)
    return plain._replace(start=start, metric=metric), latest
