"""The mass matrix M that the user has given, and the linear systems of an implicit time step."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
from petsc4py import PETSc

from ...._capi import ksp as c_ksp
from ...._capi import pc as c_pc
from ...._capi.mat import diagonal, diagonal_blocks, has_rows
from ...._capi.mat_entries import put_diagonal
from ....engine import flexible, linear
from ....engine.solve import Solve
from ....engine.workspace import LazyVector
from ....errors import InputError
from ....matrices.copies import copy_of
from ....reductions import local_values
from ....spread import Array, Spread, write

IDENTITY = "identity"
_RTOL = 1e-10  # what a linear solve leaves goes into the conserved sums


class MassKind:
    """The kind of the option `mass`."""

    def convert(self, value: object) -> str | PETSc.Vec | PETSc.Mat | None:
        """Return a Vec or a Mat that has been created, or the word for the identity; else None."""
        if isinstance(value, PETSc.Vec | PETSc.Mat):
            return value if value and value.getType() else None
        return IDENTITY if isinstance(value, str) and value.strip().lower() == IDENTITY else None

    def __str__(self) -> str:
        return f"{IDENTITY}, or in Python a Vec with the diagonal or a Mat"


class UsersMass:
    """M as it is when a solve begins. One that does not fit raises on all ranks.

    `diagonal` has this rank's rows, and a row with a zero there is a constraint.
    """

    _right_side, _shift = LazyVector(), LazyVector()

    def __init__(self, solve: Solve, given: str | PETSc.Vec | PETSc.Mat) -> None:
        self.solve, self._spread, rows = solve, Spread(solve.snes.comm), solve.x.getSizes()
        self._matrix = given if isinstance(given, PETSc.Mat) else None
        if isinstance(given, str):
            self.diagonal = np.ones(rows[0])
            return
        if self._spread.any(given.getSizes() != (rows if self._matrix is None else (rows, rows))):
            raise InputError(
                f"the mass must have the rows of the solution on each rank, {rows[1]} in all; "
                f"its size is {given.getSize()}"
            )
        if self._matrix is None:
            self.diagonal = local_values(given)
        elif self._spread.any(not given.isAssembled()):
            raise InputError("the mass matrix has not been assembled")
        else:
            entries = diagonal(given)
            self.diagonal = self.times(np.ones(rows[0])) if entries is None else entries
        if not 0 < self._spread.max(self.diagonal) < math.inf:
            raise InputError("the diagonal of the mass must be finite, and not zero everywhere")

    def times(self, values: Array) -> Array:
        """Return the product with M."""
        if self._matrix is None:
            return self.diagonal * values
        return linear.product_with(self.solve, self._matrix)(values)

    @contextmanager
    def added(
        self, operator: PETSc.Mat, matrix: PETSc.Mat, sigma: float
    ) -> Iterator[Callable[[Array], Array | None]]:
        """Yield a function that solves with J + `sigma` M, and gives None if that fails.

        Where the KSP cannot be given just that matrix, it gets a near one and preconditions.
        """
        solve, shift, is_diagonal = self.solve, sigma * self.diagonal, self._matrix is None
        with ExitStack() as undo:
            if (total := self._sum(matrix, sigma)) is None:
                system = linear.shifted_system(solve, operator, matrix, write(self._shift, shift))
                by_ksp, is_exact = undo.enter_context(system), is_diagonal
                operator = solve.ksp.getOperators()[0]
            else:
                undo.callback(total.destroy)
                undo.callback(solve.ksp.setOperators, operator, matrix)
                linear.set_operators(solve, total, total)
                by_ksp, shift = lambda f: solve.solve_linear(f, solve.y) < math.inf, 0 * shift
                is_exact = operator == matrix and (is_diagonal or self._is_like(matrix))
            product = linear.product_with(solve, operator)

            def times(v: Array) -> Array:
                return product(v) + sigma * self.times(v) - shift * v

            def solution(f: Array) -> Array | None:
                if is_exact:
                    return local_values(solve.y) if by_ksp(write(self._right_side, f)) else None
                if (y := flexible.solve(solve, times, f, _RTOL)) is None:
                    c_ksp.recover(solve.ksp)
                return y

            yield solution

    def _is_like(self, matrix: PETSc.Mat) -> bool:
        """Tell whether M can be added to a copy of `matrix`, which the preconditioner will take."""
        kind = matrix.getType()
        is_like = self._matrix is not None and self._matrix.getType() == kind
        is_held = c_pc.has_own_coarse_operators(self.solve.ksp.getPC())
        return is_like and kind.endswith(("aij", "dense")) and not is_held

    def _sum(self, matrix: PETSc.Mat, sigma: float) -> PETSc.Mat | None:
        """Return a new sum, unless a shift of the stored diagonal will do. That skips its zeros."""
        if self._is_like(matrix):
            total = copy_of(matrix)
            total.axpy(sigma, self._matrix, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
            return total
        entries = diagonal(matrix) if has_rows(matrix) else None
        if entries is None or not self._spread.any((entries == 0) & (self.diagonal != 0)):
            return None
        total, entries = copy_of(matrix, with_diagonal=True), entries + sigma * self.diagonal
        for places, block in diagonal_blocks(total):
            put_diagonal(block, entries[places], self.diagonal[places] != 0)
        total.assemble()
        return total
