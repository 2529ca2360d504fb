"""Tell a residual that is all rounding error from one that a better step could lower."""

from __future__ import annotations

import math
import sys
from typing import TYPE_CHECKING

import numpy as np
from petsc4py import PETSc

from .._capi import snes as c_snes
from .._capi.mat import has_rows
from ..reductions import set_local_values
from . import linear

if TYPE_CHECKING:
    from .solve import Solve

ROUNDING = 20 * sys.float_info.epsilon  # the relative change of X that arithmetic accounts for
SMALL_STEP = 1e-8  # relative to X: worth asking whether rounding is all that is left
NEARLY_SOLVED = 1e-5  # of the first norm: as far as a solve to PETSc's default tolerance can go


def shake(x: PETSc.Vec, out: PETSc.Vec) -> None:
    """Put `x` into `out`, with signs that are random, and the same at each call."""
    set_local_values(out, np.random.default_rng(x.comm.rank).choice((-1, 1), x.getLocalSize()))
    out.pointwiseMult(out, x)


def sensitivity(solve: Solve, x: PETSc.Vec) -> float:
    """Estimate how far F moves when each unknown changes by its own size; NaN without a Jacobian.

    It goes entry by entry: a row's largest entry may belong to an unknown far smaller than X.
    """
    if not linear.has_jacobian(solve):
        return math.nan
    probe, product, matrices = solve.work.probe, solve.work.product, c_snes.jacobians(solve.snes)
    shake(x, probe)
    solve.consensus.run(next(filter(has_rows, matrices), matrices[0]).mult, probe, product)
    size = solve.consensus.norm(product)
    return size if math.isfinite(size) else math.nan


def is_rounding(solve: Solve, x: PETSc.Vec, fnorm: float) -> bool:
    """Tell whether changing the last digits of `x` could change F by as much as `fnorm`."""
    return fnorm <= ROUNDING * sensitivity(solve, x)


def is_negligible(solve: Solve) -> bool:
    """Tell whether the iterate's residual fits a step below ``-snes_stol``, or there is no telling.

    Beside one large unknown any step is that small, however far the others are from a root.
    """
    x, fnorm = solve.x, solve.fnorm
    if not solve.is_newtons or fnorm <= max(NEARLY_SOLVED * solve.first_fnorm, solve.goal()):
        return True
    if solve.follows_newtonls:
        return not fnorm > max(solve.snes.getTolerances()[2], ROUNDING) * sensitivity(solve, x)
    # The other methods go where a step can be short for want of a sound Jacobian. F has not fallen
    # far, so the start must have been near a root too.
    return x.norm() <= 2 * solve.work.start.norm() and is_rounding(solve, x, fnorm)
