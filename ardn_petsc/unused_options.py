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

from ._capi.database import with_prefix
from ._capi.options_checker import call_at_set_from_options
from .launcher.command import command

_REQUEST = re.compile(
    r"(.*)snes_(?:linesearch_type ardn$|python_type ardn_petsc\."
    r"|linesearch_ardn_|ardn_|robust_|pinl_)"
)
_ATTACH, _ERROR = "attach()", "snes_ardn_"
_SEARCHING = ("newtonls", "vinewtonrsls", "vinewtonssls", "aspin", "qn", "ncg", "nrichardson")
_CHOICES = ("snes_linesearch_type", "snes_type")
_MOST_PREFIXES = 5  # Firedrake makes one for each solver


class _Record:
    """What has been asked for, and what has been seen of the program's SNES objects."""

    def __init__(self) -> None:
        self.has_run = self.is_worker = False
        self.sees_every_snes = False
        self.requests: dict[str, str] = {}  # by prefix, as the user wrote them
        self.types: dict[str, str] = {}  # by prefix: the SNES's type when it was last seen
        self.options: dict[str, dict[str, str]] = {}  # all that were asked for, by prefix
        self.own_choices: set[str] = set()  # prefixes under which the program names its solver
        self.rescuable: set[str] = set()
        self.tested: set[str] = set()
        self.ranks = 1


_record = _Record()


@cache
def begin() -> None:
    """Start to note requests for our solvers, and arrange for the warning at exit."""
    _note_options()
    _record.ranks = PETSc.COMM_WORLD.size
    if PETSc.COMM_WORLD.rank == 0:
        atexit.register(_warn)
    _record.sees_every_snes = call_at_set_from_options(_note_snes)


def note_run() -> None:
    """Record that one of our solvers has run, so that there is no warning."""
    _record.has_run = True


def note_tested(prefix: str) -> None:
    """Record that the error test has seen a solve with this prefix."""
    _record.tested.add(prefix)


def note_worker() -> None:
    """Record that this is one of the program's workers, which may well get nothing to solve."""
    _record.is_worker = True


def note_rescuable(prefix: str) -> None:
    """Record that a rescue would heed the options of our solvers that have this prefix."""
    _record.rescuable.add(prefix)


def may_have_solved_elsewhere() -> bool:
    """Tell whether the program has other processes than its ranks, so that we may miss solves."""
    return _record.is_worker or "multiprocessing.popen_fork" in sys.modules


def subject() -> str:
    """Return the words for what this process can speak of."""
    return "the program's first rank" if _record.ranks > 1 else "the program"


def note_attached(snes: PETSc.SNES) -> None:
    """Record a call of `attach` as a request, unless the options choose the line search."""
    prefix = snes.getOptionsPrefix() or ""
    if not PETSc.Options(prefix).hasName("snes_linesearch_type"):
        if "_type " not in _record.requests.get(prefix, ""):
            _record.requests[prefix] = _ATTACH
        _record.types[prefix] = snes.getType() or "newtonls"


def _note_options(prefix: str | None = None) -> None:
    """Record the requests in the database, which frameworks delete once a SNES has read them."""
    database = with_prefix("")
    for name in sorted(database, key=lambda name: (not name.endswith("_type"), _ERROR in name)):
        option = f"{name} {database[name]}".strip()
        if match := _REQUEST.match(option):
            _record.requests.setdefault(match[1], f"-{option}")
            _record.options.setdefault(match[1], {})[name[len(match[1]) :]] = database[name]
        elif prefix is not None and name.removeprefix(prefix) in _CHOICES:
            _record.own_choices.add(prefix)


def _note_snes(snes: PETSc.SNES) -> None:
    if not _record.has_run:
        prefix = snes.getOptionsPrefix() or ""
        _record.types[prefix] = snes.getType()
        _note_options(prefix)


def _warn() -> None:
    if _record.has_run or may_have_solved_elsewhere():
        return
    if not PETSc.Sys.isFinalized():
        _note_options()
    unmet = [
        p
        for p, request in _record.requests.items()
        if "_type " in request
        or "accelerate" in request  # which a rescue does not heed
        or p not in _record.rescuable | (_record.tested if _ERROR in request else set())
    ]
    if unmet:
        prefix = next((p for p in unmet if p in _record.types), min(unmet))
        sys.stdout.flush()
        message = f"{_record.requests[prefix]} had no effect: {_why(prefix)}"
        cure = command(_to_force(prefix), _record.ranks)
        if not (_ERROR in _record.requests[prefix] and prefix in _record.types):
            message += f". To force it, run: {cure}"
        print(f"ardn_petsc: {message}", file=sys.stderr)


def _to_force(prefix: str) -> dict[str, str]:
    """Return the options that were asked for, and those without which they would do nothing."""
    options = _record.options.get(prefix, {})
    if "snes_python_type" in options or any(
        n.startswith(("snes_robust", "snes_pinl")) for n in options
    ):
        name = "PINL" if any(n.startswith("snes_pinl") for n in options) else "RobustNewton"
        return {"snes_type": "python", "snes_python_type": f"ardn_petsc.{name}"} | options
    request = _record.requests[prefix]
    if _ERROR in request or (_record.rescuable and "_type " not in request):
        return options
    kinds = [_record.types[prefix]] if prefix in _record.types else _record.types.values()
    has_search = not kinds or any(kind in _SEARCHING for kind in kinds)
    needed = {} if has_search and request != _ATTACH else {"snes_type": "newtonls"}
    return needed | {"snes_linesearch_type": "ardn"} | options


def _why(prefix: str) -> str:
    request, kind = _record.requests[prefix], _record.types.get(prefix)
    if kind is None:
        return _why_unread(prefix)
    if _ERROR in request:
        return f"{subject()} made no solve with that SNES that tests for convergence"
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
    return f"{subject()} sets {changed} afterwards, or finished no solve with that SNES"


def _why_unread(prefix: str) -> str:
    prefixes = list(_record.types)[:_MOST_PREFIXES]
    if not _record.sees_every_snes:
        return (
            "none of our solvers ran; check the option's prefix, and that the program calls "
            "SNESSetFromOptions and does not set its solver afterwards"
        )
    if not prefixes:
        return f"{subject()} used no SNES, or never called SNESSetFromOptions"
    seen = ", ".join(repr(each) if each else "none" for each in prefixes)
    why = f"the option needs the prefix of a SNES that reads options (prefixes seen: {seen})"
    if prefixes[0] in _record.own_choices:
        return f"{why}, and the program sets its solver itself"
    return f"{why}, as in -{prefixes[0]}{_record.requests[prefix][1 + len(prefix) :]}"
