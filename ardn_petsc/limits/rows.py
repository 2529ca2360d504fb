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
from .declaration import EVERY_FIELD, Declaration, declared_for, note_effect
from .values import Limits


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
    unlimited = np.full(len(start), np.inf)
    return names, Limits(places.fields, places.labels, is_chosen[places.labels], unlimited)


def positive_fields(places: Places, spread: Spread, values: Array, is_exempt: Array) -> Array:
    """Tell for each field whether it is positive in some row, and in all that are not exempt."""
    above, others = (
        spread.sums_by(places.labels, 1.0 * rows, len(places.fields))
        for rows in (values > 0, ~(values > 0) & ~is_exempt)
    )
    return (above > 0) & (others == 0)


def _resolve(snes: PETSc.SNES, x: PETSc.Vec, declared: Declaration) -> Limits:
    places = places_of(snes, x)
    fields, labels = places.fields, places.labels
    is_positive, max_change = np.zeros(len(fields), bool), np.full(len(fields), np.inf)
    for name in declared.positive:
        is_positive |= _fields_called(name, places)
    for name, most in declared.max_change:
        max_change = np.minimum(max_change, np.where(_fields_called(name, places), most, np.inf))
    source = declared, given_places(snes)
    return Limits(fields, labels, is_positive[labels], max_change[labels], declared.valid, source)


def _fields_called(name: str, places: Places) -> Array:
    parts = (f"{name}[", f"{name}.sub(", f"{name}, ")
    for fields in (places.fields, *places.aliases):
        for matches in (
            [field == name for field in fields],
            [name in (str(number), EVERY_FIELD) for number in range(len(fields))],
            [field.startswith(parts) for field in fields],
        ):
            if any(matches):
                return np.array(matches)
    known = ", ".join(f"{field!r} ({number})" for number, field in enumerate(places.fields))
    raise InputError(f"the limits name the field {name!r}, but the fields are {known}")


def fault_of_start(snes: PETSc.SNES, x: PETSc.Vec, limits: Limits) -> str:
    """Say how the start `x` breaks the limits. Collective."""
    spread, start = Spread(snes.comm), local_values(x).real
    below = np.where(limits.is_positive & (start < 0), start, 0)
    if not (entries := spread.largest(below, 1)):
        return "the start is not admissible: the function `valid` of the limits rejects it"
    (place,) = places_of(snes, x).of(spread, entries)
    return (
        f"{spread.count(below != 0)} unknowns that are declared positive start below zero; "
        f"the lowest is {place}, with {spread.at(below, entries[0]):g}"
    )
