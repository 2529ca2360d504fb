"""The paper's problems P1 to P5 (section 5.3)."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from .banded import BandedSystem
from .grid import Array


class ModifiedRosenbrock(BandedSystem):
    """P1, the modified Rosenbrock system, in independent pairs of unknowns."""

    name, start = "P1", (-1.8, -1.0)
    offsets = ((0,), (-1, 0))

    def equations(self, x: Array, k: Array) -> list[Array]:
        """Return the two residuals of each pair."""
        a, b = x.reshape(-1, 2).T
        return [1 / (1 + np.exp(-a)) - 0.73, 10 * (b - a * a)]

    def derivatives(self, x: Array, k: Array) -> list[list[Array | float]]:
        """Return the Jacobian's entries in the two rows of each pair."""
        a = x[::2]
        return [[0.25 / np.cosh(a / 2) ** 2], [-20 * a, 10.0]]


class AugmentedRosenbrock(BandedSystem):
    """P2, the augmented Rosenbrock system, in independent groups of four unknowns."""

    name, start = "P2", (-1.2, 1.0, -1.0, 20.0)
    offsets = ((0, 1), (-1, 0), (0,), (0,))

    def equations(self, x: Array, k: Array) -> list[Array]:
        """Return the four residuals of each group."""
        a, b, c, d = x.reshape(-1, 4).T
        return [10 * (b - a * a), 1 - a, (1.25 - 0.25 * c * c) * c, d]

    def derivatives(self, x: Array, k: Array) -> list[list[Array | float]]:
        """Return the Jacobian's entries in the four rows of each group."""
        a, _, c, _ = x.reshape(-1, 4).T
        # The zero is stored because factorisations need a whole diagonal.
        return [[-20 * a, 10.0], [-1.0, 0.0], [1.25 - 0.75 * c * c], [1.0]]


class Tridiagonal(BandedSystem):
    """P3, a cubic system that couples each unknown to its two neighbours."""

    name, start, reach, least_size = "P3", (12.0,), 1, 2
    offsets: ClassVar[tuple[tuple[int, ...], ...]] = ((-1, 0, 1),)

    def equations(self, x: Array, k: Array) -> list[Array]:
        """Return the residual of the rows `k`.

        The first and the last row lack a neighbour's terms.
        """
        left, here, right = x[:-2], x[1:-1], x[2:]
        backward = 8 * here * (here * here - left) - 2 * (1 - here)
        return [(k > 0) * backward + (k < self.n - 1) * 4 * (here - right * right)]

    def derivatives(self, x: Array, k: Array) -> list[list[Array | float]]:
        """Return the Jacobian's three diagonals in the rows `k`."""
        left, here, right = x[:-2], x[1:-1], x[2:]
        diagonal = (k > 0) * (24 * here * here - 8 * left + 2) + (k < self.n - 1) * 4
        return [[-8 * here, diagonal, -8 * right]]


class FiveDiagonal(Tridiagonal):
    """P4, which is P3 with two more terms.

    The paper prints the second with the neighbours behind, in the inner rows only. We take those
    ahead, as its first two rows do, unless `as_printed`.
    """

    name, reach, least_size = "P4", 2, 4
    offsets = ((-2, -1, 0, 1, 2),)

    def __init__(self, n: int, as_printed: bool = False) -> None:
        super().__init__(n)
        self.as_printed = as_printed

    def _terms(self, k: Array) -> tuple[Array, Array, Array]:
        """The rows with the first term, with the second as printed, and with it looking ahead."""
        has_second = k < self.n - 2
        printed = has_second & (k > 1) & self.as_printed
        return k > 1, printed, has_second & ~printed

    def equations(self, x: Array, k: Array) -> list[Array]:
        """Return P3's residual in the rows `k`, plus the two terms."""
        far_left, left, right, far_right = x[:-4], x[1:-3], x[3:-1], x[4:]
        first, printed, ahead = self._terms(k)
        more = first * (left * left - far_left) + printed * (left - far_left * far_left)
        return [super().equations(x[1:-1], k)[0] + more + ahead * (right - far_right * far_right)]

    def derivatives(self, x: Array, k: Array) -> list[list[Array | float]]:
        """Return the Jacobian's five diagonals in the rows `k`."""
        far_left, left, far_right = x[:-4], x[1:-3], x[4:]
        first, printed, ahead = (rows.astype(float) for rows in self._terms(k))
        below, diagonal, above = super().derivatives(x[1:-1], k)[0]
        return [
            [
                -first - 2 * printed * far_left,
                below + 2 * first * left + printed,
                diagonal,
                above + ahead,
                -2 * ahead * far_right,
            ]
        ]


class TridimensionalValley(BandedSystem):
    """P5, the tridimensional valley, in independent triples of unknowns."""

    name, start = "P5", (-4.0, 1.0, 2.0)
    offsets = ((0,), (-1, 0), (-2, 0))
    c1, c2 = 1.003344481605351, -3.344481605351171e-3

    def equations(self, x: Array, k: Array) -> list[Array]:
        """Return the three residuals of each triple."""
        a, b, c = x.reshape(-1, 3).T
        valley = (self.c2 * a * a + self.c1) * a * np.exp(-a * a / 100) - 1
        return [valley, 10 * (np.sin(a) - b), 10 * (np.cos(a) - c)]

    def derivatives(self, x: Array, k: Array) -> list[list[Array | float]]:
        """Return the Jacobian's entries in the three rows of each triple."""
        a = x[::3]
        square = a * a
        slope = 3 * self.c2 * square + self.c1 - (self.c2 * square + self.c1) * square / 50
        return [[slope * np.exp(-square / 100)], [10 * np.cos(a), -10.0], [-10 * np.sin(a), -10.0]]


BANDED_PROBLEMS: dict[str, type[BandedSystem]] = {
    "p1": ModifiedRosenbrock,
    "p2": AugmentedRosenbrock,
    "p3": Tridiagonal,
    "p4": FiveDiagonal,
    "p5": TridimensionalValley,
}
