"""Limits as the user declares them, by `set_limits` or by options."""

from __future__ import annotations

import dataclasses
import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from petsc4py import PETSc

from .._capi.objects import note_on, set_note
from .._capi.snes import call_after_solves, call_before_solves, ending_callback, snes_callback
from ..errors import OptionError
from ..options import Flag, Number, Option, show

EVERY_FIELD = "all"
_DECLARED, _HAS_HAD_EFFECT = "ardn_petsc.limits", "ardn_petsc.limits.applied"
_PREPARE = "ardn_petsc.limits.prepare"
_COMMA = re.compile(r"(?<!block \d),")  # the fields of a nest are called "block 0, component 1"


class Change(NamedTuple):
    """The most that one step may change an unknown of a field."""

    field: str
    most: float

    def __str__(self) -> str:
        return f"{self.field}:{self.most:g}"


class FieldNames:
    """The kind of the option `positive`: a list of fields. Names keep their letter case."""

    def convert(self, value: object) -> tuple[str, ...] | None:
        """Return the fields that `value` names, or None if it is malformed. True means all."""
        if isinstance(value, bool) or value in ("", "true", "false"):
            return (EVERY_FIELD,) if Flag().convert(value) else ()
        items = _COMMA.split(value) if isinstance(value, str) else value
        names = tuple(map(_name, items if isinstance(items, Iterable) else [items]))
        return names if all(names) else None

    def __str__(self) -> str:
        return f"fields by name or number, such as k,omega, or {EVERY_FIELD}"


class Changes:
    """The kind of the option `max_change`: one number, or a number for each of some fields."""

    def convert(self, value: object) -> tuple[Change, ...] | None:
        """Return the changes that `value` allows, or None if it is malformed or not positive."""
        pairs: Iterable[Any] = [(EVERY_FIELD, value)]
        if isinstance(value, Mapping):
            pairs = value.items()
        elif isinstance(value, str) and ":" in value:
            pairs = [item.rpartition(":")[::2] for item in _COMMA.split(value)]
        elif isinstance(value, tuple) and all(isinstance(item, Change) for item in value):
            pairs = value
        changes = [Change(_name(key), Number("(0, inf)").convert(most) or 0) for key, most in pairs]
        return tuple(changes) if all(map(all, changes)) else None

    def __str__(self) -> str:
        return "a positive number, or one for each of some fields, such as S:0.2,p:1e5"


def _name(field: object) -> str:
    """Return `field` as text, or "" if it can be no field's name or number."""
    is_fit = isinstance(field, str | numbers.Integral) and not isinstance(field, bool)
    return str(field).strip() if is_fit else ""


@dataclass(frozen=True)
class Declaration:
    """The limits of one SNES, with the fields as the user named them. False if there are none."""

    positive: tuple[str, ...] = ()
    max_change: tuple[Change, ...] = ()
    valid: Callable[[PETSc.Vec], object] | None = None

    def __bool__(self) -> bool:
        return bool(self.positive or self.max_change or self.valid is not None)

    def __str__(self) -> str:
        words = [f"positive={show(self.positive)}", f"max_change={show(self.max_change)}"]
        name = "none" if self.valid is None else getattr(self.valid, "__name__", "a callable")
        return f"limits: {', '.join(words)}, valid={name}"


_NOTHING = Declaration()


def set_limits(
    snes: PETSc.SNES,
    positive: Any = None,
    max_change: Any = None,
    valid: Callable[[PETSc.Vec], object] | None = None,
) -> None:
    """Declare which states are physical. The search `ardn`, RobustNewton and PINL keep within them.

    Collective. A call replaces the limits of any earlier one, and the options
    ``-snes_linesearch_ardn_positive`` and ``-snes_linesearch_ardn_max_change`` override it.
    A field goes by the name that the diagnosis gives it, or by its number. The name of a vector
    or of a mixed function stands for all its parts.

    Parameters
    ----------
    positive : list of fields, or True for every unknown
        These never go below zero. They may start at zero.
    max_change : dict from field to number, or a number for every unknown
        No step changes an unknown by more.
    valid : callable
        Takes a `PETSc.Vec`, and returns whether this rank's part of it is admissible. The
        residual is evaluated only where all ranks say so. It is kept until the SNES is destroyed.

    Raises
    ------
    OptionError
        If an argument is of the wrong kind. An unknown field, or a start of yours that breaks the
        limits, raises `InputError` in the next solve, before anything has changed.
    """
    if not isinstance(snes, PETSc.SNES) or not snes:
        raise TypeError(f"set_limits() needs a PETSc.SNES that has been created; got {snes!r}")
    comm, declared, fault = snes.comm.tompi4py(), _NOTHING, ""
    try:
        declared = Declaration(
            _checked("positive", FieldNames(), positive),
            _checked("max_change", Changes(), max_change),
            valid,
        )
        if not (valid is None or callable(valid)):
            fault = f"valid must be a function of a Vec; got {valid!r}"
    except OptionError as error:
        fault = str(error)
    gist = set(declared.positive), set(declared.max_change), valid is None
    unlike = "" if comm.bcast(gist) == gist else "all ranks must declare the same limits"
    faults = comm.allreduce((fault, unlike), op=lambda a, b: (a[0] or b[0], a[1] or b[1]))
    if any(faults):
        raise OptionError(f"set_limits(): {faults[0] or faults[1]}")
    set_note(snes, _DECLARED, declared)
    call_after_solves(snes, _tell_if_ignored)
    call_before_solves(snes, _before_solve)


def prepare_starts(snes: PETSc.SNES, prepare: Callable[[PETSc.SNES], None], options: Any) -> None:
    """Have `prepare` see each start, from when there are limits. Until then solves pay nothing."""
    set_note(snes, _PREPARE, prepare)
    if options.positive:
        call_before_solves(snes, _before_solve)


def declared_for(snes: PETSc.SNES, options: Any) -> Declaration:
    """Return the limits from `set_limits`, overridden by `options`.

    `options` has the `positive` and the `max_change` of the line search's settings.
    """
    declared = note_on(snes, _DECLARED) or _NOTHING
    if options.positive is not None:
        declared = dataclasses.replace(declared, positive=options.positive)
    if options.max_change is not None:
        declared = dataclasses.replace(declared, max_change=options.max_change)
    return declared


def note_effect(snes: PETSc.SNES) -> None:
    """Record that the limits were applied, so that no warning says they had no effect."""
    set_note(snes, _HAS_HAD_EFFECT, True)


def _checked(keyword: str, kind: FieldNames | Changes, value: object) -> Any:
    if hasattr(value, "tolist"):  # of NumPy
        value = value.tolist()
    return Option(keyword, keyword, None, kind, "").convert(value, keyword) or ()


@snes_callback
def _before_solve(snes: PETSc.SNES) -> None:
    if (prepare := note_on(snes, _PREPARE)) is not None:
        prepare(snes)


@ending_callback
def _tell_if_ignored(snes: PETSc.SNES) -> None:
    has_searched = snes.getIterationNumber() or snes.getStepFailures()
    if has_searched and note_on(snes, _DECLARED) and not note_on(snes, _HAS_HAD_EFFECT):
        note_effect(snes)  # once is enough
        PETSc.Sys.Print(
            "ardn_petsc: the limits had no effect, as PETSc's own solvers know nothing of them; "
            "call ardn_petsc.attach(snes), or choose RobustNewton",
            comm=snes.comm,
        )
