"""F and J at one point, and the measures that the checks share."""

from __future__ import annotations

import math
import sys
from functools import cached_property

import numpy as np

from ..fields.places import Places
from ..matrices.rows import lone_diagonal
from ..spread import Array
from .probe import Probe, Solved

EPSILON = sys.float_info.epsilon
LENGTHS = (1e-5, 1e-8)  # of differences, relative to the size of the unknowns
NUDGE = 1e-4
DUST = 1e-9  # a field that is larger is taken to be meant, however large the others are
_IDLE = 1e3 * EPSILON  # a field this much smaller than the largest may be nothing but rounding


class Point:
    """The iterate at which the solve stands, or another point that is compared with it.

    The matrices hold one Jacobian at a time, and each point has its own put back as needed.
    """

    def __init__(self, probe: Probe, places: Places, x: Array) -> None:
        self.probe, self.spread, self.places = probe, probe.spread, places
        self.x, self.f = x, probe.residual(x)
        self.is_finite = math.isfinite(self.spread.max(self.f))
        self._has_jacobian, self._tag = False, object()  # the probe must not hold the point itself

    @property
    def has_jacobian(self) -> bool:
        """Whether there is a Jacobian here. Asking makes the matrices this point's."""
        if self.probe.linearised is not self._tag:
            self.probe.linearised = self._tag
            self._has_jacobian = self.probe.linearise(self.x, self.f)
        return self._has_jacobian

    @property
    def has_own_jacobian(self) -> bool:
        """Whether J v is the user's, rather than a difference that costs a residual."""
        return self.has_jacobian and not self.probe.is_differenced

    def leave(self) -> Array:
        """Show the user's callbacks this point last, and return the residual that they give."""
        if self.probe.linearised not in (None, self._tag):
            self.probe.linearise(self.x, self.f)
        return self.probe.residual(self.x)

    def times(self, v: Array) -> Array:
        """J v, by a difference if there is no Jacobian."""
        if self.has_jacobian:
            return self.probe.multiply(v)
        return (self.probe.residual(self.probe.project(self.x + 1e-7 * v)) - self.f) / 1e-7

    def times_transposed(self, v: Array) -> Array | None:
        """J^H v, if the Jacobian can give it."""
        return self.probe.multiply_transposed(v) if self.has_jacobian else None

    def terms(self, v: Array) -> Array:
        """About |J| |v|: the size of each row of J v if nothing cancelled."""
        samples = [
            self.times(v * self.probe.random()) for _ in range(4 if self.has_own_jacobian else 2)
        ]
        return np.max(np.abs(samples), axis=0)

    @cached_property
    def free_residual(self) -> Array:
        """F without the rows that a bound holds."""
        return self.probe.free(self.x, self.f)

    @cached_property
    def norm(self) -> float:
        """The norm of the `free_residual`."""
        return self.spread.norm(self.free_residual)

    @cached_property
    def broken_rows(self) -> Array:
        """The rows in which J, or the matrix that preconditions it, is not finite."""
        probe, rows = self.probe, np.zeros(len(self.x), bool)
        if self.has_own_jacobian:
            rows |= ~np.isfinite(self.times(probe.random()))
        if self.has_jacobian and probe.preconditioning.getType().endswith(("aij", "dense")):
            rows |= ~np.isfinite(probe.multiply(probe.random(), probe.preconditioning))
        return rows

    @cached_property
    def newton(self) -> Solved | None:
        """The user's linear solver on J Y = F, if it can be run."""
        is_fit = self.is_finite and self.has_jacobian and not self.spread.any(self.broken_rows)
        return self.probe.solve(self.f) if is_fit and self.probe.can_solve else None

    @cached_property
    def step(self) -> Array | None:
        """Y, if there is one. Newton's method goes to X - Y."""
        if self.newton is None or not 0 < self.spread.max(self.newton.solution) < math.inf:
            return None
        return self.newton.solution

    @cached_property
    def slope(self) -> Array:
        """J Y."""
        assert self.step is not None
        return self.times(self.step)

    @cached_property
    def reach(self) -> float:
        """The largest change that the step makes to an unknown, relative to its size."""
        return 0.0 if self.step is None else self.spread.max(self.step / self.sizes)

    def by_field(self, values: Array) -> Array:
        """The root mean square of each field; 0 for one without rows."""
        labels, count = self.places.labels, len(self.places.fields)
        top = self.spread.max(values) or 1.0
        sums = self.spread.sums_by(labels, np.abs(values / top) ** 2, count)
        return top * np.sqrt(
            sums / self.spread.sums_by(labels, np.ones(len(labels)), count).clip(1)
        )

    @cached_property
    def field_sizes(self) -> Array:
        """How large each field's unknowns are or, where they are near 0, are about to be."""
        sizes = self.by_field(np.nan_to_num(self.x))
        if self.step is not None:
            sizes = np.maximum(sizes, self.by_field(self.step).clip(max=1))
        return sizes

    @cached_property
    def idle_fields(self) -> Array:
        """The fields that are so small beside the others as to be nothing but rounding."""
        is_known = (self.field_sizes > 0) | (self.step is not None)
        return is_known & (self.field_sizes <= min(_IDLE * self.field_sizes.max(), DUST))

    @cached_property
    def sizes(self) -> Array:
        """The scale of each unknown."""
        typical = np.where(self.field_sizes > 0, self.field_sizes, 1.0)
        return np.fmax(np.abs(self.x), typical[self.places.labels])

    @cached_property
    def row_sizes(self) -> Array:
        """How much each equation changes if every unknown changes by its own size."""
        return np.nan_to_num(self.terms(self.sizes), posinf=0)

    @cached_property
    def _row_units(self) -> Array:
        return np.where(self.row_sizes > 0, self.row_sizes, self.spread.max(self.row_sizes) or 1)

    def scaled(self, values: Array) -> Array:
        """A residual in which all rows count alike."""
        return values / self._row_units

    @cached_property
    def rounding(self) -> Array:
        """The error to expect in each row of F."""
        return EPSILON * (self.row_sizes + np.abs(self.f))

    @cached_property
    def diagonal(self) -> Array:
        """J's entry in the rows that have no other, as those of Dirichlet data; 0 elsewhere."""
        if not self.has_own_jacobian:
            return np.zeros_like(self.x)
        return np.where(*lone_diagonal(self.probe.jacobian, self.times), 0)

    @cached_property
    def held(self) -> Array:
        """The unknowns that have met their Dirichlet data.

        No step moves them, so programs are free to leave their columns out of J.
        """
        slack = 1e3 * EPSILON * np.abs(self.diagonal) * self.sizes
        return (self.diagonal != 0) & (np.abs(self.free_residual) <= slack)

    @cached_property
    def lifted(self) -> Array:
        """The unknowns whose Dirichlet data are not yet met, if F may stand in for their columns.

        FEniCS adds J times the shortfall to F, and until there is none J is not F's derivative.
        """
        is_alone = self.diagonal != 0
        unmet = is_alone & ~self.held
        if self.spread.any(unmet) and self.spread.any(~is_alone):
            columns = self.times(unmet * self.probe.random())
            if not self.spread.any(np.abs(columns[~is_alone]) > 0):
                return unmet
        return np.zeros_like(unmet)

    @cached_property
    def skewed(self) -> Array:
        """The rows in which lifting keeps J from being the derivative: the data change them."""
        if not self.spread.any(self.lifted):
            return self.lifted
        if self.probe.is_lagged:
            return np.ones_like(self.lifted)
        v = self.sizes * self.probe.random()
        product = self.times(v)
        met = self.moved(np.where(self.lifted, self.x - self.f / self.diagonal, self.x))
        change = np.abs(met.f - self.f) + np.abs(met.times(v) - product)
        return ~(change <= 1e4 * self.rounding) & ~self.lifted

    def movable(self, v: Array) -> Array:
        """Return `v` without the unknowns that are held, or that it would take past a bound."""
        v = np.where(self.held, 0, v)
        for sign in (1, -1) if self.probe.has_bounds or self.probe.limits else ():
            moved = self.x + sign * LENGTHS[0] * v
            v = np.where(self.probe.project(moved) == moved, v, 0)
        return v

    @cached_property
    def nearby(self) -> Point | None:
        """A point close by that has nothing special about it.

        None if F is not finite there, or if a lagged Jacobian may not be evaluated there.
        """
        if self.probe.is_lagged:
            return None
        point = self.beside(self.x, self.sizes)
        return point if point.is_finite else None

    def moved(self, x: Array) -> Point:
        """Return the point `x`, which shares the matrices with this one."""
        return Point(self.probe, self.places, x)

    def beside(self, x: Array, sizes: Array) -> Point:
        """Return a random point close to `x`, for unknowns of these sizes."""
        away_from_zero = np.where(x.real < 0, -1, 1) * self.probe.random(signed=False)
        nudge = np.where(self.held, 0, NUDGE * sizes * away_from_zero)
        point = self.moved(self.probe.project(x + nudge))
        point.sizes = sizes
        return point
