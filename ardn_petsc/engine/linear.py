"""Our linear solves. They run the user's pre-solve and post-solve, and count as the SNES's own.

Each returns the KSP's reason, alike on all ranks. A failure neither raises nor harms later solves.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from typing import TYPE_CHECKING

from petsc4py import PETSc

from .._capi import ksp as c_ksp
from .._capi import pc as c_pc
from .._capi import snes as c_snes
from .._capi.inspection import has_null_space
from .._capi.ksp_fields import ksp_fields
from .._capi.ksp_hooks import has_post_solve, run_hook
from .._capi.mat import has_rows
from .._capi.settings import KSP_RAISES, KSP_SCALES, SNES_USES_EW, Override, temporarily
from .._capi.snes_fields import add, snes_fields
from ..matrices.copies import copy_of
from ..matrices.rows import Times
from ..matrices.shifted import shift_levels, shifted
from ..reductions import local_values, set_local_values
from ..spread import Array
from . import bounds
from .linear_failures import note_linear_solve
from .side_effects import SideEffect

if TYPE_CHECKING:
    from .solve import Solve


def run(solve: Solve, ksp: PETSc.KSP, right_side: PETSc.Vec, solution: PETSc.Vec) -> int:
    """Solve as newtonls does. With a KSP of our own, call it within `conform`."""
    is_in_place = solve.factors_in_place if ksp is solve.ksp and solve.is_plain else None
    reason, steps = c_ksp.solve(ksp, right_side, solution, is_in_place), ksp.getIterationNumber()
    add(snes_fields().linear_iterations, solve.snes, steps)
    if ksp is not solve.ksp:  # programs check that the two counts agree
        add(ksp_fields().total_iterations, solve.ksp, steps)
    elif reason < 0:
        note_linear_solve(solve, reason)
    solve.krylov_steps += steps
    solve.linear_solves += 1
    solve.has_failed_linear_solve |= reason < 0
    return reason


def solve(
    solve: Solve, right_side: PETSc.Vec, move: PETSc.Vec, *settings: Override, aside: bool = False
) -> int:
    """Solve for a move of our own. After one `aside`, the KSP still reports on the solve before."""
    with c_ksp.aside(solve.snes) if aside else nullcontext(), temporarily(*settings):
        reason = run(solve, solve.ksp, right_side, move)
    solve.fixed_rows.spare(solve, move)
    return reason


def conform(solve: Solve, right_side: PETSc.Vec, move: PETSc.Vec, find: Callable[[], int]) -> int:
    """Have `find` make a move without the user's KSP, and treat it as one that the KSP made."""

    def hook(name: str) -> None:
        with temporarily((solve.snes, SNES_USES_EW, False)):
            solve.consensus.run(run_hook, name, solve.ksp, right_side, move)

    hook("Pre")
    reason = find()
    remove_null_space(solve, move)
    hook("Post")
    solve.fixed_rows.spare(solve, move)
    return reason


def remove_null_space(solve: Solve, move: PETSc.Vec) -> None:
    """Take out of `move` what the user has declared to be in the null space of J."""
    for matrix in filter(None, c_snes.jacobians(solve.snes)):
        if null_space := matrix.getNullSpace():
            null_space.remove(move)


def solve_shifted(
    solve: Solve, operator: PETSc.Mat, matrix: PETSc.Mat, shift: PETSc.Vec, f: PETSc.Vec
) -> bool:
    """Solve (J + diag(shift)) y = f with the user's KSP, and tell whether y is worth trying."""
    with shifted_system(solve, operator, matrix, shift) as solve_with:
        return solve_with(f)


@contextmanager
def shifted_system(
    solve: Solve, operator: PETSc.Mat, matrix: PETSc.Mat, shift: PETSc.Vec
) -> Iterator[Callable[[PETSc.Vec], bool]]:
    """Yield `solve_shifted` as a function of f alone. Its solves share one preconditioner."""
    ksp, pc, y, values = solve.ksp, solve.ksp.getPC(), solve.y, local_values(shift)
    with ExitStack() as undo:
        new_matrix = shifted(matrix, values, undo)
        new_operator = new_matrix if operator == matrix else shifted(operator, values, undo)
        undo.callback(ksp.setOperators, operator, matrix)
        takes_sum = pc.getType() in ("none", "jacobi")  # others may need its type or its context
        set_operators(solve, new_operator, new_matrix if takes_sum else matrix)
        if c_pc.has_own_coarse_operators(pc):
            with temporarily((ksp, KSP_RAISES, False), (ksp, KSP_SCALES, False)):
                solve.consensus.together(ksp.setUp)  # the user's callback computes them, unshifted
            shift_levels(pc, shift, undo)
        if new_matrix == matrix or ksp.getType() != "preonly":
            yield lambda f: solve.solve_linear(f, y) < math.inf
            return
        # The preconditioner would be applied just once, and knows nothing of the shift.
        krylov = PETSc.KSP().create(pc.comm)
        undo.callback(krylov.destroy)
        krylov.setType("fgmres")
        krylov.setTolerances(max_it=200)
        krylov.setPC(pc)

        def solve_with(f: PETSc.Vec) -> bool:
            reason = conform(solve, f, y, lambda: run(solve, krylov, f, y))
            bounds.restrict(solve, y)
            return c_ksp.leaves_a_direction(reason)

        yield solve_with


def set_operators(solve: Solve, operator: PETSc.Mat, matrix: PETSc.Mat) -> None:
    """Give the KSP its matrices. A factorisation in place gets a copy, as J may be needed again."""
    if not solve.factors_in_place:
        solve.ksp.setOperators(operator, matrix)
        return
    copy = copy_of(matrix)
    solve.ksp.setOperators(operator, copy)
    copy.destroy()


def multiply(solve: Solve, matrix: PETSc.Mat, vector: PETSc.Vec, out: PETSc.Vec) -> None:
    """Put the product into `out`. Only a matrix that stores no entries can call the user's code."""
    if has_rows(matrix):
        matrix.mult(vector, out)
    else:
        solve.consensus.together(matrix.mult, vector, out)


def product_with(solve: Solve, matrix: PETSc.Mat) -> Times:
    """Return the product with `matrix` as a function of this rank's rows."""

    def times(values: Array) -> Array:
        set_local_values(solve.work.probe, values)
        multiply(solve, matrix, solve.work.probe, solve.work.product)
        return local_values(solve.work.product)

    return times


def has_jacobian(solve: Solve) -> bool:
    """Tell whether the SNES's operator is the Jacobian, still as its callback left it."""
    is_changed = SideEffect.CHANGES_MATRIX in solve.side_effects
    has_matrix = solve.is_newtons and c_snes.jacobians(solve.snes)[0]
    return bool(has_matrix and not is_changed and not c_ksp.spoils_matrix(solve.ksp))


def constrains_moves(solve: Solve) -> bool:
    """Tell whether a null space or a post-solve may forbid changing a move entry by entry."""
    matrices = filter(None, c_snes.jacobians(solve.snes))
    return has_post_solve(solve.ksp) or any(map(has_null_space, matrices))
