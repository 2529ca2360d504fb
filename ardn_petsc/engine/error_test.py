"""The convergence test by each field's error, which has the last word after the SNES's own."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from petsc4py import PETSc

from .._capi import ksp as c_ksp
from .._capi import snes as c_snes
from .._capi.mat import has_rows
from .._capi.settings import KSP_SCALES
from ..reductions import local_values
from ..spread import Array, Spread
from ..tolerances import ErrorSettings
from . import evaluator, linear
from .field_errors import Allowances, FieldErrors, estimate, ratio
from .rounding import ROUNDING, SMALL_STEP, sensitivity
from .terms import Terms

if TYPE_CHECKING:
    from .solve import Solve

Reason = PETSc.SNES.ConvergedReason
# Terms that J does not show have their rounding too, as the 1 in 1 + strain. So once the steps
# gain nothing, a residual up to this share of the visible terms is taken for noise.
_NOISE = 1e-10
STALLS = (  # the failures that rounding alone can bring about
    *(Reason.DIVERGED_LINE_SEARCH, Reason.DIVERGED_LOCAL_MIN),
    *(Reason.DIVERGED_MAX_IT, Reason.DIVERGED_TR_DELTA),
)
_CRAWL = 0.99
_BLIND = 0.5  # of the norm: if noise leaves less, no search on the norm can see the rest


class ErrorTest:
    """The test in one solve. Its methods are collective, and it holds no reference to the SNES.

    Attributes
    ----------
    vouches : bool
        Whether it applies unasked: in a rescue, and once the solve has left the plain path.
    assists : bool
        Whether to try a step by the correction for a solver that crawls or fails. A Krylov solver
        that heeds one field alone gives directions along which the norm does not fall.
    wants_step : bool
        Whether the next step should go by the correction, and not by the norm.
    is_hidden : bool
        Whether it must, because the norm says nothing of the fields that are wrong.
    may_damp : bool
        Whether it may be shortened. A solver that only crawls is left to do that itself.
    latest : FieldErrors
        The estimate on which the solve was last held, if it was.
    """

    vouches = wants_step = is_hidden = may_damp = False
    latest: FieldErrors | None = None
    _base: Array | None = None  # this rank's rows, where the last step began
    _peak: Array = np.zeros(())  # and their largest magnitudes so far
    _states: list[int] | None = None  # of the matrices, until the first residual has been seen
    _is_matrix_kept = True  # by the residual

    def __init__(self, settings: ErrorSettings) -> None:
        self.settings, self.assists = settings, bool(settings.error)

    def applies(self, solve: Solve) -> bool:
        """Tell whether it decides when this solve ends."""
        if (error := self.settings.error) is None:
            return self.vouches and (solve.is_rescue or not solve.is_plain)
        return bool(error)

    def allowances(self, solve: Solve) -> Allowances:
        """Return what is allowed in each field. An unknown field raises."""
        return Allowances.of(solve, self.settings)

    def note_base(self, solve: Solve, point: PETSc.Vec | None = None) -> None:
        """Keep where a step begins, and has its Jacobian: at `point`, or else at the iterate."""
        if self.settings.monitor or self.applies(solve):
            self._base = local_values(point or solve.x)
            self._peak = np.fmax(abs(self._base), self._peak)

    def note_matrices(self, solve: Solve) -> None:
        """Find out if the residual changes J. Call it before and after the first evaluation."""
        before, self._states = self._states, c_snes.matrix_states(solve.snes)
        self._is_matrix_kept = before in (None, self._states)

    def review(self, solve: Solve, verdict: int, has_failed: bool = False) -> int:
        """Return the reason to end the solve with, given that of the SNES's own test, or 0.

        `has_failed` tells that the solver has found no step from here.
        """
        snes, was_ours, self.wants_step = solve.snes, self.wants_step, False
        if verdict not in (0, Reason.DIVERGED_MAX_IT) and not (verdict > 0 and solve.fnorm):
            return verdict
        level = _noise_level(solve, verdict, has_failed)
        is_lost = has_failed or (self.assists and may_mend(solve, Reason.DIVERGED_LINEAR_SOLVE))
        needs_help = self.assists and (is_lost or was_ours or is_crawling(solve))
        is_doubtful = level > ROUNDING or (self.settings.error and snes.its)
        if not (verdict > 0 or (needs_help and solve.fnorm < math.inf)) and not (
            is_doubtful and self.is_blind(solve, level, has_failed)
        ):
            return verdict

        terms, errors = self.measure(solve)
        # Without a first step a slow transient would freeze, as each one is below the error.
        has_begun = snes.its or has_failed or self._are_all_noise(solve, terms)
        is_right = bool(errors.is_right.all())
        success = (
            self._success(solve, verdict, terms, errors, level) if is_right and has_begun else 0
        )
        evaluator.revisit(solve)
        if success:
            self.latest, solve.best.fnorm = None, math.inf  # whatever the norms of other iterates
            return success

        self.latest = errors
        if has_failed or (snes.its and verdict >= 0):
            rest = terms.above(level) * ~errors.is_zero[self.allowances(solve).labels]
            self.is_hidden = verdict == Reason.CONVERGED_SNORM_RELATIVE or _is_little(solve, rest)
            is_ours = (c_snes.has_petscs_test(snes) or not is_right) and not solve.transient
            self.wants_step = is_ours and (self.is_hidden or needs_help)
            self.may_damp = self.is_hidden or is_lost or (was_ours and self.may_damp)
        return Reason.DIVERGED_MAX_IT if verdict < 0 or snes.its >= snes.max_it else 0

    def is_blind(self, solve: Solve, level: float = ROUNDING, has_failed: bool = False) -> bool:
        """Tell whether the norm is mostly of rows that are within `level` of their terms."""
        if not 0 < solve.fnorm < math.inf:
            return False
        is_stored = any(map(has_rows, c_snes.jacobians(solve.snes)))
        is_intact = linear.has_jacobian(solve) and self._is_matrix_kept
        if is_intact and (is_stored or self._is_reusable(solve)):
            if not solve.fnorm <= 10 * level * sensitivity(solve, solve.x):  # which costs less
                return False
        elif has_failed:
            solve.linearise_ahead()
        else:
            return False
        return _is_little(solve, Terms(solve).above(level))

    def measure(self, solve: Solve) -> tuple[Terms, FieldErrors]:
        """Estimate the errors, with the last step's Jacobian if that step was short in all fields.

        After a long one, that Jacobian may be far too large, and the correction far too small.
        """
        allowed, (sizes, moves) = self.allowances(solve), self._sizes_and_moves(solve)
        is_near = moves is not None and (ratio(moves, sizes) <= np.sqrt(allowed.shares)).all()
        if not (is_near and self._is_reusable(solve)):
            solve.linearise_ahead()
        is_last = not self.settings.error and solve.snes.getIterationNumber() >= solve.snes.max_it
        terms = Terms(solve)
        return terms, estimate(solve, allowed, terms, moves, self._peak, is_last)

    def glance(self, solve: Solve) -> FieldErrors | None:
        """Estimate the errors with the last step's Jacobian, if it can serve. Nothing changes."""
        if (moves := self.moves(solve)) is None or not self._is_reusable(solve):
            return None
        terms = Terms(solve, may_evaluate=False)
        return estimate(solve, self.allowances(solve), terms, moves, self._peak)

    def moves(self, solve: Solve) -> Array | None:
        """Return the largest change that the last step has made in each field, if it is known."""
        return None if self._base is None else self._sizes_and_moves(solve)[1]

    def _sizes_and_moves(self, solve: Solve) -> tuple[Array, Array | None]:
        x, base = local_values(solve.x), self._base
        sizes, moves = self.allowances(solve).maxima(x, x if base is None else x - base)
        return sizes, None if base is None else moves

    def _is_reusable(self, solve: Solve) -> bool:
        """Tell whether the KSP can solve again with the Jacobian from where the last step began."""
        snes = solve.snes
        is_other = solve.has_bounds or c_snes.is_matrix_free(snes) or c_snes.lags(snes)
        is_other = is_other or KSP_SCALES.read(solve.ksp)
        has_worked = c_ksp.leaves_a_direction(solve.ksp.getConvergedReason())
        return linear.has_jacobian(solve) and self._is_matrix_kept and has_worked and not is_other

    def _are_all_noise(self, solve: Solve, terms: Terms) -> bool:
        return not self.allowances(solve).spread.any(terms.above(ROUNDING) != 0)

    def _success(
        self, solve: Solve, verdict: int, terms: Terms, errors: FieldErrors, level: float
    ) -> int:
        """Return the reason for success where every field is right, or 0 if there is none."""
        if not c_snes.has_petscs_test(solve.snes):
            return max(verdict, 0)
        if verdict > 0 and verdict != Reason.CONVERGED_SNORM_RELATIVE:
            return verdict
        return Reason.CONVERGED_SNORM_RELATIVE * self._is_rest_met(solve, terms, errors, level)

    def _is_rest_met(self, solve: Solve, terms: Terms, errors: FieldErrors, level: float) -> bool:
        """Tell whether the tolerances are met, but for the fields that are noise or zero."""
        allowed = self.allowances(solve)
        residuals, noise = allowed.maxima(terms.f, terms.noise(level))

        def is_met_without(fields: Array) -> bool:
            rest = np.where((fields | errors.is_zero)[allowed.labels], 0, terms.f)
            return allowed.spread.norm(rest) <= solve.goal()

        if not is_met_without(is_noise := residuals <= noise):
            return False
        seen = np.zeros_like(residuals)
        for change in terms.changes(level):
            seen = np.maximum(seen, allowed.maxima(change)[0])
            if is_met_without(is_noise & (residuals <= seen)):
                return True
        return False


def may_mend(solve: Solve, reason: int) -> bool:
    """Tell whether rounding, or the units of the fields, could have caused this failure."""
    if reason == Reason.DIVERGED_LINEAR_SOLVE:
        return bool(solve.ksp.getConvergedReason() == c_ksp.BREAKDOWN)
    return reason in STALLS


def is_crawling(solve: Solve) -> bool:
    """Tell whether the latest step has taken next to nothing off the norm."""
    return _CRAWL * solve.previous_fnorm < solve.fnorm <= solve.previous_fnorm


def _noise_level(solve: Solve, verdict: int, has_failed: bool) -> float:
    """Return the share of its terms up to which a residual is taken for noise.

    PETSc's test passes any short step, also where J is huge or one unknown dwarfs the rest. So
    that counts only if the residual is as small.
    """
    if verdict == Reason.CONVERGED_SNORM_RELATIVE:
        return max(_NOISE, solve.snes.getTolerances()[2])
    has_stalled = solve.ynorm <= SMALL_STEP * solve.xnorm and solve.fnorm > solve.previous_fnorm / 2
    return _NOISE if has_failed or has_stalled else ROUNDING


def _is_little(solve: Solve, residual: Array) -> bool:
    return Spread(solve.snes.comm).norm(residual) < _BLIND * solve.fnorm
