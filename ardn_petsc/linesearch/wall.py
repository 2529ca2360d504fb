"""Find where the residual stops being linear all at once, as it does on contact.

Halving would stop short of that place in step after step. Just beyond it, the next Jacobian knows.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from .line import Line, Trial
from .merit import Merit

# A point passes while its excess is below about sqrt(2 lambda). These are shares of sqrt(lambda).
_FELT, _WANTED = 0.2, 0.5
_SUDDEN = 10.0  # times the growth of the excess that curvature explains
_MOST_TRIALS = 8


def is_before_wall(merit: Merit, passed: Trial, failed: Trial) -> bool:
    """Whether the residual is linear at the one length, and far from that at the other."""
    felt, ratio = _FELT * math.sqrt(passed.length), failed.length / passed.length
    return _excess(merit, passed) < felt < _excess(merit, failed) / (_SUDDEN * ratio**2) < math.inf


def approach_wall(line: Line, merit: Merit, passed: Trial, failures: Sequence[Trial]) -> Trial:
    """Return a point that passes and that feels the wall, or the nearest to it that was found."""
    line.met_wall, trial = True, passed
    failed, farther = failures[-1], failures[max(-2, -len(failures))]
    for _ in range(_MOST_TRIALS):
        if not line.can_try_another:
            break
        length = (passed.length + failed.length) / 2
        if (rise := _excess(merit, farther) - _excess(merit, failed)) > 0:
            beyond = _excess(merit, failed) - _WANTED * math.sqrt(passed.length)
            secant = failed.length - beyond * (farther.length - failed.length) / rise
            length = secant if passed.length < secant < failed.length else length
        trial = line.try_length(length)
        if not merit.accepts(trial):
            failed, farther = trial, failed
            continue
        passed = trial
        if _excess(merit, trial) > _FELT * math.sqrt(length):
            break
    return passed if passed is trial else line.try_length(passed.length)


def _excess(merit: Merit, trial: Trial) -> float:
    """The part of the residual that the linear model does not explain, relative to the start."""
    ratio = merit.of(trial) / merit.start
    return math.sqrt(abs(ratio * ratio - (1 - trial.length) ** 2))
