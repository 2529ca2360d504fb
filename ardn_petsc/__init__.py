"""Adaptive residual-driven Newton (ARDN) for PETSc's SNES.

Importing this package leaves PETSc uninitialised, so it may come before ``petsc4py.init``.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import InputError, OptionError, UnsupportedBuildError
from .startup import when_initialised

if TYPE_CHECKING:
    from .diagnostics.history import History, Step
    from .linesearch.install import attach, search_of
    from .linesearch.search import ARDNSearch
    from .solvers.pinl import PINL
    from .solvers.robust import RobustNewton

__version__ = "0.1.0"
__all__ = [
    "PINL",
    "ARDNSearch",
    "History",
    "InputError",
    "OptionError",
    "RobustNewton",
    "Step",
    "UnsupportedBuildError",
    "attach",
    "register",
    "search_of",
]

# These modules import petsc4py.PETSc, which initialises PETSc, so they load on first use.
_HOMES = {
    "ARDNSearch": "linesearch.search",
    "History": "diagnostics.history",
    "PINL": "solvers.pinl",
    "RobustNewton": "solvers.robust",
    "Step": "diagnostics.history",
    "attach": "linesearch.install",
    "search_of": "linesearch.install",
}


def register() -> None:
    """Make ``-snes_linesearch_type ardn`` available to every SNES in this process.

    It may be called any number of times, before or after PETSc is initialised.
    """
    when_initialised(lambda: import_module(".linesearch.install", __name__).register_type())


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)
