"""The type `ardn` under a program's bounds, checks, limits and objective."""

import hooks
import numpy as np
import pytest
import systems
from drop_in import NO_REUSE, ardn, assert_solved_by_ardn  # noqa: F401  (ardn is a fixture)
from petsc4py import PETSc
from systems import Reason, whole

import ardn_petsc

pytestmark = pytest.mark.any_ranks
real_only = pytest.mark.skipif(PETSc.ScalarType is np.complex128, reason="needs real scalars")


def bounded(options, solver):
    """The roots of the first three equations lie outside the bounds [-1, 30]."""
    options(f"-snes_type {solver} -ksp_type gmres -pc_type jacobi")
    roots = np.array([-5.0, -3.0, 40.0, 0.0, 1.0, 2.0])
    system = systems.scalar(
        lambda x: np.arctan(x - roots), lambda x: 1 / (1 + (x - roots) ** 2), [-1, 4, 30, 9, 7, 20]
    )
    system.snes.setType(solver)
    system.snes.setVariableBounds(system.vector(-1), system.vector(30))
    return system


@real_only
@pytest.mark.parametrize("solver", ["vinewtonrsls", "vinewtonssls"])
def test_bounds(options, solver):
    options("-snes_linesearch_ardn_rule simple1 -snes_linesearch_ardn_decay 0.9")
    system = bounded(options, solver)
    assert system.solve() > 0
    np.testing.assert_allclose(system.solution, [-1, -1, 30, 0, 1, 2], atol=1e-6)
    weights = whole(ardn_petsc.search_of(system.snes).weights)
    decayed = 0.9 ** (system.snes.getIterationNumber() - 1)
    np.testing.assert_allclose(weights[[0, 2]], decayed)
    assert weights[3:].max() > 1.1 * decayed
    if solver == "vinewtonrsls":
        assert np.min(system.points) >= -1
        assert np.max(system.points) <= 30


@real_only
@pytest.mark.parametrize("solver", ["vinewtonrsls", "vinewtonssls"])
def test_a_failed_search_within_bounds_leaves_the_iterate(options, solver):
    options(f"-snes_type {solver} -ksp_type gmres -pc_type jacobi")
    options("-snes_linesearch_ardn_paper false")
    system = systems.scalar(lambda x: abs(x) + 1, lambda x: -1, 3.0)  # J has the wrong sign
    system.snes.setVariableBounds(system.vector(-1e3), system.vector(1e3))
    assert system.solve() < 0
    assert system.solution == pytest.approx(3)


@real_only
def test_a_failed_search_within_bounds_is_no_success_beside_a_large_unknown(options):
    options("-snes_type vinewtonrsls -ksp_type gmres -pc_type jacobi -snes_max_it 500")
    options("-snes_linesearch_minlambda 1e-3 -snes_linesearch_ardn_paper false")
    system = systems.System(
        lambda x: np.array([x[0] - 1e9, x[1] ** 2 + 1e4]),
        lambda x: np.diag([1, 2 * x[1]]),
        [1e9, 70],
    )
    system.snes.setVariableBounds(system.vector(-1e10), system.vector(1e10))
    assert system.solve() in (Reason.DIVERGED_LINE_SEARCH, Reason.DIVERGED_LOCAL_MIN)
    assert system.solution[0] == pytest.approx(1e9)


def test_pre_check():
    system = systems.arctan()

    def limit(x, y):
        y.setArray(np.clip(y.array_r.real, -0.5, 0.5))
        return True

    system.snes.setLineSearchPreCheck(limit)
    system.solve()
    assert_solved_by_ardn(system)
    assert system.snes.getIterationNumber() >= 10


@pytest.mark.parametrize("search", ["bt", "ardn"])
def test_a_pre_check_may_leave_very_little_of_the_step(options, search):
    """The norm then falls by far less than Newton's whole step would promise."""
    options(f"-snes_linesearch_type {search} -snes_max_it 100")
    system = systems.scalar(np.tanh, lambda x: np.cosh(x) ** -2, 8.0)
    system.snes.setLineSearchPreCheck(lambda x, y: y.setArray(np.clip(y.array_r.real, -1, 1)) or 1)
    assert system.solve() > 0
    assert system.solution == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("changes", ["direction", "point"])
def test_post_check_changes_the_step_as_it_does_for_bt(options, changes):
    def check(x, y, w):
        (y if changes == "direction" else w).scale(0.9)
        return changes == "direction", changes == "point"

    options(NO_REUSE)
    results = []
    for name in ("ardn", "bt"):
        options(f"-snes_linesearch_type {name} -snes_max_it 1")
        system = systems.cubic()
        system.check = hooks.set_post_check(system.snes, check)
        system.solve()
        assert system.snes.getFunctionNorm() == pytest.approx(system.residual_norm)
        results.append(system.solution)
    np.testing.assert_allclose(*results, rtol=1e-12)


@pytest.mark.parametrize("solver", [systems.ARDN, systems.ROBUST])
@pytest.mark.parametrize("most", [0.1, 100.0])
def test_a_post_check_and_a_monitor_find_a_cut_step_in_y_as_with_bt(options, solver, most):
    """Before 3.21 that is the move itself, and since then the direction."""

    def damp(x, y, w):
        size = y.norm(PETSc.NormType.INFINITY)
        y.scale(min(1, most / size))
        return size > most, False

    results = []
    options("-snes_linesearch_ardn_paper false")
    for each in ("-snes_linesearch_type bt", f"-snes_linesearch_type ardn {solver}"):
        options(f"{each} -snes_linesearch_damping 0.5 -snes_max_it 1")
        system = systems.cubic()
        system.start += 1
        system.snes.setFromOptions()
        system.check = hooks.set_post_check(system.snes, damp)
        updates = []
        system.snes.setMonitor(lambda snes, *_, to=updates: to.append(snes.getSolutionUpdate()))
        system.solve(configure=False)
        results.append([system.solution, whole(updates[-1])])
    np.testing.assert_allclose(*results, rtol=1e-12)


def test_a_post_check_that_leaves_the_domain_is_stepped_back_from():
    system = systems.scalar(np.log, lambda x: 1 / x, 2.0)
    calls = []

    def check(x, y, w):
        calls.append(None)
        if len(calls) == 1:
            w.set(-1)
        return False, len(calls) == 1

    system.check = hooks.set_post_check(system.snes, check)
    system.solve()
    assert_solved_by_ardn(system)


@pytest.mark.parametrize("budget", [1, 2, 4, 7])
def test_max_funcs(options, budget):
    options(f"-snes_max_funcs {budget}")
    system = systems.arctan()
    assert system.solve() == Reason.DIVERGED_FUNCTION_COUNT
    assert len(system.points) == budget


@pytest.mark.parametrize("solver", [systems.ARDN, systems.ROBUST])
def test_max_funcs_may_run_out_within_a_linear_solve(options, solver):
    for budget in range(1, 12):
        options(f"{solver} -snes_mf_operator -ksp_type gmres -snes_max_funcs {budget}")
        assert systems.arctan().solve() == Reason.DIVERGED_FUNCTION_COUNT


def test_a_jacobian_of_zero_leaves_no_rows_to_scale_by(options):
    options("-ksp_type preonly -pc_type jacobi")
    system, factors = systems.scalar(lambda x: 10 * x, lambda x: 10, 1.0), iter([0])
    system.jacobian = lambda x: np.eye(4) * next(factors, 10)
    assert system.solve() > 0
    assert system.solution == pytest.approx(0, abs=1e-7)


def test_damping_and_minlambda_mean_what_they_do_for_bt(options):
    options("-snes_linesearch_damping 0.5 -snes_max_it 2")
    system = systems.cubic()
    system.solve()
    assert [s.step_length for s in ardn_petsc.search_of(system.snes).history] == [0.5, 0.5]
    options("-snes_linesearch_damping 1 -snes_linesearch_minlambda 0.3")
    system = systems.arctan()
    assert system.solve() == Reason.DIVERGED_LINE_SEARCH


@real_only
def test_an_objective_is_minimised(options):
    options("-snes_linesearch_ardn_paper false")
    system = systems.scalar(np.sin, np.cos, 1.4)
    values = []

    def objective(snes, x):
        return -np.cos(whole(x)).sum()

    system.snes.setObjective(objective)
    system.snes.setMonitor(lambda snes, k, _: values.append(objective(snes, snes.getSolution())))
    system.solve()
    assert_solved_by_ardn(system)
    assert np.all(np.diff(values) <= 0)
    assert values[-1] == pytest.approx(-4)


@pytest.mark.parametrize(("factor", "power"), [(1, 1), (1, 2), (0.5, 2)])
def test_an_objective_that_is_only_the_norm_changes_no_step(options, factor, power):
    options("-snes_linesearch_ardn_paper false")
    plain, given = systems.parabola(1000), systems.parabola(1000)
    given.snes.setObjective(
        lambda snes, x: factor * np.linalg.norm(given.function(whole(x))) ** power
    )
    for system in (plain, given):
        system.start = np.array([-3.0, 9.0])
        assert system.solve() > 0
    assert np.array(given.points) == pytest.approx(np.array(plain.points))


@real_only
def test_a_step_that_goes_up_the_objective_is_turned_round(options):
    options("-snes_linesearch_ardn_paper false")
    system = systems.scalar(lambda x: x**3 - x, lambda x: 3 * x * x - 1, 0.2)
    system.snes.setObjective(lambda snes, x: np.sum((whole(x) ** 2 - 1) ** 2) / 4)
    assert system.solve() > 0
    assert system.solution == pytest.approx(1)
