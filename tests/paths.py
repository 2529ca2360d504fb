"""Small systems with a parameter `p`, for continuation."""

import numpy as np
from systems import System

import ardn_petsc

BRATU_FOLD = 3.513830719


class Family(System):
    """`function` and `jacobian` take x and p. `given` has each value that p has been set to."""

    def __init__(self, function, jacobian, start):
        self.p, self.given = None, []
        super().__init__(lambda x: function(x, self.p), lambda x: jacobian(x, self.p), start)
        self.x.setArray(self.start[self.rows])

    def set(self, value):
        self.p = value
        self.given.append(value)

    def path(self, *ends, **keywords):
        self.snes.setFromOptions()
        return ardn_petsc.continuation(self.snes, self.x, self.set, *ends, **keywords)

    def follow(self, *ends, **keywords):
        return list(self.path(*ends, **keywords))


def alike(function, derivative, start=0.0):
    """The same equation four times."""
    return Family(function, lambda x, p: np.diag(derivative(x, p) + 0 * x), np.full(4, start))


def bratu(n=49):
    laplacian = (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)) * (n + 1) ** 2
    return Family(
        lambda u, p: laplacian @ u - p * np.exp(u),
        lambda u, p: laplacian - np.diag(p * np.exp(u)),
        np.zeros(n),
    )


def bratu_by_its_ends(n=49):
    """-u'' = exp(u), with u = p at both ends. Its fold is at the logarithm of the other's."""
    plain, ends = bratu(n), (n + 1) ** 2 * np.isin(np.arange(n), (0, n - 1))
    plain.set(1.0)
    return Family(
        lambda u, p: plain.function(u) - p * ends, lambda u, p: plain.jacobian(u), plain.start
    )


def s_curve(width=1.0):
    """x^3 - 3 width^2 x = p, from x = -3. Its folds are at p = 2 width^3 and its negative."""
    slope = 3 * width**2
    return alike(lambda x, p: x**3 - slope * x - p, lambda x, p: 3 * x * x - slope, -3.0)


def winding():
    """The root is (p, 5 sin p), and full Newton steps diverge from more than 1.4 away."""
    return Family(
        lambda x, p: np.array([x[0] - p, np.arctan(x[1] - 5 * np.sin(x[0]))]),
        lambda x, p: (
            np.array([[1, 0], [-5 * np.cos(x[0]), 1]])
            / np.array([[1], [1 + (x[1] - 5 * np.sin(x[0])) ** 2]])
        ),
        [0, 0],
    )
