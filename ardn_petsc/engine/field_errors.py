"""Estimate each field's error from Newton's correction, in a way that no choice of units alters."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np

from .._capi import ksp as c_ksp
from .._capi.settings import KSP_ATOL, KSP_RTOL, KSP_SCALES
from ..fields.lookup import given_places, places_of
from ..reductions import local_values
from ..spread import Array, Spread, write
from ..tolerances import ErrorSettings
from . import bounds, flexible, linear
from .rounding import ROUNDING
from .terms import Terms

if TYPE_CHECKING:
    from .solve import Solve

LOOSE = 1e-4  # the error allowed in a field for which the user has named none
_ZERO = 1e-3  # of the error allowed: a field whose terms are as small beside the rest is zero
_UNEXPLAINED = 1e3  # times what J leads one to expect
_SLOWEST = 0.99  # the rate of convergence that is assumed where none shows
_ROUGHLY, _SOLVED = 1e-3, 0.1  # of the linear residual: what we ask for, and what we settle for
_WHO = "the tolerances"


class Transient(Protocol):
    """A march in real time. Its end depends on the way, so Newton's step may not finish it."""

    def remainder(self, f: Array) -> Array | None:
        """Return the move that is still to come for this residual, or None if that fails."""


@dataclass(frozen=True, eq=False)
class Allowances:
    """The `shares` and `floors` of error that are allowed in each field. `labels` is by row."""

    names: list[str]
    labels: Array
    shares: Array
    floors: Array
    spread: Spread
    source: tuple[object, object]  # the settings and the places that gave them

    @classmethod
    def of(cls, solve: Solve, settings: ErrorSettings) -> Allowances:
        """Return those for a solve, which the workspace keeps. Collective."""
        known, given = solve.work.allowances, given_places(solve.snes)
        if known and known.source[0] == settings and known.source[1] is given:
            return known
        places = places_of(solve.snes, solve.x)
        shares, floors = np.outer([LOOSE, 0], np.ones(len(places.fields)))
        for values, maxima in ((shares, settings.error), (floors, settings.floor)):
            chosen = [(places.called(name, _WHO), most) for name, most in maxima or ()]
            for fields, most in sorted(chosen, key=lambda pair: -pair[0].sum()):  # parts come last
                values[fields] = most
        spread, source = Spread(solve.snes.comm), (settings, given)
        solve.work.allowances = cls(places.fields, places.labels, shares, floors, spread, source)
        return solve.work.allowances

    def maxima(self, *arrays: Array) -> Array:
        """Return the largest magnitude of each array in each field. Collective."""
        return self.spread.maxima_by(self.labels, arrays, len(self.names))


@dataclass(frozen=True, eq=False)
class FieldErrors:
    """What is known of each field at one iterate.

    `correction` is Newton's for this rank's rows, and None if the linear solver has failed.
    """

    sizes: Array
    errors: Array  # in the field's own units
    is_zero: Array
    is_right: Array
    correction: Array | None

    @property
    def shares(self) -> Array:
        """Each field's error over its size."""
        return ratio(self.errors, self.sizes)


def estimate(
    solve: Solve,
    allowed: Allowances,
    terms: Terms,
    moves: Array | None,
    peak: Array,
    is_last: bool = False,
) -> FieldErrors:
    """Estimate the errors with the KSP's Jacobian. `moves` has each field's latest step, if known.

    The error is the correction over 1 - theta, for the rate theta at which the steps shrink
    (Hairer and Wanner, 1996). Rows that are down to rounding ask for no correction. `peak` has the
    largest magnitude that each of this rank's unknowns has had. `is_last` tells that there will be
    no more steps.
    """
    f = terms.above(ROUNDING)
    sizes, residuals, units = allowed.maxima(terms.x, f, terms.here)
    if solve.transient and residuals.any():
        y = solve.transient.remainder(terms.f)
    else:
        y = correction(solve, allowed, f, units, residuals)
    if y is None:  # the backward error is all that can be had
        errors = np.where(sizes > 0, sizes, 1) * ratio(residuals, units)
    else:
        (errors,) = allowed.maxima(y)
        errors = errors if moves is None else errors / (1 - ratio(errors, moves).clip(max=_SLOWEST))
    is_right = errors <= np.maximum(allowed.shares * sizes, allowed.floors)
    is_zero = np.zeros_like(is_right)
    if (is_open := ~is_right & (allowed.floors == 0)).any():
        # A multiple root at zero takes long, and J vanishes there. We would not fail for that.
        zero = np.sqrt(allowed.shares) if is_last or y is None else _ZERO * allowed.shares
        move = 0 * f if y is None else y
        is_zero = is_open & _have_vanished(solve, allowed, terms.x, move, peak, zero)
        is_zero |= _are_negligible(allowed, terms, is_open & ~is_zero, move, zero * units[:, None])
        is_open &= ~is_zero & (errors >= sizes / 10)
        if is_open.any() and sizes[~is_open].any():
            is_zero |= _are_noise(allowed, terms, is_open, residuals, units)
    return FieldErrors(sizes, errors, is_zero, is_right | is_zero, y)


def _have_vanished(
    solve: Solve, allowed: Allowances, x: Array, move: Array, peak: Array, zero: Array
) -> Array:
    """Tell which fields, with their correction, are down to the share `zero` of what they were.

    An iterate may have been wild. So the peak counts only if the field is now plunging, if it was
    that of a real transient, or if another field has vanished beside its start.
    """
    sizes, rests, starts, peaks = allowed.maxima(
        abs(x) + abs(move), x - move, local_values(solve.work.start), peak + 0 * abs(x)
    )
    has_vanished = sizes < zero * starts
    trusts_peak = (rests <= sizes / 20) | bool(solve.transient) | has_vanished.any()
    return has_vanished | (trusts_peak & (sizes < zero * peaks))


def _are_negligible(
    allowed: Allowances, terms: Terms, fields: Array, move: Array, little: Array
) -> Array:
    """Tell which of the `fields` add less than `little`[equations, field] to all equations."""
    found, sizes = np.zeros_like(fields), abs(terms.x) + abs(move)
    for field in np.flatnonzero(fields):
        (own,) = allowed.maxima(terms.of(sizes * (allowed.labels == field)))
        found[field] = own.any() and (own <= little[:, field]).all()
    return found


def _are_noise(
    allowed: Allowances, terms: Terms, fields: Array, residuals: Array, units: Array
) -> Array:
    """Tell which of the `fields` hold only the rounding of terms that cancel, in J as well."""
    for change in terms.changes(ROUNDING, ~fields[allowed.labels]):
        (seen,) = allowed.maxima(change)
        return fields & (_UNEXPLAINED * ROUNDING * units < seen) & (residuals <= 2 * seen)
    return np.zeros_like(fields)


def correction(
    solve: Solve, allowed: Allowances, f: Array, units: Array, residuals: Array | None = None
) -> Array | None:
    """Solve J y = `f` roughly, but in every field, whose equations have terms of these `units`.

    A Krylov solver heeds the largest equations alone, so one of ours may have to see to the rest.
    `residuals` has the largest of `f` in each field, if the caller knows it.
    """
    residuals = allowed.maxima(f)[0] if residuals is None else residuals
    if not residuals.any():
        return f
    work, ksp = solve.work, solve.ksp
    move, has_failed = work.vector("error"), solve.has_failed_linear_solve
    settings = (ksp, KSP_SCALES, False), (ksp, KSP_RTOL, _ROUGHLY), (ksp, KSP_ATOL, 0.0)
    reason = linear.solve(solve, write(work.vector("error f"), f), move, *settings, aside=True)
    linear.remove_null_space(solve, move)  # near rounding, a coarse solve may swamp the KSP's own
    bounds.restrict(solve, move)
    y = local_values(move)
    if is_finite := c_ksp.leaves_a_direction(reason) and allowed.spread.max(y) < np.inf:
        units = np.maximum(units, residuals)
        rows = np.where(units > 0, units, units.max())[allowed.labels]
        times = linear.product_with(solve, ksp.getOperators()[0])
        left = f - times(y)
        missed, given = allowed.spread.norms(left / rows, f / rows)
        if not missed <= _SOLVED * given:
            rest = flexible.solve(solve, times, left, _ROUGHLY, rows)
            y = y if rest is None else y + rest
    solve.has_failed_linear_solve = has_failed
    return y if is_finite else None


def ratio(top: Array, bottom: Array | float) -> Array:
    """Divide, and take 0 / 0 for 0."""
    with np.errstate(all="ignore"):
        return np.where(top > 0, top / bottom, 0.0)
