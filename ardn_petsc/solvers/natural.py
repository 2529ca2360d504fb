"""A damped Newton step for when the norm of F says nothing of the fields that are still wrong.

It is Deuflhard's natural monotonicity test: the next correction, by the same Jacobian, must be
smaller than this one. That holds whatever the units of the equations are.
"""

from __future__ import annotations

import math

import numpy as np

from .._capi import snes as c_snes
from ..engine import bounds
from ..engine.error_test import ErrorTest
from ..engine.field_errors import correction
from ..engine.rounding import ROUNDING
from ..engine.solve import Reason, Solve, Stuck
from ..reductions import local_values
from ..spread import write

_HALVINGS = 30


def take_natural_step(solve: Solve, test: ErrorTest) -> None:
    """Move along Newton's step, for as far as the correction shrinks. Raise `Stuck` if nowhere."""
    if c_snes.has_update(solve.snes):
        solve.linearise()
    solve.linearise_ahead()
    allowed, (terms, errors) = test.allowances(solve), test.measure(solve)
    if (y := errors.correction) is None:
        raise Stuck("the linear solve failed", Reason.DIVERGED_LINEAR_SOLVE)
    steps, units = allowed.maxima(y, terms.here)
    scales = np.maximum(errors.sizes, steps)
    scales = np.where(errors.is_zero | (scales == 0), np.inf, scales)[allowed.labels]
    size = allowed.spread.norm(y / scales)
    test.note_base(solve)
    # If every field is right, a full step that gains nothing has met noise.
    for halvings in range(_HALVINGS if test.may_damp and not errors.is_right.all() else 1):
        length = 0.5**halvings
        trial = solve.trial(write(solve.y, length * y))
        if not trial.finite:
            continue
        f = local_values(bounds.free_rows(solve, solve.point, solve.residual))
        then = correction(solve, allowed, terms.above(ROUNDING, f), units)
        if then is not None and allowed.spread.norm(then / scales) < (1 - length / 4) * size:
            solve.accept(trial)
            solve.length, solve.reductions, solve.best.fnorm = length, halvings, math.inf
            solve.best.offer(solve.x, solve.fnorm)
            return
    raise Stuck("no step lowers the error")
