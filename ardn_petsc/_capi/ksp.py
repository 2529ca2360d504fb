"""PETSc's KSP object."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from petsc4py import PETSc

from .library import VERSION
from .objects import keep_communicator, over_ranks
from .pc import factors_in_place, forget_failure, inner_solvers
from .settings import (
    KSP_HAS_GUESS,
    KSP_RAISES,
    KSP_SCALES,
    KSP_UNDOES_SCALING,
    SNES_USES_EW,
    Override,
    temporarily,
)

ERR_ZERO_PIVOT = 71
ERR_NOT_CONVERGED = 91
PC_FAILED = -11  # KSP_DIVERGED_PC_FAILED, which petsc4py has called by several names
NOT_FINITE = -9  # KSP_DIVERGED_NANORINF
INDEFINITE = (-8, -10)  # the preconditioner, or the matrix
BREAKDOWN = -5  # as when GMRES finds its true residual far from the one that it has tracked
OUT_OF_ITERATIONS = -3  # KSP_DIVERGED_ITS
# LAPACK's factorisations raise on a singular or non-finite matrix, where the others set a reason.
_LAPACK_ERRORS = (ERR_ZERO_PIVOT, 72, 76, 81)
_RAISED = -1000  # below every reason
MAY_DISAGREE = VERSION < (3, 20)  # preonly then leaves each rank the reason of its own block
_solving: set[int] = set()  # the KSPs within `solve`


def solve(
    ksp: PETSc.KSP, right_side: PETSc.Vec, solution: PETSc.Vec, is_in_place: bool | None = None
) -> int:
    """Solve, and return the same reason on all ranks.

    A failure neither raises nor harms later solves. An exception from the user's code on one rank
    is raised on all. `is_in_place` is `factors_in_place`, if the caller knows it.
    """
    if ksp.getErrorIfNotConverged():
        with ExitStack() as quiet:
            quiet.enter_context(temporarily(*silence(ksp)))
            if ksp.getPC().getType() == "fieldsplit":  # a Schur complement hides its solvers
                _agree(ksp, lambda: ksp.setUp() or 0)
                quiet.enter_context(temporarily(*silence(ksp)))
            return solve(ksp, right_side, solution)

    def run() -> int:
        ksp.solve(right_side, solution)
        return ksp.getConvergedReason()

    pc = ksp.getPC()
    matrix = pc.getOperators()[1]
    is_in_place = factors_in_place(pc) if is_in_place is None else is_in_place
    _solving.add(ksp.handle)
    try:
        if is_in_place or pc.getType() == "svd" or matrix.getType().endswith("dense"):
            # These would raise within the solve, and perhaps on one rank only.
            reason = _agree(ksp, lambda: _with_lapack(ksp, lambda: _set_up(ksp)))
            reason = reason or _agree(ksp, lambda: _with_lapack(ksp, run))
        else:
            reason = _agree(ksp, run)
    finally:
        _solving.discard(ksp.handle)
    if reason < 0 and not leaves_a_direction(reason):
        recover(ksp)
    elif is_in_place:
        # The PC holds no reference to such a factor, yet looks at it in its next set-up.
        pc.compose("ardn_petsc.factor", matrix)
    ksp.setConvergedReason(reason)
    return reason


def silence(ksp: PETSc.KSP) -> list[Override]:
    """Turn ``-ksp_error_if_not_converged`` off, also in the inner solvers that inherit it."""
    inner = [setting for each in inner_solvers(ksp.getPC()) for setting in silence(each)]
    return [(ksp, KSP_RAISES, False), *inner]


def share_reason(ksp: PETSc.KSP) -> None:
    """Give all ranks the worst reason of the latest solve, where they may differ."""
    if MAY_DISAGREE and ksp.getType() == "preonly" and not is_solving(ksp):
        ksp.setConvergedReason(_agree(ksp, ksp.getConvergedReason))


def is_solving(ksp: PETSc.KSP) -> bool:
    """Whether the solve under way is one of ours, and not one of newtonls or of the user."""
    return ksp.handle in _solving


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
    worst = _RAISED
    try:
        worst = action()
    finally:
        if (worst := int(over_ranks(ksp.comm, worst, "MIN"))) == _RAISED:
            keep_communicator(ksp.comm)
    if worst == _RAISED:
        raise RuntimeError("the linear solve raised an exception on another rank")
    return worst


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
    return bool(KSP_SCALES.read(ksp) and not KSP_UNDOES_SCALING.read(ksp))


def spoils_matrix(ksp: PETSc.KSP) -> bool:
    """Whether the matrix is no longer the Jacobian once `ksp` has solved with it."""
    return scales_system(ksp) or factors_in_place(ksp.getPC())


@contextmanager
def aside(snes: PETSc.SNES, *settings: Override) -> Iterator[PETSc.KSP]:
    """Prepare the SNES's KSP for a solve besides the Newton equation, from a guess of zero.

    Eisenstat-Walker takes no notice of it. Afterwards the KSP reports the iterations, the residual
    and the reason of the solve before.
    """
    ksp = snes.getKSP()
    steps, norm, reason = ksp.getIterationNumber(), ksp.getResidualNorm(), ksp.getConvergedReason()
    try:
        with temporarily((snes, SNES_USES_EW, False), (ksp, KSP_HAS_GUESS, False), *settings):
            yield ksp
    finally:
        ksp.setIterationNumber(steps)
        if norm >= 0:  # a solve that has found no norm leaves one that the setter refuses
            ksp.setResidualNorm(norm)
        ksp.setConvergedReason(reason)
