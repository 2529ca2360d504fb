"""Newton's method within the principal components of some snapshots: (4.7)-(4.9)."""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc

from ..._capi import snes as c_snes
from ...engine import evaluator
from ...engine.side_effects import confinement
from ...engine.solve import Solve
from ...matrices.pod import coefficients, principal_components, solve_small
from .snapshots import Snapshots

_DIVERGING = 1e8  # the growth of the projected residual from which no return is expected


class NoJump(Exception):
    """The failure of the subspace to give a new point. The message says why."""


class Subspace:
    """The solve of the projected equations, with its count of `steps`."""

    def __init__(self, solve: Solve, snapshots: Snapshots, rtol: float, max_it: int) -> None:
        self._solve, self._snapshots = solve, snapshots
        self._rtol, self._max_it = rtol, max_it
        self.steps = 0

    def solve(self, start: PETSc.Vec, dimension: int) -> None:
        """Take the SNES's own iterate to the solution: a matrix-free Jacobian is based on that."""
        solve, x, f = self._solve, self._solve.x, self._solve.f
        tests = self._basis(self._snapshots.residuals, dimension)
        directions = self._basis(self._snapshots.points, dimension)
        for direction in directions:
            solve.fixed_rows.spare(solve, direction)
        products = [self._snapshots.new_vector() for _ in directions]
        point = self._snapshots.copy_of(start)
        sizes: list[float] = []
        while True:
            if c_snes.evaluations_left(solve.snes) < 1:
                raise NoJump("the evaluations are used up")
            solve.jump_to(point)
            if why := confinement(solve):
                raise NoJump(why)
            fnorm = solve.fnorm
            projected = coefficients(tests, f)[:, 0]
            sizes.append(math.hypot(*np.abs(projected)))
            if not (math.isfinite(fnorm) and sizes[-1] <= _DIVERGING * sizes[0]):
                raise NoJump("the subspace solve diverges")
            # The norm in the paper's test (4.10) has a part that no step changes; it is left out.
            if sizes[-1] <= self._rtol * sizes[0]:
                break
            if self.steps == self._max_it:
                raise NoJump("the subspace solve does not converge")
            operator, _ = evaluator.compute_jacobian(solve, heeds_lag=False)
            for direction, product in zip(directions, products, strict=True):
                solve.consensus.together(operator.mult, direction, product)
            shares = solve_small(coefficients(tests, *products), projected, x.comm)
            if shares is None:
                raise NoJump("the projected Jacobian is singular")
            x.copy(point).maxpy(-shares, directions)
            self.steps += 1
        if not solve.is_tolerable(fnorm):
            raise NoJump("the subspace's solution has too large a residual")

    def _basis(self, vectors: list[PETSc.Vec], dimension: int) -> list[PETSc.Vec]:
        if len(vectors) > dimension:
            basis = principal_components(vectors, dimension, self._snapshots.new_vector)
            if len(basis) == dimension:
                return basis
        raise NoJump(f"the snapshots span fewer than {dimension} directions")
