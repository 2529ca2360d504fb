"""Which failed solves get no second try."""

from __future__ import annotations

from petsc4py import PETSc

from .._capi import snes as c_snes
from .._capi.library import VERSION
from .._capi.ts_fields import ts_fields
from ..engine.solve import FEW_STEPS, MOST_STEPS, Reason
from ..solvers.robust.solver import RobustNewton

_NEWTON_TYPES = ("newtonls", "newtontr", "newtontrdc", "vinewtonrsls", "vinewtonssls")
_RETRIES_DOMAIN_ERRORS = VERSION >= (3, 25)  # a TS no longer counts them as failures


def obstacle(snes: PETSc.SNES) -> str:
    """Say why RobustNewton cannot take the place of this SNES's solver, if that is so."""
    if snes.getType() not in _NEWTON_TYPES and not c_snes.has_our_solver(snes):
        return f"its type, {snes.getType()}, is not Newton's method"
    if c_snes.is_left_of_function(snes):
        return "a nonlinear preconditioner on the left has replaced its Jacobian"
    return ""


def robust_newton_of(snes: PETSc.SNES) -> RobustNewton | None:
    """Return the program's own solver, if that is RobustNewton."""
    solver = snes.getPythonContext() if c_snes.has_our_solver(snes) else None
    return solver if isinstance(solver, RobustNewton) else None


def has_had_its_try(snes: PETSc.SNES) -> bool:
    """Tell whether the program's own solver is RobustNewton, and no small budget has stopped it."""
    reason = snes.getConvergedReason()
    is_cut_short = reason == Reason.DIVERGED_MAX_IT and snes.max_it < MOST_STEPS
    is_cut_short |= reason == Reason.DIVERGED_FUNCTION_COUNT
    return robust_newton_of(snes) is not None and not is_cut_short


def takes_fixed_steps(snes: PETSc.SNES) -> bool:
    """Tell whether the count of steps ends the solve, and no test of the residual."""
    return snes.getType().startswith("ksp") or not c_snes.seeks_convergence(snes)


class Plan:
    """A judge of whether the program expects a failure of one SNES, and will cope with it."""

    _time_step, _failures = -1, 0

    def has_failure(self, snes: PETSc.SNES) -> bool:
        """Tell whether the latest failure is part of the plan. Call it once for each."""
        if snes.max_it <= FEW_STEPS:
            return True
        if (ts := c_snes.time_stepper(snes)) is None:
            return False
        is_same_step, self._time_step = ts.getStepNumber() == self._time_step, ts.getStepNumber()
        self._failures = self._failures + 1 if is_same_step else 1
        most_failures, most_rejections = (field.get(ts) for field in ts_fields())
        is_free = snes.getConvergedReason() == Reason.DIVERGED_FUNCTION_DOMAIN
        is_last = 0 < most_failures <= ts.getSNESFailures() + 1
        is_last &= not (is_free and _RETRIES_DOMAIN_ERRORS)
        if gives_up := is_last or 0 <= most_rejections < self._failures:
            self._failures -= 1  # if it is rescued, the TS sees no failure
        return not gives_up
