"""The unknowns that Newton's step leaves alone, and that no residual would bring back.

Firedrake, Gridap and MOOSE hold a Dirichlet row at F = 0, with a row of the identity in J.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from petsc4py import PETSc

from .._capi import snes as c_snes
from .._capi.mat import has_rows, is_factored
from ..matrices.rows import lone_diagonal
from ..reductions import leaves, set_local_values
from ..spread import Array
from .linear import product_with

if TYPE_CHECKING:
    from .solve import Solve


class FixedRows:
    """The rows that involve no other unknown, and whose residual has been exactly zero throughout.

    Nothing is known of them until the first `note`.
    """

    _rows: list[Array] | None = None  # this rank's, for each of a vector's leaves
    _has_seen_jacobian = False

    @property
    def count(self) -> int:
        """How many this rank has, going by what has been seen so far."""
        return sum(map(len, self._rows or ()))

    def note(self, residual: PETSc.Vec) -> None:
        """Narrow them down by a finite residual."""
        parts = leaves(residual)
        if self._rows is None:
            self._rows = [np.flatnonzero(part.getArray(readonly=True) == 0) for part in parts]
        else:
            self._rows = [
                rows[part.getArray(readonly=True)[rows] == 0] if rows.size else rows
                for part, rows in zip(parts, self._rows, strict=True)
            ]

    def zero(self, vector: PETSc.Vec) -> None:
        """Zero `vector` in these rows, going by what has been seen so far."""
        for part, rows in zip(leaves(vector), self._rows or (), strict=False):
            part.getArray()[rows] = 0  # on every rank, or their cached norms would differ in age

    def spare(self, solve: Solve, move: PETSc.Vec) -> None:
        """Take these rows out of `move`. Most solvers have, and then J is not looked at."""
        if not self._has_seen_jacobian:
            pairs = zip(leaves(move), self._rows or (), strict=False)
            moves_any = any(rows.size and part.getArray(True)[rows].any() for part, rows in pairs)
            matrices = c_snes.jacobians(solve.snes)
            has_been_computed = matrices[1] and (matrices[1].isAssembled() or has_rows(matrices[1]))
            if solve.consensus.all_agree(not moves_any) or not has_been_computed:
                return
            self._has_seen_jacobian = True
            usable = [m for m in matrices if m and m.getType() != "mffd" and not is_factored(m)]
            is_lone = lone_diagonal(usable[0], product_with(solve, usable[0]))[0] if usable else 0
            set_local_values(solve.work.product, np.ones(move.getLocalSize()) - is_lone)
            self.note(solve.work.product)
        self.zero(move)
