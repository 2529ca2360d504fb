"""Go beyond the full step where Newton's method creeps, if the user asks for that.

On x^p or exp(x), far from the root or at a multiple one, each full step scales the residual by a
factor between 1/4 and 1/e and leaves its shape alone. A longer step then does the work of several.
"""

from __future__ import annotations

from ..._capi import snes as c_snes
from ...engine.solve import Trial
from ..safeguards.signs import first_crossing
from ..step import LastStep, NewtonStep

_CREEPING = (0.2, 0.6)  # the factors by which such a full step scales the norm, with a margin
_ALIGNED = 0.95  # the cosine between successive residuals: one that turns has passed a root
_FACTOR = 1.8  # short of 2, which would land on a double root, where the Jacobian is singular
_LONGEST = 16.0  # an exponential's term would otherwise be stepped past


def is_creeping(step: NewtonStep, full: Trial, last: LastStep | None) -> bool:
    """Tell whether this is a second full step of that kind, on which the user has put no limit."""
    solve, lengths = step.solve, step.lengths
    return (
        last is not None
        and last.reductions == 0
        and _CREEPING[0] * step.fnorm < full.fnorm < _CREEPING[1] * step.fnorm
        and lengths.first == 1 < lengths.longest
        and lengths.max_step == float("inf")
        and solve.is_newtons
        and not (solve.has_bounds or solve.has_pre_check or c_snes.lags(solve.snes))
        and _is_aligned(step, full)
        and not step.is_tiny
    )


def extend(step: NewtonStep, full: Trial) -> Trial:
    """Lengthen a full step that has passed, for as long as that halves the residual."""
    solve, best, crossing = step.solve, full, first_crossing(step.solve)
    while best.length < min(_LONGEST, step.lengths.longest) and not solve.side_effects:
        if (length := min(_FACTOR * best.length, step.lengths.longest)) > crossing:
            break
        solve.fixed_rows.spare(solve, solve.y)
        trial = step.try_length(length)
        if not (trial.fnorm < best.fnorm / 2 and _is_aligned(step, trial)):
            break
        best = trial
    return best


def _is_aligned(step: NewtonStep, latest: Trial) -> bool:
    overlap = step.solve.residual.dot(step.solve.f).real
    return not latest.fnorm or overlap / step.fnorm / latest.fnorm >= _ALIGNED
