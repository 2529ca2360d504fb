"""Limits as the user declares them, by `set_limits` or by options."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from petsc4py import PETSc

from .._capi.objects import note_on, set_note
from .._capi.snes import call_after_solves, call_before_solves, ending_callback, snes_callback
from ..errors import OptionError
from ..fields.kinds import FieldNames, Maxima, Most, Range, Ranges, refuse_together
from ..options import Kind, Option, show

CHANGES = Maxima("a positive number", "S:0.2,p:1e5")
_DECLARED, _HAS_HAD_EFFECT = "ardn_petsc.limits", "ardn_petsc.limits.applied"
_PREPARE = "ardn_petsc.limits.prepare"


@dataclass(frozen=True)
class Declaration:
    """The limits of one SNES, with the fields as the user named them. False if there are none."""

    positive: tuple[str, ...] = ()
    max_change: tuple[Most, ...] = ()
    valid: Callable[[PETSc.Vec], object] | None = None
    within: tuple[Range, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.positive or self.max_change or self.within or self.valid is not None)

    def __str__(self) -> str:
        words = [f"positive={show(self.positive)}", f"max_change={show(self.max_change)}"]
        words += [f"within={show(self.within)}"] * bool(self.within)
        name = "none" if self.valid is None else getattr(self.valid, "__name__", "a callable")
        return f"limits: {', '.join(words)}, valid={name}"


_NOTHING = Declaration()


def set_limits(
    snes: PETSc.SNES,
    positive: Any = None,
    max_change: Any = None,
    valid: Callable[[PETSc.Vec], object] | None = None,
    within: Any = None,
) -> None:
    """Declare which states are physical. The search `ardn`, RobustNewton and PINL keep within them.

    Collective. A call replaces the limits of any earlier one, and options such as
    ``-snes_linesearch_ardn_positive`` override it.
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
    within : dict from field to a pair of numbers, or a pair for every unknown
        The lowest and the highest value. An end that is None or infinite is open.

    Raises
    ------
    OptionError
        If an argument is of the wrong kind. An unknown field, or a start of yours that breaks the
        limits, raises `InputError` in the next solve, before anything has changed.
    """
    if not isinstance(snes, PETSc.SNES) or not snes:
        raise TypeError(f"set_limits() needs a PETSc.SNES that has been created; got {snes!r}")
    declared, fault = _NOTHING, ""
    try:
        declared = Declaration(
            _checked("positive", FieldNames(), positive),
            _checked("max_change", CHANGES, max_change),
            valid,
            _checked("within", Ranges(), within),
        )
        if not (valid is None or callable(valid)):
            fault = f"valid must be a function of a Vec; got {valid!r}"
    except OptionError as error:
        fault = str(error)
    gist = set(declared.positive), set(declared.max_change), set(declared.within), valid is None
    refuse_together(snes.comm, "set_limits", "limits", gist, fault)
    set_note(snes, _DECLARED, declared)
    call_after_solves(snes, _tell_if_ignored)
    call_before_solves(snes, _before_solve)


def prepare_starts(snes: PETSc.SNES, prepare: Callable[[PETSc.SNES], None], options: Any) -> None:
    """Have `prepare` see each start, from when there are limits. Until then solves pay nothing."""
    set_note(snes, _PREPARE, prepare)
    if options.positive or options.within:
        call_before_solves(snes, _before_solve)


def declared_for(snes: PETSc.SNES, options: Any) -> Declaration:
    """Return the limits from `set_limits`, overridden by `options`.

    `options` has the `positive`, `max_change` and `within` of the line search's settings.
    """
    declared = note_on(snes, _DECLARED) or _NOTHING
    if options.positive is not None:
        declared = dataclasses.replace(declared, positive=options.positive)
    if options.max_change is not None:
        declared = dataclasses.replace(declared, max_change=options.max_change)
    if options.within is not None:
        declared = dataclasses.replace(declared, within=options.within)
    return declared


def note_effect(snes: PETSc.SNES) -> None:
    """Record that the limits were applied, so that no warning says they had no effect."""
    set_note(snes, _HAS_HAD_EFFECT, True)


def _checked(keyword: str, kind: Kind, value: object) -> Any:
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
