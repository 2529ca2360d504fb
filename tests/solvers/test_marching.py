"""With the user's mass, ptc ends where the transient does."""

import numpy as np
import pytest
import systems
from petsc4py import PETSc
from systems import ROBUST, System, by_complex_step, cause_of, only

import ardn_petsc
from ardn_petsc import InputError, OptionError
from ardn_petsc.app_support.problems.convdiff import ConvectionDiffusion

pytestmark = pytest.mark.any_ranks

MARCH = f"{only('ptc')} -snes_robust_mass identity"


def system_of(function, start):
    return System(function, by_complex_step(function), start)


def dimer(x):
    return np.array([x[0] ** 2 - x[1], x[1] - x[0] ** 2])


def reactor(x):
    rate = 100 * x[1] ** 2 * np.exp(50 / 7 - 50 / x[0])
    return np.array([x[0] - 1 - 6 * rate, x[1] - 1 + rate])


def robertson(y):
    slow, fast = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
    return np.array([slow, fast - slow, -fast])


def marching(system, mass):
    system.snes.setType("python")
    system.snes.setPythonContext(ardn_petsc.RobustNewton(mass=mass))
    return system


def matrix_of(system, entries, kind="aij"):
    matrix = PETSc.Mat().create(system.x.comm)
    matrix.setSizes([system.x.getSizes()] * 2)
    matrix.setType(kind)
    matrix.setUp()
    rows = np.arange(len(entries), dtype=PETSc.IntType)
    matrix.setValues(rows[system.rows], rows, np.array(entries, PETSc.ScalarType)[system.rows])
    matrix.assemble()
    return matrix


@pytest.mark.parametrize("linear", ["", "-ksp_type gmres -pc_type jacobi", "-snes_mf_operator"])
@pytest.mark.parametrize(
    ("function", "start", "end"),
    [
        (dimer, [6, 0], [2, 4]),
        (dimer, [0, 6], [2, 4]),  # where J has a zero on its diagonal
        (reactor, [7, 0.3], [6.016242, 0.163960]),
        (reactor, [6, 0.3], [6.016242, 0.163960]),
    ],
)
def test_the_right_values(options, linear, function, start, end):
    options(f"{MARCH} {linear}")
    system = system_of(function, start)
    assert system.solve() > 0
    np.testing.assert_allclose(system.solution, end, rtol=1e-5)
    assert set(systems.stages(system.snes)) == {"ptc"}


def test_drawn_starts_end_where_small_explicit_steps_do(options):
    options(MARCH)
    starts = np.random.default_rng(0).uniform([3.5, 0], [7.2, 0.5], (8, 2))
    ends = starts.T.copy()
    for step in [2e-5] * 2000 + [1e-3] * 15000:
        ends -= step * reactor(ends - step / 2 * reactor(ends))
    assert 1 < (ends[0] > 5).sum() < 7
    for start, end in zip(starts, ends.T, strict=True):
        system = system_of(reactor, start)
        assert system.solve() > 0
        np.testing.assert_allclose(system.solution, end, atol=1e-3)


@pytest.mark.parametrize("offset", [1e-2, -1e-4, 1e-7])
def test_it_leaves_a_saddle(options, offset):
    options(MARCH)
    system = system_of(lambda x: np.array([x[0] ** 3 - x[0], 5 * (x[1] - 1)]), [offset, 2])
    assert system.solve() > 0
    np.testing.assert_allclose(system.solution, [np.sign(offset), 1], rtol=1e-4)


def test_a_stiff_reaction_keeps_its_sum(options):
    options(MARCH)
    system = system_of(robertson, [1, 0, 0])
    assert system.solve() > 0
    np.testing.assert_allclose(system.solution, [0, 0, 1], atol=1e-4)
    assert system.solution.sum() == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("kind", ["vector", "aij", "dense"])
def test_the_sum_that_is_kept_is_that_of_the_users_mass(kind):
    system = system_of(dimer, [6, 0])
    entries = np.diag([1.0, 3]) + (kind != "vector") * np.array([[1, 0.5], [0.5, 0]])
    mass = system.vector(np.diag(entries)) if kind == "vector" else matrix_of(system, entries, kind)
    assert marching(system, mass).solve() > 0
    weights = entries.sum(axis=0)
    assert weights @ system.solution == pytest.approx(weights @ system.start, rel=1e-8)
    assert system.solution[0] ** 2 == pytest.approx(system.solution[1], rel=1e-6)


def test_a_row_without_mass_is_a_constraint():
    def function(x):
        return np.array([x[2] - x[1], x[1] - x[2], x[2] - x[0] ** 2])

    system = system_of(function, [6, 0, 1])  # which does not meet it
    assert marching(system, system.vector([1, 1, 0])).solve() > 0
    np.testing.assert_allclose(system.solution, [2, 4, 4], rtol=1e-5)


def test_gamg_is_set_up_on_the_jacobian_and_not_on_a_short_step(options):
    options(f"{MARCH} -ksp_type gmres -pc_type gamg -ksp_max_it 200")
    snes = PETSc.SNES().create()
    systems.SOLVERS.append(snes)
    grid = PETSc.DMDA().create(sizes=(15, 15), stencil_width=1)
    x = ConvectionDiffusion(1.0, sign=-1.0).install(snes, grid)
    snes.setFromOptions()
    snes.solve(None, x)
    assert snes.getConvergedReason() > 0
    assert snes.getLinearSolveIterations() < 50 * snes.getIterationNumber()


def test_it_keeps_within_bounds(options):
    options(MARCH)
    system = system_of(lambda x: np.array([x[0] + 1, x[1] - 2 - x[0]]), [3, 9])
    system.snes.setVariableBounds(system.vector(0), system.vector(10))
    assert system.solve() > 0
    np.testing.assert_allclose(system.solution, [0, 2], atol=1e-4)
    assert np.min(system.points) >= 0


def test_other_stages_that_are_named_still_run(options):
    options(f"{ROBUST} -snes_robust_stages newton,ptc -snes_robust_mass identity")
    assert (system := systems.cubic()).solve() > 0
    assert set(systems.stages(system.snes)) == {"newton"}


@pytest.mark.parametrize("mass", ["lumped", 1.0, np.ones(2), PETSc.Vec()])
def test_a_mass_of_the_wrong_kind_is_refused(mass):
    with pytest.raises(OptionError, match="mass must be identity"):
        ardn_petsc.RobustNewton(mass=mass)


@pytest.mark.parametrize(
    ("values", "words"),
    [([1, 1, 1], "rows of the solution"), ([0, 0], "zero"), ([1, np.nan], "finite")],
)
def test_a_mass_that_does_not_fit_is_refused_before_anything_has_changed(values, words):
    system = marching(system_of(dimer, [6, 0]), system_of(np.sin, values).vector(values))
    with pytest.raises((InputError, PETSc.Error)) as raised:
        system.solve()
    assert words in str(cause_of(raised.value))
    assert not system.points
