"""The 14 square systems of Moré, Garbow and Hillstrom, in the 55 cases of MINPACK's test.

Each function takes points as the columns of an array.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ardn_petsc.app_support.problems.dense import DenseSystem
from ardn_petsc.app_support.problems.grid import Array


def _numbers(x: Array) -> Array:
    return np.arange(1, len(x) + 1)[:, None]


def _with_ends(x: Array) -> tuple[Array, Array]:
    padded = np.pad(x, ((1, 1), (0, 0)))
    return padded[:-2], padded[2:]


def rosenbrock(x: Array) -> Array:
    """In n unknowns, the chain F_1 = 1 - x_1, F_i = 10 (x_i - x_{i-1}^2)."""
    return np.vstack([1 - x[0], 10 * (x[1:] - x[:-1] ** 2)])


def powell_singular(x: Array) -> Array:
    a, b, c, d = x
    return np.array([a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2])


def powell_badly_scaled(x: Array) -> Array:
    return np.array([1e4 * x[0] * x[1] - 1, np.exp(-x[0]) + np.exp(-x[1]) - 1.0001])


def wood(x: Array) -> Array:
    a, b, c, d = x
    first, second = b - a * a, d - c * c
    return np.array(
        [
            -200 * a * first - (1 - a),
            200 * first + 20.2 * (b - 1) + 19.8 * (d - 1),
            -180 * c * second - (1 - c),
            180 * second + 20.2 * (d - 1) + 19.8 * (b - 1),
        ]
    )


def helical_valley(x: Array) -> Array:
    a, b, c = x
    turns = np.arctan(b / a) / (2 * np.pi) + 0.5 * (a.real < 0)
    return np.array([10 * (c - 10 * turns), 10 * (np.sqrt(a * a + b * b) - 1), c])


def watson(x: Array) -> Array:
    """Half the gradient of Watson's sum of squares."""
    t, degree = np.arange(1, 30)[:, None] / 29, np.arange(len(x))
    powers, slopes = t**degree, degree * t ** (degree - 1.0)
    value = powers @ x
    misfit = slopes @ x - value**2 - 1
    f = slopes.T @ misfit - 2 * powers.T @ (value * misfit)
    last = x[1] - x[0] ** 2 - 1
    f[0] += x[0] * (1 - 2 * last)
    f[1] += last
    return f


def chebyquad(x: Array) -> Array:
    means = np.polynomial.chebyshev.chebvander(2 * x - 1, len(x)).mean(axis=0).T[1:]
    even = _numbers(x)[1::2]
    means[1::2] += 1 / (even**2 - 1)
    return means


def brown_almost_linear(x: Array) -> Array:
    return np.vstack([x[:-1] + x.sum(axis=0) - (len(x) + 1), x.prod(axis=0) - 1])


def boundary_value(x: Array) -> Array:
    h, (left, right) = 1 / (len(x) + 1), _with_ends(x)
    return 2 * x - left - right + h * h * (x + h * _numbers(x) + 1) ** 3 / 2


def integral_equation(x: Array) -> Array:
    h = 1 / (len(x) + 1)
    t = h * _numbers(x)
    kernel = np.minimum(t, t.T) * (1 - np.maximum(t, t.T))
    return x + h * kernel @ (x + t + 1) ** 3 / 2


def trigonometric(x: Array) -> Array:
    return len(x) - np.cos(x).sum(axis=0) + _numbers(x) * (1 - np.cos(x)) - np.sin(x)


def variably_dimensioned(x: Array) -> Array:
    total = (_numbers(x) * (x - 1)).sum(axis=0)
    return x - 1 + _numbers(x) * total * (1 + 2 * total**2)


def broyden_tridiagonal(x: Array) -> Array:
    left, right = _with_ends(x)
    return (3 - 2 * x) * x - left - 2 * right + 1


def broyden_banded(x: Array) -> Array:
    offset = _numbers(x).T - _numbers(x)
    band = (offset >= -5) & (offset <= 1) & (offset != 0)
    return x * (2 + 5 * x * x) + 1 - band @ (x * (1 + x))


def _nodes(n: int) -> Array:
    return np.arange(1, n + 1) / (n + 1)


def _parabola(n: int) -> Array:
    return _nodes(n) * (_nodes(n) - 1)


# The function, its standard start, and how many of 1, 10 and 100 times that start are tried.
_TRIES: list[tuple[Callable[[Array], Array], Array, int]] = [
    (rosenbrock, np.array([-1.2, 1]), 3),
    (powell_singular, np.array([3.0, -1, 0, 1]), 3),
    (powell_badly_scaled, np.array([0.0, 1]), 2),
    (wood, np.array([-3.0, -1, -3, -1]), 3),
    (helical_valley, np.array([-1.0, 0, 0]), 3),
    *[(watson, np.zeros(n), 2) for n in (6, 9)],
    *[(chebyquad, _nodes(n), 3 if n < 8 else 1) for n in range(5, 10)],
    *[(brown_almost_linear, np.full(n, 0.5), 3 if n == 10 else 1) for n in (10, 30, 40)],
    (boundary_value, _parabola(10), 3),
    *[(integral_equation, _parabola(n), 3) for n in (1, 10)],
    (trigonometric, np.full(10, 0.1), 3),
    (variably_dimensioned, 1 - np.arange(1, 11) / 10, 3),
    (broyden_tridiagonal, -np.ones(10), 3),
    (broyden_banded, -np.ones(10), 3),
]


def systems() -> Iterator[tuple[str, DenseSystem]]:
    for function, standard, tries in _TRIES:
        for factor in (1, 10, 100)[:tries]:
            is_zero = factor > 1 and not standard.any()
            start = np.full(len(standard), float(factor)) if is_zero else factor * standard
            yield f"{function.__name__}-{len(start)}-x{factor}", DenseSystem(function, start)


def scaled_systems(seed: int) -> Iterator[tuple[str, DenseSystem]]:
    """The same, with each equation multiplied by a factor between 1e-3 and 1e3."""
    generator = np.random.default_rng(seed)
    for name, system in systems():
        factors = 10 ** generator.uniform(-3, 3, (len(system.start), 1))
        yield name, DenseSystem(lambda x, s=system, d=factors: d * s.function(x), system.start)


def chain(n: int) -> DenseSystem:
    return DenseSystem(rosenbrock, np.array([-1.2] + [1.0] * (n - 1)))
