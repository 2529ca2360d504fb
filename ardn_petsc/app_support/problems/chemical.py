"""The chemical equilibrium system (5.2): propane burning in air."""

from __future__ import annotations

import numpy as np

from .dense import DenseSystem
from .grid import Array

_R, _R5 = 10.0, 0.193
_R6, _R7, _R9 = (value / np.sqrt(40) for value in (0.002597, 0.003448, 0.0002155))
_R8, _R10 = 0.00001799 / 40, 0.00003846 / 40


def chemical_equilibrium(complete: bool = False) -> DenseSystem:
    """Return the system as printed in the paper.

    With `complete`, it has the three terms of Meintjes and Morgan's that the paper leaves out.
    """

    def function(x: Array) -> Array:
        x1, x2, x3, x4, x5 = x
        shared = _R8 * x2 + _R7 * x2 * x3 + _R9 * x2 * x4
        f = np.array(
            [
                x1 * x2 + x1 - 3 * x5,
                2 * x1 * x2 + x1 + x2 * x3**2 - _R * x5 + 2 * _R10 * x2**2 + shared,
                2 * x2 * x3**2 - 8 * x5 + _R6 * x3 + _R7 * x2 * x3,
                _R9 * x2 * x4 + 2 * x4**2 - 4 * _R * x5,
                x1 * (x2 + 1) + _R10 * x2**2 + _R5 * x3**2 - 1 + _R6 * x3 + shared,
            ]
        )
        if complete:
            f[2] += 2 * _R5 * x3**2
            f[4] += x2 * x3**2 + x4**2
        return f

    return DenseSystem(function, np.zeros(5))
