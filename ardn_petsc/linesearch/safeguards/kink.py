"""Find a kink: where the residual stops being linear all at once, as it does on contact.

Halving would stop short of that place in step after step. Just beyond it, the next Jacobian knows.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from ...engine.solve import Trial
from ..merit import Merit
from ..step import NewtonStep

# A point passes while its excess is below about sqrt(2 lambda). These are shares of sqrt(lambda).
_FELT, _WANTED = 0.2, 0.5
_SUDDEN = 10.0  # times the growth of the excess that curvature explains
_MOST_TRIALS = 4  # the secant needs two or three where the residual is linear on both sides


def is_before_kink(merit: Merit, passed: Trial, failed: Trial) -> bool:
    """Whether the residual is linear at the one length, and far from that at the other."""
    felt, ratio = _FELT * math.sqrt(passed.length), failed.length / passed.length
    return merit.excess(passed) < felt < merit.excess(failed) / (_SUDDEN * ratio**2) < math.inf


def approach_kink(
    step: NewtonStep, merit: Merit, passed: Trial, failures: Sequence[Trial]
) -> Trial:
    """Return a point that passes and that feels the kink, or the nearest to it that was found."""
    failed, farther = failures[-1], failures[max(-2, -len(failures))]
    for _ in range(_MOST_TRIALS):
        length = (passed.length + failed.length) / 2
        if (rise := merit.excess(farther) - merit.excess(failed)) > 0:
            beyond = merit.excess(failed) - _WANTED * math.sqrt(passed.length)
            secant = failed.length - beyond * (farther.length - failed.length) / rise
            length = secant if passed.length < secant < failed.length else length
        trial = step.try_length(length, merit.metric)
        if not merit.descends(trial):
            failed, farther = trial, failed
            continue
        passed = trial
        if merit.excess(trial) > _FELT * math.sqrt(length):
            break
    return passed
