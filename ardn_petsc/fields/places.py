"""The field that each unknown belongs to, and where it lies."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from ..errors import InputError
from ..reductions import leaves
from ..spread import Array, Entry, Spread

EVERY_FIELD = "all"
_FEW = 8  # in a system this small, each unknown is a field of its own


class Place(NamedTuple):
    """The name, field and coordinates of an unknown and its equation. It prints as `name`."""

    name: str
    field: str
    coordinates: tuple[float, ...] | None = None

    def __str__(self) -> str:
        return self.name

    @classmethod
    def at(cls, field: str, point: Iterable[Any], words: str = "at") -> Place:
        """Make the place of `field` at `point`, with a name such as "u at (0.5, 1)"."""
        coordinates = tuple(float(np.real(value)) for value in point)
        text = ", ".join(f"{value + 0.0:.4g}" for value in _without_rounding(coordinates))
        return cls(f"{field} {words} ({text})", field, coordinates)


@dataclass(frozen=True)
class Places:
    """The field and the place of each of this rank's rows.

    `labels` has the number of each row's field, and `locate` turns a row into its `Place`.
    """

    fields: list[str]
    labels: Array
    locate: Callable[[int], Place]
    as_function: Callable[[Array, str], Any] | None = None  # in the framework's own terms
    aliases: tuple[list[str], ...] = ()  # the names that the fields had before `renamed`

    def renamed(self, names: list[str]) -> Places:
        """Return the same places, with these names for the fields."""
        if names == self.fields:
            return self

        def locate(row: int) -> Place:
            known, name = self.locate(row), names[self.labels[row]]
            return Place(known.name.replace(known.field, name, 1), name, known.coordinates)

        return Places(names, self.labels, locate, self.as_function, (self.fields, *self.aliases))

    def called(self, name: str, by: str) -> Array:
        """Tell which fields a name or a number stands for. `by` is the subject of the error."""
        parts = (f"{name}[", f"{name}.sub(", f"{name}, ")
        for fields in (self.fields, *self.aliases):
            for matches in (
                [field == name for field in fields],
                [name in (str(number), EVERY_FIELD) for number in range(len(fields))],
                [field.startswith(parts) for field in fields],
            ):
                if any(matches):
                    return np.array(matches)
        known = ", ".join(f"{field!r} ({number})" for number, field in enumerate(self.fields))
        raise InputError(f"{by} name the field {name!r}, but the fields are {known}")

    def of(self, spread: Spread, entries: list[Entry]) -> list[Place]:
        """Return the places of `entries` on all ranks, whichever rank owns them. Collective."""
        own = {entry: self._place(entry.row) for entry in entries if spread.owns(entry)}
        known = spread.comm.allreduce(own, op=lambda a, b: a | b)
        return [known[entry] for entry in entries]

    def _place(self, row: int) -> Place:
        try:
            return self.locate(row)
        except Exception:  # of an unforeseen element, and on this rank alone: the others wait
            field = self.fields[self.labels[row]]
            return Place(f"{field}, local row {row}", field)


def by_index(vector: PETSc.Vec) -> Places:
    """Name the rows by block, component and global index, where nothing else is known of them."""
    parts = leaves(vector)
    fields: list[str] = []
    labels, indices = [], []
    for number, part in enumerate(parts):
        rows, width = np.arange(*part.getOwnershipRange()), part.getBlockSize()
        labels.append(len(fields) + rows % width)
        indices.append(rows)
        block = f"block {number}, " * (len(parts) > 1)
        fields += [f"{block}component {component}" for component in range(width)]
    label, index = np.concatenate(labels), np.concatenate(indices)

    def locate(row: int) -> Place:
        return Place(f"{fields[label[row]]}, index {index[row]}", fields[label[row]])

    if len(fields) == 1 and vector.getSize() <= _FEW:
        return Places([f"index {row}" for row in range(vector.getSize())], index, locate)
    return Places(fields, label, locate)


def _without_rounding(point: tuple[float, ...]) -> list[float]:
    """Zero the coordinates that are mere rounding, such as 1e-17 from mapping a cell's corner."""
    return [value * (abs(value) > 1e-13 * max(map(abs, point))) for value in point]
