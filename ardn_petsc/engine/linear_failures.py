"""Tell the user when it is the linear solver that fails, and what is likely to cure that."""

from __future__ import annotations

from typing import TYPE_CHECKING

from petsc4py import PETSc

from .._capi import inspection
from .._capi import ksp as c_ksp
from .._capi import snes as c_snes
from .._capi.pc import DIRECT

if TYPE_CHECKING:
    from .solve import Solve

_SEVERAL = 3  # failures in one solve: fewer may be the fault of a wild iterate
_KEY = "the linear solver"
_AGGREGATING = ("gamg", "ml")


def note_linear_solve(solve: Solve, reason: int) -> None:
    """Count a solve by the user's KSP, and speak up once several have not converged."""
    if reason < 0 and c_ksp.leaves_a_direction(reason) and reason not in c_ksp.INDEFINITE:
        solve.unconverged += 1
        if solve.unconverged >= _SEVERAL and not solve.is_plain:
            _tell(solve, reason, f"has failed {solve.unconverged} times in this solve")


def tell_if_fatal(solve: Solve) -> None:
    """Speak up if an iterative solver's failure has ended the solve."""
    is_fatal = solve.snes.getConvergedReason() == PETSc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE
    reason, is_direct = solve.ksp.getConvergedReason(), solve.ksp.getPC().getType() in DIRECT
    if is_fatal and reason < 0 and not is_direct and not c_snes.is_tentative(solve.snes):
        _tell(solve, reason, "has ended the solve")


def missing_modes(ksp: PETSc.KSP) -> str:
    """Advise a near null space, if smoothed aggregation has none for a system of equations."""
    matrix = ksp.getOperators()[1]
    is_lacking = ksp.getPC().getType() in _AGGREGATING and not matrix.getNearNullSpace()
    if is_lacking and matrix.getBlockSize() > 1:
        return "MatSetNearNullSpace, with the rigid-body modes if this is a solid"
    return ""


def direct_solver(ksp: PETSc.KSP) -> str:
    """Return options for a direct solver that this PETSc has for this matrix, or ""."""
    dash = f"-{ksp.getOptionsPrefix() or ''}"
    if not ksp.getOperators()[1].getType().endswith("aij"):
        return ""
    if inspection.has_package("mumps"):
        return f"{dash}ksp_type preonly {dash}pc_type lu {dash}pc_factor_mat_solver_type mumps"
    return f"{dash}ksp_type preonly {dash}pc_type redundant"


def _cure(ksp: PETSc.KSP, reason: int) -> str:
    dash = f"-{ksp.getOptionsPrefix() or ''}"
    if reason in c_ksp.INDEFINITE:
        return f"{dash}ksp_type gmres, as the matrix or its preconditioner is not definite"
    more = f"a larger {dash}ksp_max_it or " * (reason == c_ksp.OUT_OF_ITERATIONS)
    return missing_modes(ksp) or f"{more}a stronger preconditioner"


def _tell(solve: Solve, reason: int, event: str) -> None:
    if _KEY in solve.work.notices:
        return
    solve.work.notices.add(_KEY)
    ksp, direct = solve.ksp, direct_solver(solve.ksp)
    PETSc.Sys.Print(
        f"ARDN: the linear solver, {ksp.getType()} with {ksp.getPC().getType()}, {event} "
        f"({inspection.ksp_reason_name(reason)}). Try {_cure(ksp, reason)}"
        + f"; or, if it fits, {direct}"
        * bool(direct),
        comm=solve.snes.comm,
    )
