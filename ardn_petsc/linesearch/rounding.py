"""Tell a residual that is all rounding error from one that a better step could lower."""

from __future__ import annotations

import math
import sys

import numpy as np
from petsc4py import PETSc

from .._capi import ksp as c_ksp
from .._capi import snes as c_snes
from .._capi.mat import has_rows
from ..reductions import Consensus, leaves, norm

_NOISE = 20 * sys.float_info.epsilon


def is_at_rounding_level(snes: PETSc.SNES, fnorm: float, consensus: Consensus) -> bool:
    """Whether changing the last digits of X could change F by as much as F, going by the last J."""
    x, (operator, matrix) = snes.getSolution(), c_snes.jacobians(snes)
    if not operator or c_ksp.spoils_matrix(snes.getKSP()):
        return False
    change, spare = x.duplicate(), x.duplicate()
    # Entry by entry: a row's largest entry may belong to an unknown that is far smaller than X.
    generator = np.random.default_rng(x.comm.rank)
    for part, values in zip(leaves(spare), leaves(x), strict=True):
        part.setArray(generator.choice((-1, 1), part.getLocalSize()) * values.getArray(True))
    with consensus.deferring():
        next(filter(has_rows, (operator, matrix)), operator).mult(spare, change)
    try:
        noise = _NOISE * consensus.reduce(norm(change))[0]
    finally:
        change.destroy()
        spare.destroy()
    return bool(fnorm <= noise < math.inf)
