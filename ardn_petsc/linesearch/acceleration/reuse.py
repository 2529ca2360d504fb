"""Further solves with a step's Jacobian: where they can be made, and where they pay."""

from __future__ import annotations

import math

from petsc4py import PETSc

from ..._capi import ksp as c_ksp
from ..._capi import snes as c_snes
from ..._capi.settings import KSP_RTOL
from ...engine import linear
from ...engine.solve import JACOBIAN_WORK
from ..settings import SearchSettings
from ..step import NewtonStep

_SHARE = 0.3  # of a Newton step's work that a correction may cost, since it gains less
LOOSE = 0.1  # the relative tolerance of a further solve: its Jacobian is no more exact
_EVENT = PETSc.Log.Event("ARDNCorrection")


def can_reuse(step: NewtonStep, settings: SearchSettings) -> bool:
    """Whether the KSP holds the Jacobian of the whole function, and steps are left free."""
    solve, snes, ksp = step.solve, step.solve.snes, step.solve.ksp
    if (
        settings.reuse is False
        or solve.type not in ("newtonls", "python")
        or solve.has_bounds
        or step.lengths.first != 1
        or step.lengths.max_step < math.inf
        or solve.side_effects
        or ksp.getConvergedReason() <= 0
        or c_ksp.spoils_matrix(ksp)
        or c_snes.is_left_of_function(snes)
        or step.is_tiny
    ):
        return False
    return settings.reuse or not (
        solve.has_pre_check
        or c_snes.lags(snes)
        or c_snes.is_matrix_free(snes)
        # So loose a direction is no tangent of Newton's path, and a second solve no cheaper.
        or (ksp.rtol >= LOOSE / 2 and ksp.getIterationNumber() > 1)
    )


def pays_to_correct(step: NewtonStep, settings: SearchSettings) -> bool:
    """Tell whether a correction is worth its work, by counts, so that ranks and runs agree."""
    if not can_reuse(step, settings):
        return False
    ksp = step.solve.ksp
    # A solve that starts from the last Y reports divergence if F has since fallen far.
    if ksp.getInitialGuessNonzero() and not settings.reuse:
        return False
    steps = ksp.getIterationNumber()
    # A Krylov method gains digits at a steady pace.
    loose_steps = steps * math.log(LOOSE) / math.log(min(ksp.rtol or 1e-16, LOOSE))
    return bool(settings.reuse or 1 + loose_steps <= _SHARE * (1 + steps + JACOBIAN_WORK))


def solve_again(
    step: NewtonStep, right_side: PETSc.Vec, move: PETSc.Vec, rtol: float = LOOSE
) -> bool:
    """Solve loosely with the same J, if a trial and the way back can follow. Tell if it worked."""
    solve, ksp = step.solve, step.solve.ksp
    if solve.side_effects or c_snes.evaluations_left(solve.snes) < 2:
        return False
    with _EVENT:
        looser = ksp, KSP_RTOL, max(ksp.rtol, rtol)
        return linear.solve(solve, right_side, move, looser, aside=True) > 0
