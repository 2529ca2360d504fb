"""Warn at exit if the user has asked for our solvers and none has run, and say why.

It looks at each SNES only as that reads its options, so it adds nothing to a solve. Nothing here
is collective: the first rank reports what it has seen.
"""

from __future__ import annotations

import atexit
import re
import sys
from functools import cache

from petsc4py import PETSc

from ._capi.options_checker import call_at_set_from_options

_REQUEST = re.compile(
    r"(.*)snes_(?:linesearch_type ardn$|python_type ardn_petsc\.|linesearch_ardn_|robust_|pinl_)"
)
_ATTACH = "attach()"
_SEARCHING = ("newtonls", "vinewtonrsls", "vinewtonssls", "aspin", "qn", "ncg", "nrichardson")
_MOST_PREFIXES = 5  # Firedrake makes one for each solver


class _Record:
    """What has been asked for, and what has been seen of the program's SNES objects."""

    def __init__(self) -> None:
        self.has_run = False
        self.sees_every_snes = False
        self.requests: dict[str, str] = {}  # by prefix, as the user wrote them
        self.types: dict[str, str] = {}  # by prefix: the SNES's type when it was last seen
        self.subject = "the program"


_record = _Record()


@cache
def begin() -> None:
    """Start to note requests for our solvers, and arrange for the warning at exit."""
    _note_options()
    if PETSc.COMM_WORLD.size > 1:
        _record.subject = "the program's first rank"
    if PETSc.COMM_WORLD.rank == 0:
        atexit.register(_warn)
    _record.sees_every_snes = call_at_set_from_options(_note_snes)


def note_run() -> None:
    """Record that one of our solvers has run, so that there is no warning."""
    _record.has_run = True


def note_attached(snes: PETSc.SNES) -> None:
    """Record a call of `attach` as a request, unless the options choose the line search."""
    prefix = snes.getOptionsPrefix() or ""
    if not PETSc.Options(prefix).hasName("snes_linesearch_type"):
        if "_type " not in _record.requests.get(prefix, ""):
            _record.requests[prefix] = _ATTACH
        _record.types[prefix] = snes.getType() or "newtonls"


def _note_options() -> None:
    """Record the requests in the database, which frameworks delete once a SNES has read them."""
    try:
        database = PETSc.Options().getAll()
    except ValueError:  # an option that is not UTF-8 is no fault of the program's
        return
    options = (f"{name} {value or ''}".strip() for name, value in database.items())
    for option in sorted(options, key=lambda option: "_type " not in option):
        if match := _REQUEST.match(option):
            _record.requests.setdefault(match[1], f"-{option}")


def _note_snes(snes: PETSc.SNES) -> None:
    if not _record.has_run:
        _record.types[snes.getOptionsPrefix() or ""] = snes.getType()
        _note_options()


def _warn() -> None:
    if _record.has_run or "multiprocessing.popen_fork" in sys.modules:  # workers may have solved
        return
    if not PETSc.Sys.isFinalized():
        _note_options()
    if _record.requests:
        prefix = next((p for p in _record.requests if p in _record.types), min(_record.requests))
        sys.stdout.flush()
        message = f"{_record.requests[prefix]} had no effect: {_why(prefix)}"
        print(f"ardn_petsc: {message}", file=sys.stderr)


def _why(prefix: str) -> str:
    request, kind = _record.requests[prefix], _record.types.get(prefix)
    if kind is None:
        return _why_unread(prefix)
    if request != _ATTACH and "_type " not in request:
        return "it is for our solvers, and no solve used one"
    if "python_type" in request:
        if kind != "python":
            return f"the SNES has the type {kind}; -{prefix}snes_type python is missing"
        changed = "the type"
    elif kind in _SEARCHING:
        changed = "its line search or its SNES type"
    else:
        return f"the SNES has the type {kind}, which uses no line search"
    return f"{_record.subject} sets {changed} afterwards, or finished no solve with that SNES"


def _why_unread(prefix: str) -> str:
    prefixes = list(_record.types)[:_MOST_PREFIXES]
    if not _record.sees_every_snes:
        return (
            "none of our solvers ran; check the option's prefix, and that the program calls "
            "SNESSetFromOptions and does not set its solver afterwards"
        )
    if not prefixes:
        return f"{_record.subject} used no SNES, or never called SNESSetFromOptions"
    seen = ", ".join(repr(each) if each else "none" for each in prefixes)
    mended = f"-{prefixes[0]}{_record.requests[prefix][1 + len(prefix) :]}"
    return (
        "the option needs the prefix of a SNES that reads options "
        f"(prefixes seen: {seen}), as in {mended}"
    )
