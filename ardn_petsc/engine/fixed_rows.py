"""The unknowns that Newton's step leaves alone, and that no residual would bring back.

Firedrake, Gridap and MOOSE hold a Dirichlet row at F = 0, with a row of the identity in J.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from petsc4py import PETSc

from .._capi import snes as c_snes
from .._capi.mat import has_rows, is_factored
from .._capi.objects import identity
from ..matrices.rows import lone_diagonal
from ..reductions import set_local_values
from ..spread import Array
from .linear import product_with
from .progress import ZeroRows

if TYPE_CHECKING:
    from .solve import Solve


class FixedRows(ZeroRows):
    """The rows that involve no other unknown, and whose residual has been exactly zero throughout.

    Nothing is known of them until the first `note`.
    """

    _has_seen_jacobian = False

    def spare(self, solve: Solve, move: PETSc.Vec) -> None:
        """Take these rows out of `move`. The first call looks at J, to tell which they are."""
        if not self._has_seen_jacobian:
            matrices = c_snes.jacobians(solve.snes)
            has_been_computed = matrices[1] and (matrices[1].isAssembled() or has_rows(matrices[1]))
            if self.rows is None or not has_been_computed:
                return
            self._has_seen_jacobian = True
            if not solve.consensus.all_agree(not self.count):
                usable = [m for m in matrices if m and m.getType() != "mffd" and not is_factored(m)]
                lone = _lone_rows(solve, usable[0]) if usable else 0
                set_local_values(solve.work.product, np.ones(move.getLocalSize()) - lone)
                self.note(solve.work.product)
        self.zero(move)


def _lone_rows(solve: Solve, matrix: PETSc.Mat) -> Array:
    """Return a mask of the rows with only a diagonal entry. A kept Jacobian is probed once."""
    work, source = solve.work, (identity(matrix.handle), c_snes.matrix_states(solve.snes))
    if work.lone_rows is None or work.lone_rows[0] != source or not has_rows(matrix):
        work.lone_rows = source, lone_diagonal(matrix, product_with(solve, matrix))[0]
    return work.lone_rows[1]
