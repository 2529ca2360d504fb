"""Deuflhard's test of natural monotonicity, with the preconditioner as the Jacobian's inverse."""

from __future__ import annotations

from petsc4py import PETSc

from .._capi import snes as c_snes
from ..reductions import norm
from .line import Line, Trial

_EVENT = PETSc.Log.Event("ARDNCorrection")


def can_test_correction(line: Line) -> bool:
    """Whether this step has set up a preconditioner for the whole residual."""
    if line.jacobian() is None or line.has_bounds or c_snes.is_left_preconditioned(line.snes):
        return False
    return line.snes.getKSP().getPC().getType() != PETSc.PC.Type.NONE


def shrinks_correction(line: Line, trial: Trial) -> bool:
    """Whether the trial point is nearer the root, going by the correction that it would need."""
    preconditioner, work = line.snes.getKSP().getPC(), line.work
    evaluations = line.snes.getFunctionEvaluations()
    with _EVENT:
        with work.consensus.deferring():
            preconditioner.apply(line.f, line.point)
        with work.consensus.deferring():
            preconditioner.apply(line.residual, work.scratch)
        before, now = work.consensus.reduce(norm(line.point), norm(work.scratch))
        line.move_to(trial.length)
    if not now < (1 - trial.length / 2) * before:
        return False
    line.say(f"The Newton correction shrinks from {before:.6e} to {now:.6e}")
    # A matrix-free multigrid evaluates the residual, and users count on the step's being the last.
    return evaluations == line.snes.getFunctionEvaluations() or line.evaluate(trial.length).finite
