"""Bend a cut step along Newton's path, on which the residual at length t is (1 - t) F.

A step that cuts across a bend may lower the norm all the same, and yet lead to where J is
singular (Deuflhard, 2004). One more solve gives the parabola X - t Y - t^2 D as a predictor.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from petsc4py import PETSc

from ..._capi import snes as c_snes
from ...engine import linear
from ...engine.solve import Trial
from ..acceleration.reuse import solve_again
from ..merit import Merit
from ..step import NewtonStep

_SMOOTH = 1.5  # an error that grows as a lower power, as under a yield stress, fits no parabola
_STEEP = 2.3  # a norm that grows as a higher power of the length is cut by more than curvature
_SHORT = 0.1  # such a step is worth the solve only if it is shorter than this
_LEAP = 1.5  # of the norm of Y, from one step to the next
_BEND = 0.5  # the size of t^2 D beside t Y, as far as which the parabola is trusted
_PATH_IS_WORTH = 8.0  # the factor by which a step may shrink to stay on the path
_CORRECTORS = 2  # simplified Newton steps, from a point that misses the path
_ON_PATH = 0.25  # the share of the path's gain that tells a point on it from one on a plateau


class NewtonPath:
    """The path in one run of the search.

    Y shrinks along a path that leads to the root. If it leaps, the path has a turning point, and
    from then on no step is shortened for its sake.
    """

    _ynorms, _has_turned = (math.inf, math.inf), False

    def note(self, step: NewtonStep) -> None:
        """Follow every step, cut or not."""
        self._ynorms = self._ynorms[1], step.ynorm

    def follow(self, step: NewtonStep, merit: Merit, cut: Trial, failed: Sequence[Trial]) -> Trial:
        """Return a point on the path, or else `cut`."""
        solve, work, (full, shorter) = step.solve, step.solve.work, (*failed, cut)[:2]
        is_short = cut.length < _SHORT
        is_curved = _is_curved(merit, full, shorter)
        beats_path = merit.of(cut) < (1 - cut.length) * merit.start
        if not (is_curved and is_short) and (beats_path or not (is_curved or is_short)):
            return cut
        if not (_has_raised(merit, full) and _is_smooth(merit, full, shorter)):
            return cut

        cut, misfit, bend = solve.return_to(cut), work.misfit, work.correction(0)
        linear.multiply(solve, c_snes.jacobians(solve.snes)[0], solve.y, misfit)
        misfit.aypx(cut.length, solve.residual)
        misfit.axpy(-1.0, solve.f)  # what the linear model has missed, which is J D t^2
        if not (solve_again(step, misfit, bend) and 0 < (size := bend.norm()) < math.inf):
            return cut

        self._has_turned |= step.ynorm > _LEAP * self._ynorms[0]
        length = min(1.0, _BEND * step.ynorm * cut.length**2 / size)
        may_shorten = is_curved and not self._has_turned
        if length < cut.length / (_PATH_IS_WORTH if may_shorten else 1):
            return cut
        point = solve.x.copy(work.off_line(0))
        point.maxpy([-length, -((length / cut.length) ** 2)], [solve.y, bend])
        needed = (1 - _ON_PATH * length) * merit.start
        needed = needed if is_curved else min(needed, merit.of(cut))
        return _corrected(step, merit, point, length, needed) or cut


def is_parabolic(merit: Merit, full: Trial, shorter: Trial) -> bool:
    """Tell whether the residual leaves its linear model as the square of the length does."""
    return _is_smooth(merit, full, shorter) and _is_curved(merit, full, shorter)


def _has_raised(merit: Merit, full: Trial) -> bool:
    """Tell whether the merit itself objects to the step, and not just the plain norm."""
    return merit.of(full) >= merit.start


def _is_smooth(merit: Merit, full: Trial, shorter: Trial) -> bool:
    span = full.length / shorter.length
    return not merit.excess(full) < merit.excess(shorter) * span**_SMOOTH


def _is_curved(merit: Merit, full: Trial, shorter: Trial) -> bool:
    return merit.of(full) <= merit.of(shorter) * (full.length / shorter.length) ** _STEEP < math.inf


def _corrected(
    step: NewtonStep, merit: Merit, point: PETSc.Vec, length: float, needed: float
) -> Trial | None:
    """Move `point` toward the path at `length`, until its norm is below what is `needed`."""
    solve, misfit, bend = step.solve, step.solve.work.misfit, step.solve.work.correction(0)
    for corrections_left in reversed(range(_CORRECTORS + 1)):
        trial = step.try_point(point, length, merit.metric)
        if merit.descends(trial) and merit.of(trial) < needed:
            return trial
        if not (trial.finite and corrections_left):
            break
        misfit.waxpy(length - 1, solve.f, solve.residual)
        if not (solve_again(step, misfit, bend) and bend.norm() < _BEND * length * step.ynorm):
            break
        point.axpy(-1.0, bend)
    return None
