"""Keep a failure of newtonls's own linear solve from ending the solve, or from hanging it."""

from __future__ import annotations

from weakref import WeakValueDictionary

from petsc4py import PETSc

from . import ksp as c_ksp
from . import snes as c_snes
from .ksp_hooks import call_after_linear_solves, ksp_callback
from .library import wrap
from .objects import set_note
from .settings import SNES_MOST_LINEAR_FAILURES, SNES_RAISES, Override
from .snes_fields import add, snes_fields

ZERO_PIVOTS = (c_ksp.ERR_ZERO_PIVOT, 81)  # LAPACK's factorisations raise these unasked
_NAME = "ardn_petsc.tolerated"


class _Tolerated:
    """A step whose linear solve may fail. Only the SNES keeps it alive, so the address is good."""

    def __init__(self, snes: PETSc.SNES) -> None:
        self.snes_address, self.iteration = snes.handle, snes.getIterationNumber() + 1


_tolerated: WeakValueDictionary[int, _Tolerated] = WeakValueDictionary()  # by the KSP's address


def unify_reasons(snes: PETSc.SNES) -> None:
    """Have all ranks get the same reason from each of newtonls's linear solves."""
    if c_ksp.MAY_DISAGREE and snes.comm.size > 1:
        call_after_linear_solves(snes.getKSP(), _after_linear_solve)


def without_errors(snes: PETSc.SNES) -> list[Override]:
    """Return the settings under which the solve ends where it would have raised."""
    quiet: list[Override] = [(snes, SNES_RAISES, False)] * snes.getErrorIfNotConverged()
    if (ksp := snes.getKSP()).getErrorIfNotConverged():
        quiet += [*c_ksp.silence(ksp), (snes, SNES_MOST_LINEAR_FAILURES, 1)]
    return quiet


def end_at_zero_pivot(snes: PETSc.SNES) -> None:
    """Make an ordinary failure of a solve that one of the `ZERO_PIVOTS` has broken off."""
    PETSc.Log.Event("KSPSolve").end()
    snes.getKSP().setConvergedReason(c_ksp.PC_FAILED)
    c_snes.set_reason(snes, PETSc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE)


def tolerate(snes: PETSc.SNES) -> None:
    """Have newtonls search even if its next linear solve fails. No setting changes."""
    ksp, step = snes.getKSP(), _Tolerated(snes)
    set_note(snes, _NAME, step)
    _tolerated[ksp.handle] = step
    call_after_linear_solves(ksp, _after_linear_solve)


def end_tolerance(ksp: PETSc.KSP) -> None:
    """Let a failed linear solve end newtonls again."""
    _tolerated.pop(ksp.handle, None)


@ksp_callback
def _after_linear_solve(ksp: PETSc.KSP) -> None:
    c_ksp.share_reason(ksp)
    step = _tolerated.get(ksp.handle)
    if step is None or ksp.getConvergedReason() >= 0 or c_ksp.is_solving(ksp):
        return
    snes = wrap("SNES", step.snes_address)
    if snes.getIterationNumber() == step.iteration and ksp.vec_rhs == c_snes.residual_vector(snes):
        add(snes_fields().linear_failures, snes, -1)  # newtonls is about to add 1
        if ksp.getConvergedReason() == c_ksp.NOT_FINITE:  # on which it would end at once
            ksp.setConvergedReason(c_ksp.PC_FAILED)
