"""Ways to take a parameter from 0 to 1. Each returns why it has failed, or ""."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

import ardn_petsc
from ardn_petsc._capi.snes import reason_name
from ardn_petsc.app_support.driver.solvers import options_set

from ..families.roots import Root, System

SetParameter = Callable[[float], None]
_SHORTEST = 1e-6
_MOST_STEPS = 25  # of each solve but the first, as is usual where a failure only cuts the step


class NotApplicable(Exception):
    """The method cannot be used on this problem."""


def continuation(system: System, set_parameter: SetParameter, root: Root) -> str:
    try:
        for _ in ardn_petsc.continuation(system.snes, system.x, set_parameter, 0, 1):
            system.snes.setTolerances(max_it=_MOST_STEPS)
    except ardn_petsc.ContinuationError as error:
        return f"{error.cause} at {error.parameter:.3g}"
    return ""


def ten_steps(system: System, set_parameter: SetParameter, root: Root) -> str:
    for t in np.linspace(0, 1, 11):
        if failure := _solve(system, set_parameter, t):
            return failure
    return ""


def halving(system: System, set_parameter: SetParameter, root: Root) -> str:
    """Begin with a tenth, grow by half after at most 6 Newton steps, and halve after a failure."""
    if failure := _solve(system, set_parameter, 0.0):
        return failure
    t, step, last = 0.0, 0.1, system.x.copy()
    while t < 1:
        ahead = min(t + step, 1.0)
        if failure := _solve(system, set_parameter, ahead):
            last.copy(system.x)
            if (step := (ahead - t) / 2) < _SHORTEST:
                return failure
        else:
            t, step = ahead, step * (1.5 if system.snes.getIterationNumber() <= 6 else 1)
            system.x.copy(last)
    return ""


def newtonal(system: System, set_parameter: SetParameter, root: Root) -> str:
    """PETSc's arc-length method, where the parameter is a dead load.

    It does not choose its steps, so it is given a tenth of the true distance to the root.
    """
    snes, x = system.snes, system.x
    if PETSc.Sys.getVersion() < (3, 22) or system.lower_bound is not None:
        raise NotApplicable
    load, other = (_load(system, set_parameter, point) for point in (x.getArray(), root.point))
    if not (load - other).norm() < 1e-8 * load.norm():
        raise NotApplicable
    if failure := _solve(system, set_parameter, 0.0):
        return failure
    step = np.linalg.norm(root.point - x.getArray()) / 10
    arc = f"-snes_newtonal_step_size {step} -snes_newtonal_psisq 0"
    with options_set(f"-snes_type newtonal {arc} -snes_max_it {_MOST_STEPS}"):
        snes.setFromOptions()
    snes.solve(load, x)
    failure = reason_name(snes) if snes.getConvergedReason() < 0 else ""
    load.zeroEntries()  # the SNES keeps it
    snes.setFromOptions()
    return failure


def _load(system: System, set_parameter: SetParameter, values: np.ndarray) -> PETSc.Vec:
    """F at the start of the path, less F at its end."""
    point, residuals = system.x.copy(), [system.x.duplicate(), system.x.duplicate()]
    point.setArray(values)
    for t, residual in enumerate(residuals):
        set_parameter(t)
        system.snes.computeFunction(point, residual)
    return residuals[0] - residuals[1]


def _solve(system: System, set_parameter: SetParameter, t: float) -> str:
    set_parameter(t)
    system.snes.solve(None, system.x)
    system.snes.setTolerances(max_it=_MOST_STEPS)
    return f"{reason_name(system.snes)} at {t:.3g}" if system.snes.getConvergedReason() < 0 else ""


METHODS = {each.__name__: each for each in (continuation, ten_steps, halving, newtonal)}
