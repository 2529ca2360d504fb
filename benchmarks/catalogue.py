"""All the sets of cases. A case's label, such as fd/bratu-7-2, is enough to make it again."""

from __future__ import annotations

import functools
from collections.abc import Callable
from importlib import import_module
from types import ModuleType

from . import frameworks
from .cases import SETS, Case
from .draws import Draw
from .roots import Model

_DRAWN = {"fd": "grid_families", "fe": "fe_families"}
NAMES = (*_DRAWN, "named", *SETS)


def cases(set_name: str, seed: int, draws: int) -> list[Case]:
    """The fixed sets take no notice of `seed` and `draws`."""
    if set_name not in _DRAWN:
        return _fixed(set_name)
    return [
        _drawn(set_name, family, seed, number)
        for family in _families(set_name)
        for number in range(draws)
    ]


def find(label: str) -> Case:
    set_name, _, name = label.partition("/")
    if set_name in _DRAWN:
        family, *numbers = name.split("-")
        if family in _families(set_name) and len(numbers) == 2 and all(map(str.isdigit, numbers)):
            return _drawn(set_name, family, *map(int, numbers))
    elif set_name in NAMES:
        for case in _fixed(set_name):
            if case.name == name:
                return case
    raise LookupError(f"there is no case {label}; a label looks like fd/bratu-7-2")


def _module(set_name: str) -> ModuleType:
    if set_name == "fe" and not frameworks.HAS_DOLFINX:
        raise LookupError("the set fe needs DOLFINx")
    return import_module(f".{_DRAWN[set_name]}", __package__)


def _families(set_name: str) -> dict[str, Callable[[Draw], Model]]:
    return {family.__name__: family for family in _module(set_name).FAMILIES}


def _drawn(set_name: str, family: str, seed: int, number: int) -> Case:
    name = f"{family}-{seed}-{number}"
    draw = Draw(name)
    model = _families(set_name)[family](draw)
    return Case.of(name, model, family, draw.describe())


@functools.cache
def _fixed(set_name: str) -> list[Case]:
    if set_name in SETS:
        return SETS[set_name]()
    modules = [_module(name) for name in _DRAWN if name != "fe" or frameworks.HAS_DOLFINX]
    return [Case.of(name, model, name) for each in modules for name, model in each.NAMED.items()]
