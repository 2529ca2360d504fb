"""Find out the places of a SNES's unknowns: from the user, the framework or the DM."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._capi.objects import note_on, set_note
from ..errors import InputError
from ..options import Names, Option
from ..reductions import local_values
from ..spread import Array, Spread
from . import from_dm, from_dolfin, from_dolfinx, from_firedrake
from .places import Place, Places, by_index

_GIVEN, _NAMES, _FOUND = (f"ardn_petsc.places{end}" for end in ("", ".names", ".found"))
_OPTION = Option("fields", "snes_linesearch_ardn_fields", None, Names(), "")


def set_places(
    snes: PETSc.SNES, fields: Mapping[str, Any] | None = None, coordinates: Any = None
) -> None:
    """Name the unknowns of `snes` for the diagnosis and for `set_limits`. Collective.

    Parameters
    ----------
    snes : PETSc.SNES
        Its function must have been set, with a vector.
    fields : mapping, optional
        For each name, which of this rank's own rows it covers, counted from 0: a slice, indices
        or a mask. A `PETSc.IS` holds global rows, as it does for a field split.
    coordinates : array_like, optional
        A point for each of this rank's own rows.

    Raises
    ------
    InputError
        If either does not fit the rows, on any rank.
    """
    template = snes.getFunction()[0]
    if not template:
        raise InputError("set_places() must follow snes.setFunction(), which gives it the rows")
    comm, first, size = snes.comm.tompi4py(), *_own_rows(template)
    names, labels, points, fault = [str(name) for name in fields or ()], None, None, ""
    try:
        if fields:
            labels = np.full(size, len(names))
            for number, rows in enumerate(fields.values()):
                labels[_selection(rows, first)] = number
        if coordinates is not None:
            points = np.array(coordinates, float)
            if points.ndim not in (1, 2) or len(points) != size:
                raise ValueError(f"the coordinates have the shape {points.shape}")
    except (AttributeError, IndexError, TypeError, ValueError) as error:
        fault = f"rank {comm.rank} has {size} rows, but {error}"
    if comm.bcast(names) != names:
        fault = "the ranks must name the same fields, in the same order"
    if fault := comm.allreduce(fault, op=lambda a, b: a or b):
        raise InputError(f"set_places(): {fault}")
    if labels is not None and Spread(snes.comm).any(labels == len(names)):
        names.append("other")
    set_note(snes, _GIVEN, (size, names, labels, points))


def name_fields(snes: PETSc.SNES, names: tuple[str, ...] | None) -> None:
    """Keep the value of the option that names the fields, if it has been given."""
    if names:
        set_note(snes, _NAMES, names)


def read_names(snes: PETSc.SNES) -> None:
    """Keep the names of the fields that the options database has now, if it has any."""
    row, prefix = _OPTION, snes.getOptionsPrefix() or ""
    if (database := PETSc.Options(prefix or None)).hasName(row.name):
        name_fields(snes, row.convert(database.getString(row.name, ""), f"-{prefix}{row.name}"))


def given_places(snes: PETSc.SNES) -> Any:
    """Return what `set_places` was last given, or None. It is a new object after each call."""
    return note_on(snes, _GIVEN)


def places_of(snes: PETSc.SNES, template: PETSc.Vec) -> Places:
    """Find the places of the unknowns: from the user, the framework, the DM, or else by index.

    Collective. `template` is laid out as the residual is.
    """
    spread, size = Spread(snes.comm), len(local_values(template))
    places = by_index(template)
    for find in (
        from_dolfinx.find,
        from_firedrake.find,
        from_dolfin.find,
        lambda snes: from_dm.find(snes.getDM()),
    ):
        try:
            found = find(snes)
        except Exception as error:  # an unforeseen kind of space must not cost the diagnosis
            print(f"ardn_petsc: equations go by their index, since: {error!r}", file=sys.stderr)
            found = None
        if not spread.any(found is None or len(found.labels) != size):
            assert found is not None
            places = (
                found.renamed(_better_names(snes, found)) if find is from_dolfinx.find else found
            )
            break
    given = given_places(snes)
    if not spread.any(given is None or given[0] != size):  # grid sequencing changes the rows
        places = _with(places, *given[1:])
    return _as_named(snes, places)


def _better_names(snes: PETSc.SNES, places: Places) -> list[str]:
    """Return the names that the first rank finds in the program. That is slow, so they are kept."""
    known = note_on(snes, _FOUND)
    if known is None or known[0] != places.fields:
        names = places.fields
        if snes.comm.rank == 0:
            with suppress(Exception):  # of another release of a package
                names = from_dolfinx.better_names(snes)
        set_note(snes, _FOUND, known := (places.fields, snes.comm.tompi4py().bcast(names)))
    return known[1]


def _as_named(snes: PETSc.SNES, places: Places) -> Places:
    """Return `places` with the names that the option gives, if any."""
    row, prefix = _OPTION, snes.getOptionsPrefix() or ""
    names, database = note_on(snes, _NAMES), PETSc.Options(prefix or None)
    if names is None and database.hasName(row.name):  # no solver of ours has read it
        names = row.convert(database.getString(row.name, ""), f"-{prefix}{row.name}")
    if names is not None and len(names) != len(places.fields):
        raise InputError(
            f"-{prefix}{row.name} gives {len(names)} names, but the fields are "
            + ", ".join(map(repr, places.fields))
        )
    return places if names is None else places.renamed(list(names))


def _with(places: Places, names: list[str], labels: Array | None, points: Array | None) -> Places:
    """Return `places`, overridden by the user's fields and coordinates."""
    fields, label = (places.fields, places.labels) if labels is None else (names, labels)

    def locate(row: int) -> Place:
        known = places.locate(row)
        field = known.field if labels is None else fields[label[row]]
        if points is not None:
            return Place.at(field, np.atleast_1d(points[row]))
        return Place(known.name.replace(known.field, field, 1), field, known.coordinates)

    return Places(fields, label, locate, places.as_function, places.aliases * (labels is None))


def _own_rows(vector: PETSc.Vec) -> tuple[int, int]:
    first, end = vector.getOwnershipRange()
    return first, end - first


def _selection(rows: Any, first: int) -> Any:
    if isinstance(rows, slice):
        return rows
    rows = rows.getIndices() - first if isinstance(rows, PETSc.IS) else np.asarray(rows)
    if rows.size and rows.dtype != bool and rows.min() < 0:
        raise IndexError("a field has a row that is not among them")
    return rows if rows.size else slice(0)
