"""Find the fields and coordinates of the unknowns from a DM."""

from __future__ import annotations

import bisect
from collections.abc import Callable, Sequence

import numpy as np
from petsc4py import PETSc

from .._capi import inspection
from ..reductions import local_values
from ..spread import Array
from .places import Place, Places


def find(dm: PETSc.DM) -> Places | None:
    """Return the places of the DM's unknowns, or None if it has no fields. Collective."""
    kind = dm.getType()
    if kind == PETSc.DM.Type.DA:
        return _on_grid(dm)
    if kind == PETSc.DM.Type.STAG:
        return _on_staggered_grid(dm)
    if kind == PETSc.DM.Type.COMPOSITE:
        return _on_parts(dm)
    section = inspection.local_section(dm) if kind else None
    return None if section is None else _on_section(dm, section)


def _on_grid(da: PETSc.DMDA) -> Places:
    fields = [da.getFieldName(number) or f"field {number}" for number in range(da.getDof())]
    (corner, extent), (ghost_corner, ghost_extent) = da.getCorners(), da.getGhostCorners()
    vector = inspection.coordinates_of(da)
    points = (
        None if vector is None else local_values(vector).reshape(int(np.prod(ghost_extent)), -1)
    )

    def locate(row: int) -> Place:
        point, field = divmod(row, len(fields))
        position = np.add(corner, np.unravel_index(point, extent, order="F"))
        if points is None:
            return Place(f"{fields[field]} at {_position(position)}", fields[field])
        number = np.ravel_multi_index(tuple(position - ghost_corner), ghost_extent, order="F")
        return Place.at(fields[field], points[number], f"at {_position(position)} =")

    return Places(fields, np.tile(np.arange(len(fields)), int(np.prod(extent))), locate)


def _on_staggered_grid(dm: PETSc.DMStag) -> Places:
    """Return the places on a DMStag.

    A field is one component on one side or corner of the elements, as PETSc names those.
    """
    dimension, width = dm.getDimension(), dm.getEntriesPerElement()
    fields, sides = [], []
    for code in range(2**dimension):  # an element keeps what lies on its lower sides
        is_lower = [not code >> axis & 1 for axis in range(dimension)]
        words = [w for w, low in zip(("left", "down", "back"), is_lower, strict=False) if low]
        for component in range(dm.getDof()[dimension - sum(is_lower)]):
            fields.append(f"{'_'.join(words[::-1]) or 'element'} {component}")
            sides.append(tuple(is_lower))
    corner, extent = dm.getGhostCorners()
    local = _local_indices(dm)
    axes = [local_values(axis) for axis in inspection.product_coordinates(dm) or ()]
    vector = None if axes else inspection.coordinates_of(dm)
    points = (
        None
        if vector is None
        else local_values(vector).reshape(int(np.prod(extent)), -1, dimension)
    )
    locations = list(dict.fromkeys(sides))

    def locate(row: int) -> Place:
        element, slot = divmod(int(local[row]), width)
        offset = np.unravel_index(element, extent, order="F")
        position = _position(np.add(corner, offset))
        if points is not None:
            point = points[element, locations.index(sides[slot])]
        elif axes:
            lines = zip(axes, extent, offset, sides[slot], strict=True)
            point = [
                axis.reshape(n, -1)[i, 0 if is_lower else -1] for axis, n, i, is_lower in lines
            ]
        else:
            return Place(f"{fields[slot]} at {position}", fields[slot])
        return Place.at(fields[slot], point, f"at {position} =")

    return Places(fields, local % width, locate)


def _on_parts(dm: PETSc.DMComposite) -> Places | None:
    parts = [part for part in map(find, dm.getEntries()) if part is not None]
    if len(parts) < dm.getNumber():
        return None
    fields: list[str] = []
    labels = []
    for number, part in enumerate(parts):
        labels.append(part.labels + len(fields))
        fields += [f"block {number}, {field}" for field in part.fields]
    starts = np.cumsum([0, *map(len, labels)]).tolist()

    def locate(row: int) -> Place:
        number = bisect.bisect_right(starts, row) - 1
        name, field, coordinates = parts[number].locate(row - starts[number])
        return Place(f"block {number}, {name}", f"block {number}, {field}", coordinates)

    return Places(fields, np.concatenate(labels), locate)


def _on_section(dm: PETSc.DM, section: PETSc.Section) -> Places:
    count, local = section.getNumFields(), _local_indices(dm)
    fields = [section.getFieldName(number) or f"field {number}" for number in range(count)]
    labels = np.zeros(len(local), int)
    for number in range(1, count):
        labels[inspection.field_rows(dm, number) - _first_row(dm)] = number
    order, (first, end) = inspection.point_order(section), section.getChart()
    points: Sequence[int] = range(first, end) if order is None else first + order.getIndices()
    centre = _centres(dm)

    def locate(row: int) -> Place:
        point = points[bisect.bisect_right(points, local[row], key=section.getOffset) - 1]
        field = name = fields[labels[row]] if fields else "field 0"
        if fields and (width := section.getFieldComponents(labels[row])) > 1:
            name += f"[{(local[row] - section.getFieldOffset(point, labels[row])) % width}]"
        if (where := centre(point)) is None:
            return Place(f"{name} at local point {point}", field)
        return Place.at(name, where)._replace(field=field)

    return Places(fields or ["field 0"], labels, locate)


def _centres(dm: PETSc.DM) -> Callable[[int], Array | None]:
    """Return a function that gives the middle of a vertex, edge, face or cell."""
    vector = inspection.coordinates_of(dm)
    if vector is None or dm.getType() != PETSc.DM.Type.PLEX:
        return lambda point: None
    section, dimension = dm.getCoordinateSection(), dm.getCoordinateDim()
    values, (first, end) = local_values(vector), section.getChart()

    def centre(point: int) -> Array | None:
        closure = [p for p in dm.getTransitiveClosure(point)[0] if first <= p < end]
        nodes = [values[section.getOffset(p) :][: section.getDof(p)] for p in closure]
        flat = np.concatenate([values[:0], *nodes])
        return flat.reshape(-1, dimension).mean(axis=0) if len(flat) else None

    return centre


def _local_indices(dm: PETSc.DM) -> Array:
    """Where each of this rank's rows is in a local vector."""
    owned, local = dm.createGlobalVec(), dm.createLocalVec()
    first, end = owned.getOwnershipRange()
    owned.setArray(np.arange(first, end))
    local.set(-1)
    dm.globalToLocal(owned, local)
    rows = local_values(local).real.astype(int) - first
    owned.destroy()
    local.destroy()
    is_own = (rows >= 0) & (rows < end - first)
    indices = np.zeros(end - first, int)
    indices[rows[is_own]] = np.flatnonzero(is_own)
    return indices


def _first_row(dm: PETSc.DM) -> int:
    vector = dm.createGlobalVec()
    first = vector.getOwnershipRange()[0]
    vector.destroy()
    return int(first)


def _position(indices: Array) -> str:
    return f"({', '.join(f'{axis}={i}' for axis, i in zip('ijk', indices, strict=False))})"
