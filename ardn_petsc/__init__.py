"""Adaptive residual-driven Newton (ARDN) for PETSc's SNES.

Importing this package leaves PETSc uninitialised, so it may come before ``petsc4py.init``.
"""

from __future__ import annotations

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import InputError, OptionError, UnsupportedBuildError
from .launcher.command import parse_options
from .launcher.startup import when_initialised

if TYPE_CHECKING:
    from petsc4py import PETSc

    from .diagnostics.history.steps import History, Step
    from .diagnostics.report import Diagnosis
    from .engine.solve import Solve, Stuck
    from .fields.lookup import set_places
    from .limits.declaration import set_limits
    from .linesearch.install import attach, search_of
    from .linesearch.search import ARDNSearch
    from .parameter.interface import continuation
    from .parameter.outcomes import ContinuationError, PathPoint
    from .solvers.pinl.solver import PINL
    from .solvers.robust.solver import RobustNewton
    from .solvers.stage import NotApplicable, Stage
    from .tolerances import set_tolerances

__version__ = "0.2.0"
__all__ = [
    "PINL",
    "ARDNSearch",
    "ContinuationError",
    "Diagnosis",
    "History",
    "InputError",
    "NotApplicable",
    "OptionError",
    "PathPoint",
    "RobustNewton",
    "Solve",
    "Stage",
    "Step",
    "Stuck",
    "UnsupportedBuildError",
    "attach",
    "continuation",
    "diagnose",
    "register",
    "search_of",
    "set_limits",
    "set_places",
    "set_tolerances",
]

# These modules import petsc4py.PETSc, which initialises PETSc, so they load on first use.
_HOMES = {
    "ARDNSearch": "linesearch.search",
    "ContinuationError": "parameter.outcomes",
    "Diagnosis": "diagnostics.report",
    "History": "diagnostics.history.steps",
    "NotApplicable": "solvers.stage",
    "PINL": "solvers.pinl.solver",
    "PathPoint": "parameter.outcomes",
    "RobustNewton": "solvers.robust.solver",
    "Solve": "engine.solve",
    "Stage": "solvers.stage",
    "Step": "diagnostics.history.steps",
    "Stuck": "engine.solve",
    "attach": "linesearch.install",
    "continuation": "parameter.interface",
    "search_of": "linesearch.install",
    "set_limits": "limits.declaration",
    "set_places": "fields.lookup",
    "set_tolerances": "tolerances",
}


def register(rescue: bool | None = None, force: str | None = None) -> None:
    """Make ``-snes_linesearch_type ardn`` available to every SNES in this process.

    It may be called any number of times, before or after PETSc is initialised, and on all ranks
    alike. An argument that is left out stays as it was.

    Parameters
    ----------
    rescue : bool
        Whether a Newton solve that fails is solved again by RobustNewton, as with ``--rescue``.
    force : str
        Options that hold for every outermost SNES, over the program's own, as with ``--force``.

    Raises
    ------
    OptionError
        If `rescue` is no bool, or `force` is not a string of options.
    """
    if rescue not in (None, True, False):
        raise OptionError(f"rescue must be True or False; got {rescue!r}")
    if not isinstance(force, str | None):
        raise OptionError(f"force must be a string of options; got {force!r}")
    forced = None if force is None else parse_options(force)
    when_initialised(lambda: import_module(".linesearch.install", __name__).register_type())
    if (rescue, forced) != (None, None):
        module = ".interception.solves"
        when_initialised(lambda: import_module(module, __name__).configure(rescue, forced))


def diagnose(snes: PETSc.SNES) -> Diagnosis:
    """Find out why the latest solve of `snes` failed, whichever solver it used. Collective.

    After a solve that has converged, it checks that the answer is a root. This evaluates the
    residual about 35 times at most, and runs a few linear solves. The solution and the counters
    stay as they are, and the callbacks are called at the solution last.

    Raises
    ------
    InputError
        If `snes` has not been solved.
    """
    from petsc4py import PETSc

    from .diagnostics.history.journal import Journal
    from .linesearch.install import search_of

    if not isinstance(snes, PETSc.SNES) or not snes:
        raise TypeError(f"diagnose() needs a PETSc.SNES that has been created; got {snes!r}")
    if (search := search_of(snes)) is None:
        return Journal().diagnose(snes, None, is_later=True)
    return search.journal.diagnose(snes, search.weights if search.history else None, is_later=True)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    message = f"module {__name__!r} has no attribute {name!r}"
    # With no Python caller, this is a compiled program's -snes_python_type, and petsc4py would
    # drop the message. Python's own probes have a caller, or ask for a special name.
    if sys._getframe().f_back is None and name[:1] != "_" and "petsc4py.PETSc" in sys.modules:
        from ._capi.petsc_errors import as_petsc_error

        advice = "its solvers are RobustNewton and PINL"
        as_petsc_error(InputError(f"{message}; {advice}"), "__getattr__", None)
    raise AttributeError(message)
