"""The kinds of option that speak of fields. Names keep their letter case."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from petsc4py import PETSc

from ..errors import OptionError
from ..options import Flag, Number
from .places import EVERY_FIELD

_COMMA = re.compile(r"(?<!block \d),")  # the fields of a nest are called "block 0, component 1"


class Most(NamedTuple):
    """The most that is allowed in a field: of a step's change, or of the error."""

    field: str
    most: float

    def __str__(self) -> str:
        return f"{self.field}:{self.most:g}"


class Range(NamedTuple):
    """The lowest and the highest value of a field. Either may be infinite."""

    field: str
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.field}:{self.low:g}:{self.high:g}"


class FieldNames:
    """A list of fields."""

    def convert(self, value: object) -> tuple[str, ...] | None:
        """Return the fields that `value` names, or None if it is malformed. True means all."""
        if isinstance(value, bool) or value in ("", "true", "false"):
            return (EVERY_FIELD,) if Flag().convert(value) else ()
        items = _COMMA.split(value) if isinstance(value, str) else value
        names = tuple(map(_name, items if isinstance(items, Iterable) else [items]))
        return names if all(names) else None

    def __str__(self) -> str:
        return f"fields by name or number, such as k,omega, or {EVERY_FIELD}"


@dataclass(frozen=True)
class Maxima:
    """One positive number, or one for each of some fields. The word `off` gives none at all."""

    description: str
    example: str
    interval: str = "(0, inf)"
    off: str | None = None

    def convert(self, value: object) -> tuple[Most, ...] | None:
        """Return what `value` allows in each field, or None if it is malformed or out of range."""
        pairs: Iterable[Any] = [(EVERY_FIELD, value)]
        if isinstance(value, Mapping):
            pairs = value.items()
        elif isinstance(value, str) and value.strip().lower() == self.off:
            return ()
        elif isinstance(value, str) and ":" in value:
            pairs = [item.rpartition(":")[::2] for item in _COMMA.split(value)]
        elif isinstance(value, tuple) and all(isinstance(item, Most) for item in value):
            pairs = value
        maxima = [Most(_name(key), Number(self.interval).convert(most) or 0) for key, most in pairs]
        return tuple(maxima) if all(map(all, maxima)) else None

    def __str__(self) -> str:
        text = f"{self.description}, or one for each of some fields, such as {self.example}"
        return text + f", or {self.off}" * bool(self.off)


class Ranges:
    """One range, or one for each of some fields. An end that is None or left out is open."""

    def convert(self, value: object) -> tuple[Range, ...] | None:
        """Return the ranges, or None if one is malformed or its ends are not in order."""
        rows: list[Any]
        if isinstance(value, str):
            rows = [[EVERY_FIELD, *item.rsplit(":", 2)][-3:] for item in _COMMA.split(value)]
        elif isinstance(value, Mapping):
            rows = [[field, *_items(ends)] for field, ends in value.items()]
        elif isinstance(value, tuple) and all(isinstance(item, Range) for item in value):
            rows = list(value)
        else:
            rows = [[EVERY_FIELD, *_items(value)]]
        if any(len(row) != 3 for row in rows):
            return None
        ranges = [Range(_name(name), _end(a, -math.inf), _end(b, math.inf)) for name, a, b in rows]
        return (
            tuple(ranges) if all(each.field and each.low < each.high for each in ranges) else None
        )

    def __str__(self) -> str:
        return "a low and a higher end for each of some fields, such as S:0:1,c:-1e-3:inf"


def refuse_together(comm: PETSc.Comm, function: str, what: str, gist: object, fault: str) -> None:
    """Raise on all ranks if any has found a `fault` in a declaration, or has another `gist`."""
    ranks = comm.tompi4py()
    unlike = "" if ranks.bcast(gist) == gist else f"all ranks must declare the same {what}"
    faults = ranks.allreduce((fault, unlike), op=lambda a, b: (a[0] or b[0], a[1] or b[1]))
    if any(faults):
        raise OptionError(f"{function}(): {faults[0] or faults[1]}")


def _name(field: object) -> str:
    """Return `field` as text, or "" if it can be no field's name or number."""
    is_fit = isinstance(field, str | numbers.Integral) and not isinstance(field, bool)
    return str(field).strip() if is_fit else ""


def _items(ends: object) -> list[object]:
    return list(ends) if isinstance(ends, Iterable) and not isinstance(ends, str) else []


def _end(value: object, open_end: float) -> float:
    """Return one end of a range, or NaN if it is no number."""
    number = open_end if value is None or value == "" else Number("[-inf, inf]").convert(value)
    return math.nan if number is None else number
