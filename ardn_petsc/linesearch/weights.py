"""The weights, and the rules that adapt them to the residual: (3.4)-(3.6), (3.10) and (3.11)."""

from __future__ import annotations

import math

from petsc4py import PETSc

from .._capi import bounds as c_bounds
from .._capi import snes as c_snes
from .._capi.mat import has_rows, row_maxima
from ..engine import bounds, linear
from ..engine.solve import Solve, Trial
from ..engine.workspace import Workspace
from ..reductions import Term, after, largest
from .settings import SearchSettings
from .step import LastStep, NewtonStep

# Below this the squares in the merit function underflow, and every step would pass.
_UNDERFLOW = 1e-150
_EVENT = PETSc.Log.Event("ARDNWeights")


def weight_update(
    settings: SearchSettings, ratio: float, reductions: int, most: int
) -> tuple[float, float, float]:
    """Return keep, gain and lift in  w <- keep w + gain |F| / max|F| + lift, as each rule has them.

    The step before took `reductions` of `most`, and scaled ||F|| by `ratio`.
    """
    if settings.rule == "none":
        return 1.0, 0.0, 0.0
    if settings.rule == "simple1":
        return settings.decay, settings.learning_rate, 0.0
    rate = settings.learning_rate * 2 * min(reductions, most) / max(most, 1)
    if settings.rule == "simple2":
        return settings.decay, rate, 0.0
    stagnation = _gaussian(ratio, settings.sigma2)
    keep = settings.decay * _gaussian(ratio, settings.sigma1)
    return keep, rate * stagnation, rate * (1 - stagnation)


class Weights:
    """The weights of one run, one for each equation. A norm is measured with their *metric*.

    While they are all alike, one number stands for them, and no vector is touched. `metric` names
    the workspace's vector for the metric; without a name it gets its own.
    """

    _common = 0.0  # the weight of every equation, or 0 once they differ
    _unit: float | None = None  # the weights are the metric times this

    def __init__(self, work: Workspace, vector: PETSc.Vec, metric: str | None = None) -> None:
        self._work, self._vector, self._metric_name, self._metric = work, vector, metric, None

    @property
    def differ(self) -> bool:
        """Whether they are no longer all alike."""
        return not self._common

    def vector(self) -> PETSc.Vec:
        """Return the weights."""
        if self._common:
            self._vector.set(self._common)
        self._vector.setName("weights")
        return self._vector

    def reset(self, weight: float) -> None:
        """Give every equation this weight."""
        self._common = weight

    def sizes(self, solve: Solve, settings: SearchSettings) -> list[Term]:
        """Return the terms that `adapt` needs: the largest entries of F and of the weights."""
        if solve.is_plain and settings.rule != "simple1":  # the others only decay until a cut
            return []
        free = solve.work.scratch if solve.hides_rows else solve.f
        of_f = after(lambda: bounds.free_rows(solve, solve.x, solve.f), largest(free))
        return [of_f] if self._common else [of_f, largest(self._vector)]

    def adapt(
        self,
        step: NewtonStep,
        settings: SearchSettings,
        last: LastStep | None,
        largest_f: float | None = None,
        largest_weight: float = 0.0,
    ) -> None:
        """Update the weights for this step, given the values of their `sizes`."""
        bound = self._common or largest_weight
        if last is not None and last.fnorm > 0 and largest_f != 0:
            ratio = step.fnorm / last.fnorm
            keep, gain, lift = weight_update(settings, ratio, last.reductions, step.lengths.g_max)
            bound = keep * bound + gain + lift
            if bound < _UNDERFLOW:
                self._common = bound = settings.initial_weight
            elif largest_f and (gain or lift):
                self._add(step.solve, keep, gain / largest_f, lift)
            elif self._common:
                self._common *= keep
            else:
                self._vector.scale(keep)
        self._unit = None if largest_f is None else _unit(bound, largest_f)

    def decay(self, settings: SearchSettings, fnorm: float, last: LastStep | None) -> None:
        """Do what `adapt` does to equal weights that gain nothing, for a step from `fnorm`."""
        if last is not None:
            common = self._common * weight_update(settings, fnorm / last.fnorm, 0, 1)[0]
            self._common = common if common >= _UNDERFLOW else settings.initial_weight

    def metric(self, solve: Solve, scale_rows: bool = False) -> PETSc.Vec:
        """Make the metric from the weights and, if asked and possible, from the Jacobian's rows.

        Dividing by the square root of a row's largest entry takes out half of the equation's units.
        Taking out all of them gives too much say to an equation that has merely gone flat.
        """
        if self._unit is None:
            free = bounds.free_rows(solve, solve.x, solve.f)
            self._unit = _unit(self._common, *solve.consensus.reduce(largest(free)))
        self._metric = metric = self._metric or self._work.vector(self._metric_name)
        with _EVENT:
            matrix = _assembled_jacobian(solve) if scale_rows else None
            if matrix is not None:
                row_maxima(matrix, sizes := solve.work.scratch, spare=metric)
            metric.axpby(1 / self._unit, 0.0, self.vector())
            if matrix is not None:
                sizes.sqrtabs()
                sizes.reciprocal()
                metric.pointwiseMult(metric, sizes)
        return metric

    def merit_at(self, solve: Solve, trial: Trial) -> float:
        """Return the merit at the trial that has just been accepted, for the history."""
        if trial.metric is None and self._common:
            weighted = trial.fnorm * self._common
        elif trial.metric is None:
            term = bounds.free_norm(solve, solve.x, solve.f, self.metric(solve))
            weighted = solve.consensus.reduce(term)[0] * (self._unit or 1)
        else:
            weighted = trial.weighted * (self._unit or 1)
        return 0.5 * weighted * weighted

    def _add(self, solve: Solve, keep: float, gain: float, lift: float) -> None:
        with _EVENT:
            increment = solve.f.copy(solve.work.scratch)
            increment.abs()
            increment.scale(gain)
            increment.shift(lift)
            if solve.has_bounds:  # by the user's own residual, which vinewtonssls keeps apart
                users_f = c_snes.residual_vector(solve.snes)
                c_bounds.zero_active_rows(solve.snes, solve.x, users_f, increment)
            self.vector().aypx(keep, increment)
        self._common = 0.0


def _unit(largest_weight: float, largest_f: float) -> float:
    """Return a power of two that brings the merit near 1 at any scale, and rounds nothing."""
    exponent = math.frexp(largest_weight)[1] + math.frexp(largest_f)[1]
    return math.ldexp(1.0, max(-1000, min(exponent, 1000)))


def _assembled_jacobian(solve: Solve) -> PETSc.Mat | None:
    if not linear.has_jacobian(solve) or solve.is_preconditioned:
        return None
    return next(filter(has_rows, c_snes.jacobians(solve.snes)), None)


def _gaussian(ratio: float, sigma: float) -> float:
    distance = (ratio - 1) / sigma
    return math.exp(-0.5 * distance * distance)
