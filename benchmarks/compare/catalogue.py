"""All the sets of cases. A case's label, such as fd/bratu-7-2, is enough to make it again."""

from __future__ import annotations

import functools
from collections.abc import Callable
from importlib import import_module
from types import ModuleType

from .. import frameworks
from ..families.draws import Draw
from ..families.physical import PhysicalProblem
from ..families.roots import Model
from . import limits
from .cases import GMRES_WITH_SCHWARZ, SETS, Case

_DRAWN = {
    "fd": "..families.grids",
    "fe": "..families.elements.drawn",
    "solids": "..families.elements.loaded",
    "physical": "..families.physical",
}
_DERIVED = {"stepped": "..stepping.cases", "large": "..large.cases"}
NEED_DOLFINX = ("fe", "solids")
DRAWS = {"fd": 8, "fe": 2, "physical": 12, "solids": 5}  # from each family, by default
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
    if set_name in _DERIVED:
        return import_module(_DERIVED[set_name], __package__).find(name)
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
    if set_name in NEED_DOLFINX and not frameworks.HAS_DOLFINX:
        raise LookupError(f"the set {set_name} needs DOLFINx")
    return import_module(_DRAWN[set_name], __package__)


def _families(set_name: str) -> dict[str, Callable[[Draw], Model | PhysicalProblem]]:
    return {family.__name__: family for family in _module(set_name).FAMILIES}


def _drawn(set_name: str, family: str, seed: int, number: int) -> Case:
    name = f"{family}-{seed}-{number}"
    draw = Draw(name)
    model = _families(set_name)[family](draw)
    if set_name == "solids":
        kind = import_module(".load_steps", __package__).LoadedCase
        return kind(name, None, family=family, parameters=draw.describe(), loading=model)
    if isinstance(model, Model):
        return Case.of(name, model, family, draw.describe())
    return Case(
        name,
        functools.partial(limits.install, model),
        inexact=GMRES_WITH_SCHWARZ,
        is_right=lambda snes: model.is_physical(model.values(snes.getSolution())),
        family=family,
        parameters=draw.describe(),
    )


@functools.cache
def _fixed(set_name: str) -> list[Case]:
    if set_name in SETS:
        return SETS[set_name]()
    modules = [_module(name) for name in ("fd", "fe") if name != "fe" or frameworks.HAS_DOLFINX]
    return [Case.of(name, model, name) for each in modules for name, model in each.NAMED.items()]
