"""Find the rows that a declaration speaks of, and say how a start breaks it."""

from __future__ import annotations

from typing import Any

import numpy as np
from petsc4py import PETSc

from ..errors import InputError
from ..fields.lookup import given_places, places_of
from ..fields.places import Places
from ..reductions import local_values
from ..spread import Array, Spread
from .declaration import Declaration, declared_for, note_effect
from .values import Limits

_WHO = "the limits"


def limits_of(snes: PETSc.SNES, x: PETSc.Vec, options: Any, known: Limits | None) -> Limits | None:
    """Return the limits of a solve from `x`: the `known` ones, if those still hold. Collective.

    It raises on all ranks, or on none.
    """
    if not (declared := declared_for(snes, options)):
        return None
    note_effect(snes)
    if not (known and known.source[0] == declared and known.source[1] is given_places(snes)):
        known = _resolve(snes, x, declared)
    return known


def guess_limits(snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> tuple[list[str], Limits]:
    """The fields that start positive wherever they are free, and limits that keep them so."""
    places, spread, start = places_of(snes, x), Spread(snes.comm), local_values(x).real
    is_held_at_zero = (start == 0) & (local_values(f) == 0)
    is_chosen = positive_fields(places, spread, start, is_held_at_zero)
    names = [name for name, chosen in zip(places.fields, is_chosen, strict=True) if chosen]
    lower, unlimited = np.where(is_chosen, 0, -np.inf)[places.labels], np.full(len(start), np.inf)
    return names, Limits(places.fields, places.labels, lower, unlimited, unlimited)


def positive_fields(places: Places, spread: Spread, values: Array, is_exempt: Array) -> Array:
    """Tell for each field whether it is positive in some row, and in all that are not exempt."""
    above, others = (
        spread.sums_by(places.labels, 1.0 * rows, len(places.fields))
        for rows in (values > 0, ~(values > 0) & ~is_exempt)
    )
    return (above > 0) & (others == 0)


def _resolve(snes: PETSc.SNES, x: PETSc.Vec, declared: Declaration) -> Limits:
    places = places_of(snes, x)
    lower, upper, max_change = np.outer([-np.inf, np.inf, np.inf], np.ones(len(places.fields)))
    for name, low, high in (*declared.within, *((name, 0, np.inf) for name in declared.positive)):
        chosen = places.called(name, _WHO)
        lower[chosen], upper[chosen] = lower[chosen].clip(min=low), upper[chosen].clip(max=high)
    for name, most in declared.max_change:
        max_change = np.minimum(max_change, np.where(places.called(name, _WHO), most, np.inf))
    if not (lower < upper).all():
        raise InputError(f"{_WHO} leave no room for {places.fields[np.argmin(lower < upper)]!r}")
    values = lower[places.labels], upper[places.labels], max_change[places.labels]
    source = declared, given_places(snes)
    return Limits(places.fields, places.labels, *values, declared.valid, source)


def fault_of_start(snes: PETSc.SNES, x: PETSc.Vec, limits: Limits) -> str:
    """Say how the start `x` breaks the limits. Collective."""
    spread, start = Spread(snes.comm), local_values(x).real
    is_outside = limits.is_outside(start)
    beyond = np.subtract(start, limits.clipped(start), np.zeros_like(start), where=is_outside)
    if not (entries := spread.largest(beyond, 1)):
        return "the start is not admissible: the function `valid` of the limits rejects it"
    (place,) = places_of(snes, x).of(spread, entries)
    fault = "that are declared positive start below zero; the lowest"
    if spread.any(is_outside & ~(limits.is_positive & (start < 0))):
        fault = "start outside their declared range; the furthest"
    value = spread.at(start, entries[0])
    return f"{spread.count(is_outside)} unknowns {fault} is {place}, with {value:g}"
