"""Typed tables of options.

A table is a frozen dataclass whose fields are made by `option`. It feeds keyword arguments, the
options database, ``-help`` and the reference page.
"""

from __future__ import annotations

import dataclasses
import difflib
import math
import numbers
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, TypeVar

from petsc4py import PETSc

from .errors import OptionError

_TRUTH = {
    **dict.fromkeys(("", "true", "yes", "on", "1"), True),
    **dict.fromkeys(("false", "no", "off", "0"), False),
}
_DECIMAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?inf(inity)?", re.IGNORECASE)


class Kind(Protocol):
    """The values that an option may take; `str` describes them."""

    def convert(self, value: object) -> Any:
        """Return `value`, which may be text, as the option's type, or None if it is not allowed."""


@dataclass(frozen=True)
class Number:
    """A number in an interval that is written as in mathematics, such as "(0, 1]"."""

    interval: str = "(-inf, inf)"
    whole: bool = False

    def convert(self, value: object) -> float | None:
        """Return `value` as a number, or None if it is not one of those allowed."""
        if isinstance(value, str) and _DECIMAL.fullmatch(value.strip()):
            value = float(value)
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            return None
        number = float(value)
        low, high = map(float, self.interval[1:-1].split(","))
        above = number >= low if self.interval[0] == "[" else number > low
        below = number <= high if self.interval[-1] == "]" else number < high
        if not (above and below):
            return None
        if self.whole:
            return int(number) if math.isfinite(number) and number.is_integer() else None
        return number

    def __str__(self) -> str:
        return f"{'a whole number' if self.whole else 'a number'} in {self.interval}"


@dataclass(frozen=True)
class Choice:
    """One of some words, in any letter case."""

    words: tuple[str, ...]

    def convert(self, value: object) -> str | None:
        """Return `value` in lower case, or None if it is not one of the words."""
        word = value.strip().lower() if isinstance(value, str) else None
        return word if word in self.words else None

    def __str__(self) -> str:
        return "one of " + ", ".join(self.words)


@dataclass(frozen=True)
class Words:
    """A list, as a sequence or with commas between, of any words or of those `allowed`."""

    allowed: tuple[str, ...] = ()

    def convert(self, value: object) -> tuple[str, ...] | None:
        """Return the words in lower case, or None if there are none or one is not allowed."""
        items = value.split(",") if isinstance(value, str) else value
        if not isinstance(items, list | tuple):
            return None
        words = tuple(str(item).strip().lower() for item in items)
        is_valid = all(word in self.allowed if self.allowed else word for word in words)
        return words if words and is_valid else None

    def __str__(self) -> str:
        return f"a list with commas of {', '.join(self.allowed) or 'names'}"


class Names:
    """Distinct names, as a sequence or with commas between. They keep their letter case."""

    def convert(self, value: object) -> tuple[str, ...] | None:
        """Return the names, or None if one is repeated, or could be taken for something else."""
        items = value.split(",") if isinstance(value, str) else value
        names = (
            tuple(str(item).strip() for item in items) if isinstance(items, list | tuple) else ()
        )
        is_fit = all(re.fullmatch(r"(?!all$|\d+$)[^:,]+", name) for name in names)
        return names if names and is_fit and len(set(names)) == len(names) else None

    def __str__(self) -> str:
        return "distinct names with commas, such as u,p,T"


class Flag:
    """True or false, spelt in any way that PETSc accepts."""

    def convert(self, value: object) -> bool | None:
        """Return `value` as a bool, or None if it is not one. An empty value means True."""
        return _TRUTH.get(str(value).strip().lower())

    def __str__(self) -> str:
        return "true or false"


@dataclass(frozen=True)
class Text:
    """Free text, such as a path. `bare` is what the option means when it is given no value."""

    description: str
    bare: str | None = None

    def convert(self, value: object) -> str | None:
        """Return the stripped text, `bare` if that is empty, or None if `value` is not text."""
        text = os.fspath(value) if isinstance(value, os.PathLike) else value
        return (text.strip() or self.bare) if isinstance(text, str) else None

    def __str__(self) -> str:
        return self.description


@dataclass(frozen=True)
class Option:
    """One option of a table: its names, default, kind and help text."""

    keyword: str
    name: str
    default: Any
    kind: Kind
    help: str

    def convert(self, value: object, spelling: str) -> Any:
        """Return `value` as the option's type, or raise an `OptionError` that names `spelling`."""
        if value is None and self.default is None:
            return None
        converted = self.kind.convert(value)
        if converted is None:
            got = "no value" if isinstance(value, str) and not value else repr(value)
            raise OptionError(f"{spelling} must be {self.kind}; got {got}")
        return converted


def option(default: Any, kind: Kind, help: str, name: str | None = None) -> Any:
    """Declare a field of a table. Its name in the database is the table's stem + the keyword."""
    return dataclasses.field(default=default, metadata={"kind": kind, "help": help, "name": name})


def show(value: object) -> str:
    """Format an option's value as a user would type it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, tuple):
        return ",".join(map(str, value)) or "none"
    if isinstance(value, float):
        return f"{value:g}"
    if isinstance(value, PETSc.Object):
        return f"a {type(value).__name__}"
    return "none" if value is None else str(value)


T = TypeVar("T", bound="Table")


@dataclass(frozen=True)
class Table:
    """Base of the tables of options, which are read from keywords and from the database."""

    title: ClassVar[str]
    stem: ClassVar[str]
    delegated: ClassVar[tuple[str, ...]] = ()  # prefixes, after the stem, of inner PETSc objects

    @classmethod
    def options(cls) -> list[Option]:
        """Return the table's options, in the order of its fields."""
        return [
            Option(
                keyword=field.name,
                name=field.metadata["name"] or cls.stem + field.name,
                default=field.default,
                kind=field.metadata["kind"],
                help=field.metadata["help"],
            )
            for field in dataclasses.fields(cls)
        ]

    def with_keywords(self: T, keywords: Mapping[str, object]) -> T:
        """Return a copy with these values, checked."""
        known = {row.keyword: row for row in self.options()}
        for keyword in keywords.keys() - known.keys():
            nearest = _nearest(keyword, known)
            raise OptionError(f"unknown keyword {keyword!r}; did you mean {nearest!r}?")
        values = {key: known[key].convert(value, key) for key, value in keywords.items()}
        return dataclasses.replace(self, **values)

    @classmethod
    def in_database(cls, prefix: str = "") -> dict[str, Any]:
        """Return, checked and by keyword, the values that the options database holds."""
        if cls.stem:
            cls._refuse_misspellings(prefix)
        database = PETSc.Options(prefix or None)
        return {
            row.keyword: row.convert(database.getString(row.name, ""), f"-{prefix}{row.name}")
            for row in cls.options()
            if database.hasName(row.name)
        }

    def with_database(self: T, prefix: str = "") -> T:
        """Return a copy in which the options database overrides this table."""
        return dataclasses.replace(self, **self.in_database(prefix))

    def print_help(self, prefix: str = "", comm: PETSc.Comm | None = None) -> None:
        """List the options, with their present values, if the user asked for ``-help``."""
        if not PETSc.Options().hasName("help"):
            return
        lines = [f"{self.title} options:"]
        for row in self.options():
            value = getattr(self, row.keyword)
            default = "" if value == row.default else f"; default {show(row.default)}"
            lines.append(f"  -{prefix}{row.name} <{show(value)}>: {row.help} ({row.kind}{default})")
        PETSc.Sys.Print("\n".join(lines), comm=comm)

    @classmethod
    def _refuse_misspellings(cls, prefix: str) -> None:
        names = [row.name for row in cls.options()]
        keywords = tuple(f"_{row.keyword}" for row in cls.options())
        for key in PETSc.Options().getAll():
            name = key.lower().removeprefix(prefix.lower())
            if not key.lower().startswith(prefix.lower()) or name.endswith(tuple(names)):
                continue
            if name.startswith(tuple(cls.stem + inner for inner in cls.delegated)):
                continue
            # Either the stem is right, or the keyword is and the stem comes close.
            if name.startswith(cls.stem) or (
                name.startswith("snes_")
                and name.endswith(keywords)
                and difflib.get_close_matches(name, names, cutoff=0.85)
            ):
                nearest = _nearest(name, names)
                raise OptionError(f"unknown option -{key}; did you mean -{prefix}{nearest}?")


def _nearest(word: str, candidates: Iterable[str]) -> str:
    return difflib.get_close_matches(word, list(candidates), n=1, cutoff=0)[0]
