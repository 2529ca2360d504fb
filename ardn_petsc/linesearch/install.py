"""Put the ARDN search into PETSc: on one SNES as a shell, or everywhere as the type `ardn`."""

from __future__ import annotations

import math
from functools import cache
from typing import Any
from weakref import WeakValueDictionary

from petsc4py import PETSc

from .. import tolerances, unused_options
from .._capi.callbacks import c_callback, park
from .._capi.ksp_failures import unify_reasons
from .._capi.linesearch import LineSearch, Reason, register_shell_type
from .._capi.objects import Container, add_options_handler
from .._capi.snes import call_after_solves, ending_callback, has_our_solver, snes_callback
from .._capi.trap_switch import without_traps
from ..fields.lookup import name_fields
from ..limits.declaration import prepare_starts
from ..limits.guess import is_guessed
from .search import ARDNSearch
from .settings import SearchSettings

TYPE_NAME = "ardn"
_OUR_TYPES = (TYPE_NAME, "shell")
# By the identity of the line search, whose container keeps it alive. Every solve looks here.
_searches: WeakValueDictionary[int, ARDNSearch] = WeakValueDictionary()


def attach(snes: PETSc.SNES, **keywords: Any) -> ARDNSearch:
    """Make ARDN the line search of `snes`, as a shell line search.

    Call it before or after ``snes.setFromOptions()``, but after any ``setType`` of your own, which
    discards the line search. The options database overrides the keywords, and another
    ``-snes_linesearch_type`` there overrides the search itself.

    Parameters
    ----------
    **keywords
        The end of the name of any option of the line search, such as ``decay=0.99``.

    Raises
    ------
    OptionError
        If a keyword or an option is unknown or out of range.
    """
    if not isinstance(snes, PETSc.SNES) or not snes:
        raise TypeError(f"attach() needs a PETSc.SNES that has been created; got {snes!r}")
    register_type()
    handle = LineSearch.of(snes)
    checked = SearchSettings().with_keywords(keywords)
    values = {key: getattr(checked, key) for key in keywords}
    values.update(SearchSettings.in_database(handle.prefix()))

    container = _new_container(snes)
    container["attached with"] = values
    add_options_handler(snes, _follow_snes)
    _reattach(snes)
    unused_options.note_attached(snes)
    tolerances.read_options(snes)
    search: ARDNSearch = container["search"]
    search.settings.print_help(handle.prefix(), snes.comm)
    return search


def search_of(snes: PETSc.SNES) -> ARDNSearch | None:
    """Return the ARDN search that `snes` uses, or None if it uses another."""
    return search_in(LineSearch.of(snes))


def search_in(handle: LineSearch) -> ARDNSearch | None:
    """Return the ARDN search behind a line search, or None if it is another."""
    return _searches.get(handle.identity()) if handle.type() in _OUR_TYPES else None


@cache
def register_type() -> Any:
    """Register the type `ardn`. The cache keeps its constructor alive."""
    unused_options.begin()
    tolerances.follow_options()
    return register_shell_type(TYPE_NAME, _create)


def _new_container(owner: PETSc.Object) -> Container:
    container = Container.create(owner)
    container["search"] = ARDNSearch()
    return container


def _create(handle: LineSearch) -> None:
    """The constructor of the type `ardn`."""
    # Read now, so that a malformed -snes_linesearch_max_it meets our check before PETSc's.
    values = SearchSettings.in_database(handle.prefix())
    _adopt(handle, Container.of(handle.as_object()) or _new_container(handle.as_object()), values)


def _reattach(snes: PETSc.SNES) -> None:
    """Give an attached SNES its search. A change of the SNES's type discards its line search."""
    handle, container = LineSearch.of(snes), Container.of(snes)
    if container is None or container == Container.of(handle.as_object()):
        return
    container.give_to(handle.as_object())
    chosen = PETSc.Options(handle.prefix()).getString("snes_linesearch_type", "")
    try:
        handle.set_type(chosen or "shell")
    finally:  # the callback of an earlier search has gone with it, so one must be set regardless
        _adopt(handle, container, container["attached with"])


def _adopt(handle: LineSearch, container: Container, values: dict[str, Any]) -> None:
    _searches[handle.identity()] = container["search"]
    _connect(handle, container)
    add_options_handler(handle.as_object(), _follow_line_search)
    if handle.type() in _OUR_TYPES:
        handle.set_limits(max_it=container["search"].settings.max_it)
    if not has_our_solver(snes := handle.snes()):
        call_after_solves(snes, _end_of_solve)
        unify_reasons(snes)
    _configure(handle, container["search"], values)


def _configure(handle: LineSearch, search: ARDNSearch, values: dict[str, Any]) -> None:
    search.configure(handle, values)
    if "alpha" in values and handle.type() in _OUR_TYPES:
        handle.set_alpha(values["alpha"])
    name_fields(handle.snes(), search.settings.fields)
    prepare_starts(handle.snes(), _prepare_start, search.settings)


def _connect(handle: LineSearch, container: Container) -> None:
    """Set the shell's callback, if the line search is of our type at present."""
    if handle.type() not in _OUR_TYPES:
        return
    search = container["search"]

    def on_error(error: BaseException) -> int:
        # A step of no length that does not end the solve leads to the monitor, which raises.
        xnorm, fnorm, _ = handle.norms()
        handle.set_norms(xnorm, fnorm, math.inf)
        handle.set_reason(Reason.SUCCEEDED)
        park(handle.snes(), error)
        return 0

    def apply(address: int) -> None:
        unused_options.note_run()
        without_traps(search.apply)(handle, handle.snes())

    if container["callback for"] != handle.identity():
        container["callback"] = c_callback(apply, on_error)
        container["callback for"] = handle.identity()
    handle.set_shell_callback(container["callback"], search.settings.alpha)


def _read_options(address: int) -> None:
    """Read the options within setFromOptions, since some frameworks delete them right after it."""
    handle = LineSearch(address)
    container = Container.of(handle.as_object())
    assert container is not None
    _connect(handle, container)
    search = container["search"]
    _configure(handle, search, SearchSettings.in_database(handle.prefix()))
    if container["attached with"] is None:
        search.settings.print_help(handle.prefix(), handle.snes().comm)


def _prepare_start(snes: PETSc.SNES) -> None:
    if is_guessed(snes) and not has_our_solver(snes) and (search := search_of(snes)) is not None:
        without_traps(search.move_guess)(snes)


def end_solve_early(snes: PETSc.SNES) -> None:
    """Have our search end its part in a solve now, if it has one, and not again in PETSc's hook."""
    if snes.getType().endswith("ls") and (search := search_of(snes)) is not None:
        search.has_ended = False
        _end_solve(snes)
        search.has_ended = True


def _end_solve(snes: PETSc.SNES) -> None:
    if not has_our_solver(snes) and (search := search_of(snes)) is not None:
        if search.has_ended:
            search.has_ended = False
            return
        if snes.getIterationNumber() == 0:  # it was in place, and had nothing to do
            unused_options.note_run()
        without_traps(search.end_solve)(snes)


_end_of_solve = ending_callback(_end_solve)
_follow_snes = snes_callback(_reattach)
_follow_line_search = c_callback(_read_options)
