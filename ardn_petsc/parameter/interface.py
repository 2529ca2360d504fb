"""The function `continuation`: check the arguments, solve at the start, and follow the path."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any

from petsc4py import PETSc

from .._capi import snes as c_snes
from ..errors import InputError, OptionError
from ..fields.kinds import refuse_together
from ..interception.exemptions import obstacle
from .arclength import follow_arc
from .failures import no_start
from .hosts import host_of
from .natural import step_parameter
from .outcomes import ContinuationError, PathPoint
from .settings import Axis, ContinuationSettings
from .system import System


def continuation(
    snes: Any,
    x: Any,
    set_parameter: Callable[[float], object],
    start: float,
    end: float,
    log: bool = False,
    arclength: bool = False,
    values: Iterable[float] = (),
    **keywords: Any,
) -> Iterator[PathPoint]:
    """Solve while a parameter goes from `start` to `end`, and yield each accepted `PathPoint`.

    Collective. Nothing is solved until you iterate. The first point is at `start` and the last at
    `end`, both to the SNES's own tolerances. The others are solved loosely.

    Parameters
    ----------
    snes : PETSc.SNES
        Or DOLFINx's NonlinearProblem, or Firedrake's NonlinearVariationalSolver.
    x : PETSc.Vec
        The guess at `start`, and then the solution at each point. With DOLFINx or Firedrake it may
        be the Function that is solved for.
    set_parameter : callable
        It is given a value, and changes the equations to that. Values come in any order.
    start, end : float
        The first and the last value. Either may be the larger.
    log : bool
        Whether to step in the logarithm of the parameter.
    arclength : bool
        Whether to pass folds, by pseudo-arclength continuation. Each fold is one of the points.
    values : list of float
        Values that must be among the points, and are solved to the SNES's own tolerances.
    **keywords
        The end of the name of any option ``-snes_continuation_*``, such as ``exact=True`` or
        ``monitor=True``. The options database overrides them.

    Raises
    ------
    InputError
        At the call, before anything has changed, if an argument is out of range.
    ContinuationError
        From the loop, if the path can be followed no further.
    """
    host, fault, gist = host_of(snes, x), "", None
    if not callable(set_parameter):
        raise TypeError(f"continuation() needs a function to set the parameter: {set_parameter!r}")
    snes, prefix = host.snes, host.snes.getOptionsPrefix() or ""
    try:
        for name, flag in (("log", log), ("arclength", arclength)):
            if flag not in (True, False):
                raise OptionError(f"{name} must be True or False; got {flag!r}")
        axis = Axis(start, end, log, values)
        with host.callbacks():  # only then are Firedrake's options in the database
            settings = ContinuationSettings().with_keywords(keywords).with_database(prefix)
        gist = axis.start, axis.end, axis.stops, log, arclength, settings
    except OptionError as refusal:
        fault = str(refusal)
    refuse_together(snes.comm, "continuation", "path", gist, fault)
    if not snes.getType():
        snes.setType("newtonls")  # as its first solve would
    if c_snes.sequences_grids(snes):
        raise InputError("continuation() keeps to one grid, so -snes_grid_sequence must be 0")
    if arclength and (why := obstacle(snes)):
        raise InputError(f"arclength=True needs the SNES's Jacobian and KSP, but {why}")
    settings.print_help(prefix, snes.comm)
    follow = follow_arc if arclength else step_parameter
    return _points(System(host, set_parameter, axis, settings), follow)


def _points(system: System, follow: Callable[[System], Iterator[PathPoint]]) -> Iterator[PathPoint]:
    system.resume()
    try:
        if not system.start():
            raise no_start(system)
        yield system.arrive(0.0, is_exact=True)
        system.resume()
        if system.axis.stops:
            yield from follow(system)
    except ContinuationError:
        system.go_back()
        raise
    except GeneratorExit:
        raise
    except BaseException:
        with suppress(Exception):  # the first exception is the one to see
            system.abandon()
        raise
    finally:
        if not PETSc.Sys.isFinalized():  # a loop that was left may be closed as Python ends
            system.work.release()
