"""The error that the user allows in each field, by `set_tolerances` or by options."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any

from petsc4py import PETSc

from ._capi.database import with_prefix
from ._capi.objects import note_on, set_note
from ._capi.options_checker import call_at_set_from_options
from .errors import OptionError
from .fields.kinds import Maxima, Most, refuse_together
from .fields.lookup import read_names
from .options import Flag, Table, option

_KEYWORDS, _OPTIONS, _SETTINGS = (f"ardn_petsc.tolerances{end}" for end in (".own", ".read", ""))


@dataclass(frozen=True)
class ErrorSettings(Table):
    """The arguments of `set_tolerances`, and the options ``-snes_ardn_error*``."""

    title = "Stopping by each field's error"
    stem = "snes_ardn_"

    error: tuple[Most, ...] | None = option(
        None,
        Maxima("a share below 1", "T:1e-6,c:1e-3", "(0, 1)", off="off"),
        "Error allowed in a field, over its size; unset, RobustNewton asks 1e-4 after trouble",
    )
    floor: tuple[Most, ...] | None = option(
        None,
        Maxima("a positive number", "c:1e-12"),
        "Error that is always allowed, in the field's own units",
        "snes_ardn_error_floor",
    )
    monitor: bool = option(
        False,
        Flag(),
        "Print each field's residual and error at each step",
        "snes_ardn_error_monitor",
    )


_UNSET = ErrorSettings()


def set_tolerances(
    snes: PETSc.SNES, error: Any = 1e-6, floor: Any = None, monitor: bool = False
) -> None:
    """Have each solve go on until every field is right, whichever Newton solver it uses.

    Collective. The SNES's own tolerances must be met as well, except by a field that is down to
    its rounding. A call replaces any earlier one, and the options ``-snes_ardn_error*`` override
    it. Fields go by the same names as for `set_limits`.

    Parameters
    ----------
    error : number, or dict from field to number
        The estimated error that is allowed in any unknown, as a share of the largest in its field.
        A field that is left out has 1e-4. "off" turns off RobustNewton's own use of the test too.
    floor : number, or dict from field to number
        An error that is always small enough, in the field's own units.
    monitor : bool
        Whether to print each field's residual and error at each step.

    Raises
    ------
    OptionError
        If an argument is of the wrong kind or out of range. An unknown field raises `InputError`
        in the next solve, before anything has changed.
    """
    if not isinstance(snes, PETSc.SNES) or not snes:
        raise TypeError(f"set_tolerances() needs a PETSc.SNES that has been created; got {snes!r}")
    given, fault = _UNSET, ""
    try:
        given = _UNSET.with_keywords({"error": error, "floor": floor, "monitor": monitor})
    except OptionError as refusal:
        fault = str(refusal)
    gist = set(given.error or ()), set(given.floor or ()), given.error is None, given.monitor
    refuse_together(snes.comm, "set_tolerances", "tolerances", gist, fault)
    set_note(snes, _KEYWORDS, given)
    import_module(".linesearch.install", __package__).register_type()
    read_options(snes)


def tolerances_of(snes: PETSc.SNES) -> ErrorSettings:
    """Return the settings in force for `snes`."""
    return note_on(snes, _SETTINGS) or _UNSET


def read_options(snes: PETSc.SNES) -> None:
    """Keep the options that the database has for `snes` now, as frameworks delete them soon."""
    prefix, values = snes.getOptionsPrefix() or "", note_on(snes, _OPTIONS) or {}
    if with_prefix(prefix + ErrorSettings.stem):
        set_note(snes, _OPTIONS, values := values | ErrorSettings.in_database(prefix))
    if not (keywords := note_on(snes, _KEYWORDS)) and not values:
        return
    set_note(snes, _SETTINGS, dataclasses.replace(keywords or _UNSET, **values))
    read_names(snes)
    _solves().take_part(snes)


@cache
def follow_options() -> None:
    """Have every SNES read these options, whatever its solver."""
    is_followed = call_at_set_from_options(_read_and_list)
    if not is_followed and any(ErrorSettings.stem in name for name in with_prefix("")):
        _solves().take_part_in_all()


def _read_and_list(snes: PETSc.SNES) -> None:
    read_options(snes)
    tolerances_of(snes).print_help(snes.getOptionsPrefix() or "", snes.comm)


def _solves() -> Any:
    """Load the module that stands in for PETSc's solvers. Most programs never need it."""
    return import_module(".interception.solves", __package__)
