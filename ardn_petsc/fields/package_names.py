"""Find better names than DOLFINx's for the fields, among the objects that the program has made."""

from __future__ import annotations

import gc
import re
import sys
from collections.abc import Iterator, Sequence
from typing import Any

_UNNAMED = "f"  # DOLFINx's name for a function; its parts are f_0 and so on
_Key = tuple[int, str]  # the number of a function, and the calls that lead to a part of it


def find(functions: Sequence[Any]) -> dict[_Key, str]:
    """Return the names of those `functions`, and of those parts of them, that have one elsewhere.

    A part is named by FESTIM's species, or by a `sub` function that has been given a name. A
    function with no name has that of the attribute in which a package keeps it.
    """
    kinds = sys.modules["dolfinx.fem"].Function, getattr(sys.modules.get("festim"), "Species", ())
    candidates = [each for each in gc.get_objects() if issubclass(type(each), kinds)]
    names: dict[_Key, str] = {}
    for number, function in enumerate(functions):
        if function.name == _UNNAMED and (attributes := set(_attributes_holding(function))):
            names[number, ""] = min(attributes, key=lambda name: (len(name), name))
        parts = (part for each in candidates for part in _parts_named(each, function, kinds[0]))
        for name, space in sorted(parts, key=lambda part: part[0]):
            path = "".join(f".sub({index})" for index in _component(space))
            if path and not re.fullmatch(rf"({_UNNAMED}|{re.escape(function.name)})(_\d+)+", name):
                names.setdefault((number, path), name)
    return names


def _parts_named(candidate: Any, function: Any, function_kind: type) -> Iterator[tuple[str, Any]]:
    """Yield each name that a function or a species gives to a subspace of `function`."""
    if isinstance(candidate, function_kind):
        if _shares_values(candidate, function):
            yield candidate.name, candidate.function_space  # type: ignore[attr-defined]
    elif candidate.name:
        if _shares_values(part := getattr(candidate, "sub_function", None), function):
            yield str(candidate.name), part.function_space  # type: ignore[union-attr]
        for subdomain, space in getattr(candidate, "subdomain_to_function_space", {}).items():
            if getattr(subdomain, "u", None) is function:
                yield f"{candidate.name}[{subdomain.id}]", space


def _shares_values(part: Any, function: Any) -> bool:
    return hasattr(part, "x") and part.x._cpp_object is function.x._cpp_object


def _component(space: Any) -> Sequence[int]:
    return space.component() if callable(space.component) else space.component


def _attributes_holding(function: Any) -> Iterator[str]:
    dictionaries = (each for each in gc.get_referrers(function) if type(each) is dict)
    # No variable may keep the referrers, which can include this frame. In such a cycle the
    # program's objects would die late on this rank alone, and their destructors are collective.
    for holder in gc.get_referrers(function, *dictionaries):
        if not type(holder).__module__.startswith(("builtins", "dolfinx", "functools")):
            attributes = getattr(holder, "__dict__", {}).items()
            yield from (name for name, value in attributes if value is function and name[0] != "_")
