"""Run actions when PETSc is initialised, without initialising it."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any

from ..errors import InputError
from . import foreign
from .job import world_of_job

_actions: list[Callable[[], None]] = []


def _is_initialised() -> bool:
    module = sys.modules.get("petsc4py.PETSc")
    return hasattr(module, "Sys") and module.Sys.isInitialized()  # type: ignore[union-attr]


def when_initialised(action: Callable[[], None]) -> None:
    """Run `action` now if PETSc is running, else as soon as the program starts it."""
    if _is_initialised():
        action()
        return
    _actions.append(action)
    if len(_actions) > 1:
        return
    lookout = foreign.Lookout(_join_petsc)

    def run_actions(initialise: Callable[..., None], args: Any, comm: Any) -> None:
        lookout.dismiss()
        initialise(args, comm)
        while _actions:
            _actions.pop(0)()

    _intercept(run_actions)
    if sys.orig_argv:  # within a compiled program PETSc imports petsc4py itself, when it is ready
        lookout.begin()


def pass_to_petsc(arguments: Sequence[str]) -> None:
    """Make `arguments` reach the options database, however the program starts PETSc."""
    from .options_files import mend_together, petsc_options

    has_passed = False

    def mended(words: Sequence[str], comm: Any) -> tuple[list[str], str]:
        try:
            return mend_together(words, comm)
        except InputError as error:
            sys.exit(f"ardn_petsc: {error}")

    def with_arguments(initialise: Callable[..., None], args: Any, comm: Any) -> None:
        nonlocal has_passed
        was_first, has_passed = not has_passed, True
        if not was_first:  # petsc4py takes no notice of a later call's arguments
            initialise(args, comm)
        elif foreign.has_started():  # nor of the first's, if compiled code has started PETSc
            initialise(args, comm)
            words = mended(arguments, sys.modules["petsc4py.PETSc"].COMM_WORLD.tompi4py())[0]
            import_module(".._capi.host", __package__).insert_arguments(words)
        else:
            given = args.split() if isinstance(args, str) else list(args or sys.argv[:1])
            if not set(arguments) <= set(given):
                given.extend(arguments)
            words, variable = mended(given[1:], world_of_job() if comm is None else comm)
            with petsc_options(variable):
                initialise([*given[:1], *words], comm)

    _intercept(with_arguments)


def _join_petsc() -> None:
    """Initialise petsc4py, which adopts a PETSc that is already running."""
    import petsc4py

    petsc4py.init()


def _intercept(around: Callable[[Callable[..., None], Any, Any], None]) -> None:
    # petsc4py.init() and a bare `from petsc4py import PETSc` meet here: both load the extension
    # with ImportPETSc and then call its _initialize.
    import petsc4py.lib

    load = petsc4py.lib.ImportPETSc

    def load_and_wrap(*args: Any, **kwargs: Any) -> Any:
        petsc4py.lib.ImportPETSc = load
        module = load(*args, **kwargs)
        initialise = module._initialize
        module._initialize = lambda args=None, comm=None: around(initialise, args, comm)
        return module

    petsc4py.lib.ImportPETSc = load_and_wrap
