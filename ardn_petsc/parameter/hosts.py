"""How to solve with the user's SNES, and hand back a point, in each framework."""

from __future__ import annotations

import sys
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._capi import inspection
from .._capi import snes as c_snes
from .._capi.objects import vector_like
from ..errors import InputError
from ..fields import from_dolfinx, from_firedrake
from ..reductions import local_values
from ..spread import Spread, write


class Host:
    """A program that calls PETSc itself. The SNES solves in `x`, which is the user's vector."""

    def __init__(self, snes: PETSc.SNES, x: PETSc.Vec) -> None:
        self.snes, self.x = snes, x

    def load(self) -> None:
        """Bring `x` up to date with the user's solution."""

    def store(self) -> None:
        """Put this rank's part of `x` into the user's solution. It does not communicate."""

    def update_ghosts(self) -> None:
        """Complete what `store` has written."""

    def impose(self, point: PETSc.Vec) -> None:
        """Give `point` the Dirichlet data, if the framework does so before a solve."""

    def callbacks(self) -> AbstractContextManager[object]:
        """Return a context in which the callbacks and the KSP can be used outside a solve."""
        return nullcontext()

    def solve(self) -> None:
        """Solve from `x`, and leave the outcome to the SNES's reason."""
        self.snes.solve(None, self.x)


class _DolfinxHost(Host):
    """A program in DOLFINx, whose residual writes to the functions, so `x` is kept apart."""

    def __init__(self, snes: PETSc.SNES, given: PETSc.Vec | None) -> None:
        super().__init__(snes, vector_like(c_snes.residual_vector(snes)))
        self._given, self._functions = given, from_dolfinx.unknowns_of(snes)
        # NonlinearProblem fills its vector from the functions only when it solves.
        self._is_unfilled = given is not None and not inspection.has_solution(snes)

    def load(self) -> None:
        """Read the user's vector, or else the functions."""
        if self._given is None or (self._is_unfilled and self._given.norm() == 0):
            write(self.x, np.concatenate(from_dolfinx.owned_arrays(self._functions)))
        else:
            write(self.x, local_values(self._given))
        self._is_unfilled = False

    def store(self) -> None:
        """Write to the user's vector and to the functions."""
        values = local_values(self.x)
        if self._given is not None:
            write(self._given, values)
        for array in from_dolfinx.owned_arrays(self._functions):
            array[:], values = values[: len(array)], values[len(array) :]

    def update_ghosts(self) -> None:
        """Update the functions' ghost values."""
        for function in self._functions:
            function.x.scatter_forward()


class _FiredrakeHost(Host):
    """A program in Firedrake, where each point must have the Dirichlet data beforehand."""

    def __init__(self, snes: PETSc.SNES, given: PETSc.Vec | None) -> None:
        super().__init__(snes, (solver := from_firedrake.solver_of(snes))._work)
        self._given, self._solver, self._problem = given, solver, solver._problem

    def load(self) -> None:
        """Read the function."""
        if self._problem.restrict:
            self._problem.u_restrict.assign(self._problem.u)
        with self._problem.u_restrict.dat.vec_ro as function:
            function.copy(self.x)

    def store(self) -> None:
        """Write to the function, and to the user's vector."""
        self._to_function(self.x)
        if self._given is not None:
            self.x.copy(self._given)

    def update_ghosts(self) -> None:
        """Copy a restricted function into the whole one."""
        if self._problem.restrict:
            self._problem.u.assign(self._problem.u_restrict)

    def impose(self, point: PETSc.Vec) -> None:
        """Apply the conditions, unless the solver leaves them to Newton's step."""
        if self._solver._ctx.pre_apply_bcs:
            self._to_function(point)
            for condition in self._problem.dirichlet_bcs():
                condition.apply(self._problem.u_restrict)
            with self._problem.u_restrict.dat.vec_ro as function:
                function.copy(point)

    def callbacks(self) -> AbstractContextManager[object]:
        """Return a context in which the DM holds the problem."""
        return from_firedrake.callbacks_ready(self.snes, self._solver)

    def solve(self) -> None:
        """Solve through Firedrake's solver, which prepares its callbacks."""
        self._to_function(self.x)
        self.update_ghosts()
        with suppress(sys.modules["firedrake"].ConvergenceError):
            self._solver.solve()

    def _to_function(self, point: PETSc.Vec) -> None:
        with self._problem.u_restrict.dat.vec_wo as function:
            point.copy(function)


def host_of(solver: Any, solution: Any) -> Host:
    """Return the host for what the user has given to `continuation`. Collective."""
    holders = solver, getattr(solver, "snes", None), getattr(solver, "solver", None)
    snes = next((each for each in holders if isinstance(each, PETSc.SNES) and each), None)
    if snes is None:
        raise TypeError(
            "continuation() needs a PETSc.SNES that has been created, DOLFINx's NonlinearProblem "
            f"or Firedrake's NonlinearVariationalSolver; got {solver!r}"
        )
    vector = solution if isinstance(solution, PETSc.Vec) and solution else None
    functions = list(solution) if isinstance(solution, list | tuple) else [solution]
    host: Host | None = None
    if own := from_dolfinx.unknowns_of(snes):
        host = _DolfinxHost(snes, vector)
    elif from_firedrake.module_of(snes):
        host = firedrake = _FiredrakeHost(snes, vector)
        own = [firedrake._problem.u]
    if vector is None:
        if host is None or list(map(id, functions)) != list(map(id, own)):
            raise TypeError(
                "continuation() needs the solution's PETSc.Vec, or the Function that the solver "
                f"solves for; got {solution!r}"
            )
        return host
    host, template = host or Host(snes, vector), c_snes.residual_vector(snes)
    if template and Spread(snes.comm).any(template.getLocalSize() != vector.getLocalSize()):
        raise InputError("continuation(): the solution's layout is not that of the SNES's residual")
    return host
