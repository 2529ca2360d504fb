"""The residual rises only provisionally, and a hopeless solve ends soon, at its best iterate."""

import numpy as np
import pytest
import systems
from petsc4py import PETSc
from systems import ARDN, PINL, ROBUST, Reason

import ardn_petsc

pytestmark = pytest.mark.any_ranks
FAILED_SEARCH = (Reason.DIVERGED_LINE_SEARCH, Reason.DIVERGED_LOCAL_MIN)


@pytest.fixture(autouse=True)
def ardn(options):
    options(f"{ARDN} -snes_max_it 1000")


def history(system):
    return ardn_petsc.search_of(system.snes).history


def steep_valley():
    return systems.System(
        lambda x: np.array([x[0] - 10, 1e6 * (x[1] - np.sinh(x[0]))]),
        lambda x: np.array([[1, 0], [-1e6 * np.cosh(x[0]), 1e6]]),
        [0, 0],
    )


@pytest.mark.parametrize("seed", range(12))
def test_the_norm_rises_only_after_slow_steps(options, seed):
    options("-snes_linesearch_ardn_reuse 0")
    system = systems.parabola(10 ** np.random.default_rng(seed).uniform(2.5, 4.5))
    assert system.solve() > 0
    norms = history(system).residuals
    rises = np.flatnonzero(np.diff(norms) > 0) + 1
    assert rises[0] > 3
    assert norms[rises[0] - 1] > 0.8 * norms[rises[0] - 4]
    assert system.residual_norm < 1e-7 * norms[0]


def test_a_relaxed_step_crosses_a_valley(options):
    options("-snes_linesearch_ardn_reuse 0 -snes_max_it 30")
    system = systems.parabola(1e3)
    assert system.solve() > 0
    assert max(history(system).residuals) > 10
    options("-snes_linesearch_ardn_escape 0")
    monotone = systems.parabola(1e3)
    monotone.solve()
    assert np.all(np.diff(history(monotone).residuals) <= 0)


@pytest.mark.parametrize(
    ("function", "derivative"),
    [
        (lambda x: x * x + 1, lambda x: 2 * x),
        (lambda x: abs(x) + 1, np.sign),
        (lambda x: np.cos(x) + 2, lambda x: -np.sin(x)),
    ],
)
def test_a_hopeless_solve_ends_soon(function, derivative):
    system = systems.scalar(function, derivative, 0.7)
    assert system.solve() in FAILED_SEARCH
    assert system.snes.getIterationNumber() <= 40
    assert system.residual_norm == pytest.approx(min(history(system).residuals), rel=1e-14)


@pytest.mark.parametrize("limit", [*(f"it {k}" for k in range(3, 12)), "funcs 60", "funcs 90"])
def test_a_solve_that_is_cut_short_ends_at_its_best_iterate(options, limit):
    options(f"-snes_max_{limit}")
    system = systems.rootless()
    assert system.solve() < 0
    assert system.residual_norm == pytest.approx(min(history(system).residuals), rel=1e-14)
    assert system.snes.getFunctionNorm() == pytest.approx(system.residual_norm, rel=1e-14)


def test_a_steep_valley_is_solved():
    system = steep_valley()
    assert system.solve() > 0
    np.testing.assert_allclose(system.solution, [10, np.sinh(10)], rtol=1e-8)


def test_without_reuse_a_steep_valley_ends_soon_at_the_root_or_the_best_iterate(options):
    options("-snes_linesearch_ardn_reuse 0")
    system = steep_valley()
    reason = system.solve()
    assert system.snes.getIterationNumber() < 200
    assert system.residual_norm == pytest.approx(min(history(system).residuals), abs=1e-9)
    assert (reason > 0) == (system.solution[0] == pytest.approx(10))


@pytest.mark.parametrize("ending", [ARDN, f"{ARDN} -snes_convergence_test skip", PINL])
@pytest.mark.parametrize("steps", range(5, 18, 3))
def test_a_solve_never_ends_at_a_provisional_point(options, ending, steps):
    options(f"{ending} -snes_pinl_snapshots 2 -snes_pinl_components 1 -snes_max_it {steps}")
    system = systems.rootless()
    system.solve()
    best = min(step.residual for step in history(system) if step.stage in ("newton", "global"))
    assert system.residual_norm == pytest.approx(best, rel=1e-14)


@pytest.mark.parametrize("solver", [ARDN, ROBUST])
@pytest.mark.parametrize(("cells", "courant"), [(100, 50), (60, 10), (40, 30)])
def test_a_moving_front_is_no_stagnation(options, solver, cells, courant):
    steps = []
    for each in ("-snes_linesearch_type bt", f"{ARDN} {solver}"):
        options(each)
        system = systems.buckley_leverett(cells, courant)
        assert system.solve() > 0
        steps.append(system.snes.getIterationNumber())
    assert steps[1] <= 1.2 * steps[0]


@pytest.mark.parametrize("pc", ["", "-ksp_type gmres -pc_type bjacobi"])
def test_a_singular_jacobian_at_a_provisional_point_leads_back(options, pc):
    options(f"-snes_linesearch_ardn_reuse 0 -ksp_error_if_not_converged {pc}")
    system, singular = systems.parabola(1e3), []
    jacobian = system.jacobian

    def spoilt(x):
        singular.append(np.linalg.norm(system.function(x)) > 10)
        return jacobian(x) * (not singular[-1] or sum(singular) > 1)

    system.jacobian = spoilt
    assert system.solve() > 0
    assert any(singular)
    assert system.residual_norm < 1e-7
    assert (system.snes.getKSPFailures(), system.snes.getMaxKSPFailures()) == (0, 1)
    assert system.snes.getKSP().getErrorIfNotConverged()


@pytest.mark.skipif(PETSc.ScalarType is np.complex128, reason="needs real scalars")
@pytest.mark.parametrize("seed", range(6))
def test_with_bounds_the_weights_never_raise_the_norm(options, seed):
    options("-snes_type vinewtonrsls -snes_linesearch_ardn_escape 0 -ksp_type gmres -pc_type none")
    system = systems.coupled(seed)
    system.snes.setFromOptions()
    system.snes.setVariableBounds(system.vector(-16), system.vector(16))
    system.solve(configure=False)
    assert len(history(system)) > 3
    assert np.all(np.diff(history(system).residuals) <= 0)
