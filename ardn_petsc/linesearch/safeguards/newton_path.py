"""Bend a cut step along Newton's path, on which the residual at length t is (1 - t) F.

A step that cuts across a bend may lower the norm all the same, and yet lead to where J is
singular (Deuflhard, 2004). One more solve gives the parabola X - t Y - t^2 D as a predictor.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..._capi import snes as c_snes
from ...engine.solve import Trial
from ..acceleration.reuse import solve_again
from ..merit import Merit
from ..step import NewtonStep

_SMOOTH = 1.5  # an error that grows as a lower power, as under a yield stress, fits no parabola
_STEEP = 2.3  # a norm that grows as a higher power of the length is cut by more than curvature
_SHORT = 0.1  # such a step is worth the solve only if it is shorter than this
_BEND = 0.5  # the size of t^2 D beside t Y, as far as which the parabola is trusted
_PATH_IS_WORTH = 8.0  # the factor by which a step may shrink to stay on the path
_CORRECTORS = 2  # simplified Newton steps, from a point that misses the path
_ON_PATH = 0.25  # the share of the path's gain that tells a point on it from one on a plateau


def follow_path(step: NewtonStep, merit: Merit, cut: Trial, failed: Sequence[Trial]) -> Trial:
    """Return a point on the path, or else `cut`."""
    solve, work = step.solve, step.solve.work
    is_curved, is_short = _is_cut_by_curvature(merit, failed), cut.length < _SHORT
    beats_path = merit.of(cut) < (1 - cut.length) * merit.start
    if not (is_curved and is_short) and (beats_path or not (is_curved or is_short)):
        return cut

    full, shorter = (*failed, cut)[:2]
    if merit.excess(full) < merit.excess(shorter) * (full.length / shorter.length) ** _SMOOTH:
        return cut

    cut, misfit, bend = solve.return_to(cut), work.misfit, work.correction(0)
    solve.consensus.together(c_snes.jacobians(solve.snes)[0].mult, solve.y, misfit)
    misfit.aypx(cut.length, solve.residual)
    misfit.axpy(-1.0, solve.f)  # what the linear model has missed, which is J D t^2
    if not (solve_again(step, misfit, bend) and 0 < (size := bend.norm()) < math.inf):
        return cut

    length = min(1.0, _BEND * step.ynorm * cut.length**2 / size)
    if length < cut.length / (_PATH_IS_WORTH if is_curved else 1):
        return cut
    point = solve.x.copy(work.off_line(0))
    point.maxpy([-length, -((length / cut.length) ** 2)], [solve.y, bend])
    needed = min(math.inf if is_curved else merit.of(cut), (1 - _ON_PATH * length) * merit.start)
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
    return cut


def _is_cut_by_curvature(merit: Merit, failed: Sequence[Trial]) -> bool:
    full, shorter = failed[0], failed[min(1, len(failed) - 1)]
    return merit.of(full) <= merit.of(shorter) * (full.length / shorter.length) ** _STEEP < math.inf
