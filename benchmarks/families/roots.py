"""The physical root of a problem, by continuation with stock PETSc, and how near a run came."""

from __future__ import annotations

import io
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from petsc4py import PETSc

from ardn_petsc.app_support.driver.solvers import SOLVERS, options_set
from ardn_petsc.app_support.problems.grid import Array

from . import cache

SAME_ROOT = 1e-4  # of the largest unknown
_RTOL = 1e-8
_SHORTEST, _LONGEST, _MOST_STAGES = 1e-5, 0.125, 400


@dataclass(frozen=True)
class System:
    """A SNES that has its problem, and the starting point."""

    snes: PETSc.SNES
    x: PETSc.Vec
    lower_bound: Array | None = None

    def residual_norm(self, point: Array | None = None) -> float:
        """At `point`, or at x. An equation that presses its unknown to the bound is satisfied."""
        x, f = self.x.copy(), self.x.duplicate()
        if point is not None:
            x.setArray(point)
        self.snes.computeFunction(x, f)
        values = f.getArray(readonly=True)
        if self.lower_bound is not None:
            gap = x.getArray(readonly=True) - self.lower_bound
            # Within 1e-8 is what vinewtonrsls takes for being on the bound.
            values = np.where(gap <= 1e-8, np.minimum(values, 0), values) + np.minimum(gap, 0)
        with np.errstate(all="ignore"):
            return float(np.linalg.norm(values))


class Model(ABC):
    """A problem at the end of a path of problems, which begins with an easy one."""

    sources: ClassVar[tuple[str, ...]]  # the files that define it
    direct: ClassVar[str]
    inexact: ClassVar[str]
    bounded: bool = False

    @abstractmethod
    def open(self, t: float | None = None) -> AbstractContextManager[System]:
        """The problem as the solvers get it, or that at 0 <= t <= 1 on the path."""


@dataclass(frozen=True)
class Root:
    point: Array
    tolerance: float  # for ||F||

    def distance(self, point: Array) -> float:
        return float(np.abs(point - self.point).max() / np.abs(self.point).max())


def reference(model: Model, key: str) -> Root | None:
    """The root at the end of the path; None if the path cannot be followed, as at a fold."""
    path = cache.entry((*model.sources, "benchmarks/families/roots.py"), key)
    if not path.exists():
        point, content = _follow_path(model), io.BytesIO()
        np.save(content, [] if point is None else np.append(point, _tolerance(model, point)))
        cache.store(path, content.getvalue())
    saved = np.load(path)
    return Root(saved[:-1], float(saved[-1].real)) if saved.size else None


def is_same_root(model: Model, root: Root, point: Array) -> bool:
    """A converged point is at another root only if more Newton steps leave it away too."""
    if root.distance(point) <= SAME_ROOT:
        return True
    with _newton(model, None, "basic", steps=10, stol=1e-9) as system:
        _solve(system, point)
        return root.distance(system.x.getArray(readonly=True)) <= SAME_ROOT


def _follow_path(model: Model) -> Array | None:
    """A stage must converge in a few full steps from the secant, which keeps it on the branch."""
    with _newton(model, 0.0, "bt", steps=100, stol=1e-7) as system:
        system.snes.solve(None, system.x)
        point = system.x.getArray().copy()
    t, stride, slope = 0.0, _LONGEST / 4, 0 * point
    for _ in range(_MOST_STAGES):
        ahead = min(1.0, t + stride)
        with _newton(model, ahead, "basic", steps=8, stol=1e-5) as system:
            found = _solve(system, point + (ahead - t) * slope)
            steps = system.snes.getIterationNumber()
        if found is None:
            stride = (ahead - t) / 3
            if stride < _SHORTEST:
                return None
            continue
        t, point, slope = ahead, found, (found - point) / (ahead - t)
        if t == 1:
            with _newton(model, None, "basic", steps=8, stol=1e-7) as system:
                found = _solve(system, point)
                return None if found is None else _solve(system, found)  # down to rounding
        stride = min(_LONGEST, stride * (2 if steps <= 4 else 1.3 if steps <= 6 else 1))
    return None


def _tolerance(model: Model, root: Array) -> float:
    """A fraction of the residual at the start or of the equations' size at the root, if smaller.

    So a huge first residual does not make it easy. It is less still where such a residual would
    allow a large error, but stays well above what rounding leaves.
    """
    jitter = np.random.default_rng(0).uniform(-1, 1, root.size)
    with model.open() as system:
        first = system.residual_norm()
        size = system.residual_norm(root * (1 + 1e-6)) / 1e-6
        rounding = system.residual_norm(root * (1 + 1e-14 * jitter))
    tolerance = _RTOL * float(np.fmin(size, first))  # the root may be at the edge of the domain
    with _newton(model, None, "basic", steps=1, stol=0) as system:
        residual = system.x.duplicate()
        residual.set(tolerance / root.size**0.5)
        system.x.setArray(root)
        system.snes.solve(residual, system.x)
        error = Root(root, tolerance).distance(system.x.getArray(readonly=True))
    return max(tolerance / max(1, 10 * error / SAME_ROOT), 3 * rounding)


@contextmanager
def _newton(
    model: Model, t: float | None, search: str, steps: int, stol: float
) -> Iterator[System]:
    """Convergence goes by the length of the step, which no scaling of the equations affects."""
    options = (
        f"{model.direct} {SOLVERS[search]} -snes_max_it {steps} -snes_stol {stol} -snes_rtol 0 "
        "-snes_divergence_tolerance 1e30"
    )
    if model.bounded:
        options += " -snes_type vinewtonrsls -snes_atol 1e-12"  # it has no test of the step
    with options_set(options), model.open(t) as system:
        system.snes.setFromOptions()
        yield system


def _solve(system: System, start: Array) -> Array | None:
    system.x.setArray(start)
    system.snes.solve(None, system.x)
    return system.x.getArray().copy() if system.snes.getConvergedReason() > 0 else None
