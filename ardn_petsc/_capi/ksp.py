"""PETSc's KSP and PC objects."""

from __future__ import annotations

import ctypes

from petsc4py import PETSc

from .library import call, get

_GALERKIN_NONE = 3
ERR_ZERO_PIVOT = 71
PC_FAILED = -11  # KSP_DIVERGED_PC_FAILED, which petsc4py has called by several names
OUT_OF_ITERATIONS = -3  # KSP_DIVERGED_ITS, likewise


def solve(ksp: PETSc.KSP, right_side: PETSc.Vec, solution: PETSc.Vec) -> int:
    """Solve, whatever became of the last solve, and return the reason."""
    call("PCSetFailedReason", ksp.getPC(), 0)
    try:
        ksp.solve(right_side, solution)
    except PETSc.Error as error:
        # Dense LU raises on a singular matrix, where the other factorisations set a reason.
        if error.ierr != ERR_ZERO_PIVOT or ksp.comm.size > 1 or ksp.getErrorIfNotConverged():
            raise
        PETSc.Log.Event("KSPSolve").end()  # left open, it would hide all later solves from the log
        return PC_FAILED
    return ksp.getConvergedReason()


def has_own_coarse_operators(pc: PETSc.PC) -> bool:
    """Whether this is a multigrid whose coarse operators do not follow from the fine one."""
    return pc.getType() == "mg" and get("PCMGGetGalerkin", pc, ctypes.c_int) == _GALERKIN_NONE


def restrict(pc: PETSc.PC, level: int, fine: PETSc.Vec, coarse: PETSc.Vec) -> None:
    """Restrict as multigrid restricts a residual from `level` to the one below."""
    call("MatRestrict", pc.getMGRestriction(level), fine, coarse)
