"""DOLFINx's residual without its lifted Dirichlet data.

DOLFINx adds J (g - x) over the Dirichlet columns to the residual. Until x meets the data g, a share
of that residual is therefore not the residual of a share of the load.
"""

from __future__ import annotations

import sys

import numpy as np
from petsc4py import PETSc

from ...._capi.snes_fields import add, snes_fields
from ....engine import evaluator
from ....engine.solve import Solve
from ....fields.from_dolfinx import dirichlet_rows, residual_arguments
from ....reductions import local_values, set_local_values


class Unlifted:
    """The residual without lifting. Any other, or one whose data are met, is passed through."""

    def __init__(self, solve: Solve) -> None:
        """Look at the present iterate."""
        self._solve, self._arguments = solve, residual_arguments(solve.snes)
        if self._arguments is not None:
            self._is_dirichlet = dirichlet_rows(solve.f, self._arguments)
            if solve.consensus.all_agree(not local_values(solve.f)[self._is_dirichlet].any()):
                self._arguments = None

    def compute(self, point: PETSc.Vec, lifted: PETSc.Vec, out: PETSc.Vec) -> None:
        """Put it into `out`, given the user's residual `lifted` at `point`."""
        if self._arguments is None:
            lifted.copy(out)
            return
        solve, free = self._solve, {**self._arguments, "bcs": []}
        assemble = sys.modules["dolfinx.fem.petsc"].assemble_residual
        with evaluator.sparing(solve):
            solve.consensus.together(lambda: assemble(solve.snes, point, out, **free))
        add(snes_fields().evaluations, solve.snes, 1)
        if right_side := solve.snes.getRhs():
            out.axpy(-1.0, right_side)
        set_local_values(out, np.where(self._is_dirichlet, local_values(lifted), local_values(out)))
