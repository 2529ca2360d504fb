"""PETSc's KSP object."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from petsc4py import PETSc

from .callbacks import read_locks, unlock
from .library import Bool, call, get, has_symbol
from .pc import factors_in_place, forget_failure, inner_solvers

ERR_ZERO_PIVOT = 71
ERR_NOT_CONVERGED = 91
PC_FAILED = -11  # KSP_DIVERGED_PC_FAILED, which petsc4py has called by several names
NOT_FINITE = -9  # KSP_DIVERGED_NANORINF
OUT_OF_ITERATIONS = -3  # KSP_DIVERGED_ITS
DEFAULT_RTOL = 1e-5
# LAPACK's factorisations raise on a singular or non-finite matrix, where the others set a reason.
_LAPACK_ERRORS = (ERR_ZERO_PIVOT, 72, 76, 81)
_RAISED = -1000  # below every reason


def solve(ksp: PETSc.KSP, right_side: PETSc.Vec, solution: PETSc.Vec) -> int:
    """Solve, and return the same reason on all ranks.

    A failure neither raises nor harms later solves. An exception from the user's code on one rank
    is raised on all.
    """
    pc, raises, locks = ksp.getPC(), ksp.getErrorIfNotConverged(), read_locks(right_side)
    if raises:
        ksp.setErrorIfNotConverged(False)

    def run() -> int:
        ksp.solve(right_side, solution)
        return ksp.getConvergedReason()

    try:
        is_dense = pc.getType() == "svd" or pc.getOperators()[1].getType().endswith("dense")
        if is_dense or factors_in_place(pc):
            # These would raise within the solve, and perhaps on one rank only.
            reason = _agree(ksp, lambda: _with_lapack(ksp, lambda: _set_up(ksp)))
            reason = reason or _agree(ksp, lambda: _with_lapack(ksp, run))
        else:
            reason = _agree(ksp, run)
    finally:
        if raises:
            ksp.setErrorIfNotConverged(True)
    if not leaves_a_direction(reason):
        for _ in range(read_locks(right_side) - locks):  # one for each call that was cut short
            unlock(right_side)
        recover(ksp)
        ksp.setConvergedReason(reason)
    return reason


def silence(ksp: PETSc.KSP) -> list[PETSc.KSP]:
    """Lift ``-ksp_error_if_not_converged`` from a KSP that is set up. Return all that had it.

    Its inner solvers inherited the option when they were made.
    """
    if not ksp.getErrorIfNotConverged():
        return []
    ksp.setErrorIfNotConverged(False)
    return [ksp, *(each for inner in inner_solvers(ksp.getPC()) for each in silence(inner))]


def recover(ksp: PETSc.KSP) -> None:
    """After a failed factorisation, have the next solve begin afresh."""
    forget_failure(ksp.getPC())
    ksp.setOperators(*ksp.getOperators())


def leaves_a_direction(reason: int) -> bool:
    """Whether the solution is worth trying: an unconverged Krylov solve often gives a good one."""
    return reason not in (PC_FAILED, NOT_FINITE)


def _set_up(ksp: PETSc.KSP) -> int:
    """Factorise now, in every block, and return a reason if that fails."""
    ksp.setUp()
    if ksp.getConvergedReason() == PC_FAILED:
        return PC_FAILED
    if (pc := ksp.getPC()).getType() == "qr":
        return _try_applying(pc)
    return min(map(_set_up, inner_solvers(pc)), default=0)


def _try_applying(pc: PETSc.PC) -> int:
    """QR fails only when it is applied, and would then leave the KSP's own vectors locked."""
    solution, right_side = pc.getOperators()[1].createVecs()
    try:
        pc.apply(right_side, solution)
    except PETSc.Error as error:
        if error.ierr not in _LAPACK_ERRORS:
            raise
        return PC_FAILED
    return 0


def _agree(ksp: PETSc.KSP, action: Callable[[], int]) -> int:
    """The worst of the ranks' results: a block may have failed on one rank alone."""
    if ksp.comm.size == 1:
        return action()
    from mpi4py import MPI

    worst = np.full(1, _RAISED)
    try:
        worst[0] = action()
    finally:
        ksp.comm.tompi4py().Allreduce(MPI.IN_PLACE, worst, op=MPI.MIN)
    if worst[0] == _RAISED:
        raise RuntimeError("the linear solve raised an exception on another rank")
    return int(worst[0])


def _with_lapack(ksp: PETSc.KSP, action: Callable[[], int]) -> int:
    PETSc.Sys.pushErrorHandler("python")  # a C program's handler would print, or abort
    try:
        return action()
    except PETSc.Error as error:
        if error.ierr not in _LAPACK_ERRORS:
            raise
        # A set-up suspends this event too. Left so, it would hide all later solves from the log.
        PETSc.Log.Event("KSPSolve").end()
        ksp.setIterationNumber(0)
        return PC_FAILED
    finally:
        PETSc.Sys.popErrorHandler()


def scales_system(ksp: PETSc.KSP) -> bool:
    """Whether a solve leaves the matrix and the right-hand side scaled: ``-ksp_diagonal_scale``."""
    return _scales(ksp) and not get("KSPGetDiagonalScaleFix", ksp, Bool)


def _scales(ksp: PETSc.KSP) -> bool:
    return has_symbol("KSPGetDiagonalScale") and bool(get("KSPGetDiagonalScale", ksp, Bool))


def spoils_matrix(ksp: PETSc.KSP) -> bool:
    """Whether the matrix is no longer the Jacobian once `ksp` has solved with it."""
    return scales_system(ksp) or factors_in_place(ksp.getPC())


@contextmanager
def without_scaling(ksp: PETSc.KSP) -> Iterator[None]:
    """Turn ``-ksp_diagonal_scale`` off for a while. The option went in 3.26."""
    if scales := _scales(ksp):
        call("KSPSetDiagonalScale", ksp, Bool(False))
    try:
        yield
    finally:
        if scales:
            call("KSPSetDiagonalScale", ksp, Bool(True))


@contextmanager
def aside(snes: PETSc.SNES) -> Iterator[PETSc.KSP]:
    """Lend the SNES's KSP for solves besides the Newton equation, each from a guess of zero.

    Eisenstat-Walker takes no notice of them. Afterwards the KSP has its tolerance back, and reports
    the iterations, the residual and the reason of the solve before.
    """
    ksp, uses_ew = snes.getKSP(), snes.getUseEW()
    rtol, has_guess, raises = ksp.rtol, ksp.getInitialGuessNonzero(), ksp.getErrorIfNotConverged()
    steps, norm, reason = ksp.getIterationNumber(), ksp.getResidualNorm(), ksp.getConvergedReason()
    call("SNESKSPSetUseEW", snes, Bool(False))
    ksp.setInitialGuessNonzero(False)
    ksp.setErrorIfNotConverged(False)
    try:
        yield ksp
    finally:
        call("SNESKSPSetUseEW", snes, Bool(uses_ew))
        ksp.setTolerances(rtol=rtol)
        ksp.setInitialGuessNonzero(has_guess)
        ksp.setErrorIfNotConverged(raises)
        ksp.setIterationNumber(steps)
        ksp.setResidualNorm(norm)
        ksp.setConvergedReason(reason)
