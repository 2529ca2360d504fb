import numpy as np
import pytest
from petsc4py import PETSc
from systems import whole

import ardn_petsc
from ardn_petsc.app_support.problems.algebraic import BANDED_PROBLEMS, FiveDiagonal
from ardn_petsc.app_support.problems.cavity import Cavity
from ardn_petsc.app_support.problems.chemical import chemical_equilibrium
from benchmarks.compare.cases import square_grid
from benchmarks.families import minpack, pdes

pytestmark = pytest.mark.any_ranks


def evaluate(snes, x, values):
    f = x.duplicate()
    x.setArray(values[slice(*x.getOwnershipRange())])
    snes.computeFunction(x, f)
    return whole(f).real


def assert_jacobian_matches_differences(snes, x, seed):
    generator = np.random.default_rng(seed)
    point, direction = generator.uniform(0.2, 1.5, (2, x.size)) * generator.choice(
        (-1, 1), (2, x.size)
    )
    snes.setSolution(x)
    snes.setUp()
    ahead, behind = (evaluate(snes, x, point + h * direction) for h in (1e-6, -1e-6))
    evaluate(snes, x, point)
    matrix, vector, product = snes.getJacobian()[0], x.duplicate(), x.duplicate()
    snes.computeJacobian(x, matrix)
    vector.setArray(direction[slice(*x.getOwnershipRange())])
    matrix.mult(vector, product)
    np.testing.assert_allclose(whole(product), (ahead - behind) / 2e-6, rtol=1e-5, atol=1e-6)


def as_in_the_paper(name, x, printed=False):
    """Row by row, with the paper's numbering from 1."""
    n, x = len(x), np.concatenate([[np.nan], x])

    def p3(k):
        backward = 8 * x[k] * (x[k] ** 2 - x[k - 1]) - 2 * (1 - x[k]) if k > 1 else 0
        return backward + (4 * (x[k] - x[k + 1] ** 2) if k < n else 0)

    def row(k):
        if name == "p1":
            return 1 / (1 + np.exp(-x[k])) - 0.73 if k % 2 else 10 * (x[k] - x[k - 1] ** 2)
        if name == "p2":
            if k % 4 == 1:
                return 10 * (x[k + 1] - x[k] ** 2)
            return {2: 1 - x[k - 1], 3: 1.25 * x[k] - 0.25 * x[k] ** 3, 0: x[k]}[k % 4]
        if name == "p3":
            return p3(k)
        if name == "p4":
            total = p3(k) + (x[k - 1] ** 2 - x[k - 2] if k > 2 else 0)
            if k > n - 2:
                return total
            return total + (
                x[k - 1] - x[k - 2] ** 2 if printed and k > 2 else x[k + 1] - x[k + 2] ** 2
            )
        if k % 3 == 1:
            cubic = -3.344481605351171e-3 * x[k] ** 3 + 1.003344481605351 * x[k]
            return cubic * np.exp(-(x[k] ** 2) / 100) - 1
        return 10 * ((np.sin(x[k - 1]) if k % 3 == 2 else np.cos(x[k - 2])) - x[k])

    return [row(k) for k in range(1, n + 1)]


@pytest.mark.parametrize("periods", [1, 2, 7])
@pytest.mark.parametrize("name", [*BANDED_PROBLEMS, "p4 as printed"])
def test_p1_to_p5(name, periods):
    kind = BANDED_PROBLEMS[name[:2]]
    n = len(kind.start) * periods + kind.least_size - 1
    problem = FiveDiagonal(n, as_printed=True) if "printed" in name else kind(n)
    snes = PETSc.SNES().create()
    x = problem.install(snes)
    point = np.random.default_rng(periods).normal(size=n)
    expected = as_in_the_paper(name[:2], point, "printed" in name)
    np.testing.assert_allclose(evaluate(snes, x, point), expected, rtol=1e-12, atol=1e-13)
    assert_jacobian_matches_differences(snes, x, periods)


@pytest.mark.parametrize("name", ["p2", "p4"])
def test_a_system_of_several_strips(name):
    snes = PETSc.SNES().create()
    assert_jacobian_matches_differences(snes, BANDED_PROBLEMS[name](160_000).install(snes), 0)


@pytest.mark.parametrize(
    ("name", "n", "wanted"),
    [
        ("p1", 7, "multiple of 2"),
        ("p2", 0, "multiple of 4"),
        ("p5", 8, "of 3"),
        ("p4", 3, "least 4"),
    ],
)
def test_an_invalid_size(name, n, wanted):
    with pytest.raises(ardn_petsc.InputError, match=wanted):
        BANDED_PROBLEMS[name](n)


def test_the_complete_chemical_system_has_the_published_root():
    root = np.array([[0.0031141023, 34.59792453, 0.0650417787, 0.8593780506, 0.0369518591]]).T
    assert abs(chemical_equilibrium(complete=True).function(root)).max() < 1e-8
    assert abs(chemical_equilibrium().function(root)).max() > 0.1


@pytest.mark.parametrize("problem", [Cavity(10, 100, 2), pdes.p_laplacian(3, 1), pdes.burgers(5)])
def test_stencil_jacobians(problem):
    snes = PETSc.SNES().create()
    x = problem.install(snes, square_grid(7, len(problem.fields), problem.box))
    assert_jacobian_matches_differences(snes, x, 1)


def test_minpack_starts_have_the_known_sums_of_squares():
    systems = dict(minpack.systems())
    assert len(systems) == 55
    known = {
        "rosenbrock-2-x1": 24.2,
        "powell_singular-4-x1": 215,
        "helical_valley-3-x1": 2500,
        "broyden_tridiagonal-10-x1": 21,
        "broyden_banded-10-x1": 360,
    }
    for name, sum_of_squares in known.items():
        system = systems[name]
        assert np.sum(system.function(system.start[:, None]) ** 2) == pytest.approx(sum_of_squares)
