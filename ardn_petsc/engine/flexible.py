"""Solve a system that is near the KSP's own, by FGMRES with the user's preconditioner."""

from __future__ import annotations

from contextlib import ExitStack
from typing import TYPE_CHECKING

from petsc4py import PETSc

from .._capi import ksp as c_ksp
from ..matrices.rows import Times
from ..reductions import local_values
from ..spread import Array, write
from . import bounds, linear

if TYPE_CHECKING:
    from .solve import Solve

_MOST_STEPS = 200


class _Scaled:
    """The context of a Python matrix and of its preconditioner, with each row divided by a unit."""

    def __init__(self, times: Times, pc: PETSc.PC, units: Array | float, spare: PETSc.Vec) -> None:
        self._times, self._pc, self._units, self._spare = times, pc, units, spare

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Apply the operator."""
        write(y, self._times(local_values(x)) / self._units)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Apply the user's preconditioner."""
        self._pc.apply(write(self._spare, local_values(x) * self._units), y)


def solve(
    solve: Solve, times: Times, right_side: Array, rtol: float, units: Array | float = 1.0
) -> Array | None:
    """Return the solution of `times`(y) = `right_side`, or None if there is none worth trying.

    The residual is measured in `units`, one for each row. The user's KSP must have been set up.
    """
    comm, work = solve.snes.comm, solve.work
    given, scaled, move = (work.vector(f"flexible {n}") for n in ("given", "scaled", "move"))
    context = _Scaled(times, solve.ksp.getPC(), units, work.scratch)
    with ExitStack() as undo:
        operator = PETSc.Mat().createPython([move.getSizes()] * 2, context, comm=comm)
        undo.callback(operator.destroy)
        operator.setUp()
        krylov = PETSc.KSP().create(comm)
        undo.callback(krylov.destroy)
        krylov.setType("fgmres")
        krylov.setTolerances(rtol=rtol, atol=0, max_it=_MOST_STEPS)
        krylov.setOperators(operator)
        krylov.getPC().setType("python")
        krylov.getPC().setPythonContext(context)

        def find() -> int:
            return linear.run(solve, krylov, write(scaled, local_values(given) / units), move)

        reason = linear.conform(solve, write(given, right_side), move, find)
    bounds.restrict(solve, move)
    return local_values(move) if c_ksp.leaves_a_direction(reason) else None
