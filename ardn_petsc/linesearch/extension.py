"""Go beyond the full step where Newton's method creeps.

On x^p or exp(x), far from the root or at a multiple one, each full step scales the residual by a
factor between 1/4 and 1/e and leaves its shape alone. A longer step then does the work of several.
"""

from __future__ import annotations

import math

from .line import Line, Trial

_CREEPING = (0.2, 0.6)  # the factors by which a full step scales the norm
_ALIGNED = 0.95  # the cosine between successive residuals, to try a longer step
_STILL_ALIGNED = 0.9  # and to keep it: a residual that turns has passed a root
_FACTOR = 1.8  # short of 2, which would land on a double root, where the Jacobian is singular
_LONGEST = 16.0
_FAILURES = 2  # in a row mean that the creeping has another cause, such as a lagged Jacobian


def may_extend(line: Line) -> bool:
    """Whether the last step was a full one too, and the user has put no limit on steps."""
    return (
        line.past.fnorm > 0
        and line.past.reductions == 0
        and line.past.failed_extensions < _FAILURES
        and line.first_length == 1 < line.maxlambda
        and not (line.has_bounds or line.has_pre_check)
        and line.max_step == math.inf
        and line.is_newton
    )


def extend(line: Line, full_step: Trial) -> Trial:
    """Lengthen a full step that has passed, for as long as that halves the residual."""
    creeps = _CREEPING[0] * line.fnorm < full_step.fnorm < _CREEPING[1] * line.fnorm
    if line.is_tiny or not creeps or _cosine(line, full_step) < _ALIGNED:
        return full_step
    best, longest = full_step, min(_LONGEST, line.maxlambda)
    line.past.failed_extensions += 1
    while best.length < longest and line.can_try_another:
        trial = line.try_length(min(_FACTOR * best.length, line.maxlambda), overlap=True)
        if not (trial.finite and trial.fnorm < best.fnorm / 2):
            break
        if _cosine(line, trial) < _STILL_ALIGNED:
            break
        best, line.past.failed_extensions = trial, 0
    else:
        return best
    # Evaluating again, instead of keeping a copy, leaves the user's state at the accepted point.
    return line.try_length(best.length)


def _cosine(line: Line, trial: Trial) -> float:
    return trial.overlap / line.fnorm / trial.fnorm if trial.fnorm else 1.0
