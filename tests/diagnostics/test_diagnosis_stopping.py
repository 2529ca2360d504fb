"""What the diagnosis says of solves that end too soon, too late, or at a doubtful root."""

import numpy as np
import pytest
import systems
from petsc4py import PETSc
from systems import ARDN, ROBUST, System, by_complex_step

import ardn_petsc

pytestmark = pytest.mark.any_ranks

ERROR_TEST = "-snes_ardn_error 1e-6"
NO_TOLERANCE = "-snes_rtol 0 -snes_atol 0 -snes_stol 0"


def system_of(function, start):
    return System(function, by_complex_step(function), start)


def causes(system):
    system.solve()
    return ardn_petsc.diagnose(system.snes).causes


def two_fields(weight, size=1.0):
    return system_of(
        lambda x: np.array([1e4 * (x[0] ** 2 - 360001.3), weight * ((x[1] / size) ** 2 - 4)]),
        [600, 10 * size],
    )


@pytest.mark.parametrize(("weight", "size"), [(1e-9, 1), (1e-12, 1), (1e-9, 1e-12), (1e-6, 1e-12)])
@pytest.mark.parametrize("tolerances", [NO_TOLERANCE, "-snes_rtol 1e-9", "-snes_rtol 1e-15"])
def test_a_hidden_field_gets_the_error_test_and_that_cures_it(options, weight, size, tolerances):
    options(tolerances)
    cause = causes(system := two_fields(weight, size))[0]
    assert cause.options == ERROR_TEST
    assert "snes_atol" not in cause.advice
    options(cause.options)
    assert system.solve() > 0
    assert system.solution[1] == pytest.approx(2 * size, rel=2e-6, abs=0)


def test_a_search_that_units_defeat_is_advised_a_stronger_solver_too(options):
    def valley():
        return system_of(lambda x: np.array([1e12 * (x[1] - x[0] ** 2), x[0] - 1]), [-30, 900])

    options("-snes_divergence_tolerance 1e30")
    cause = causes(valley())[0]
    assert (cause.name, cause.options) == ("scaling", f"{ROBUST} {ERROR_TEST}")
    options(cause.options)
    system = valley()
    assert system.solve() > 0
    np.testing.assert_allclose(system.solution, 1, rtol=2e-6)


@pytest.mark.parametrize("solver", ["", ARDN, ROBUST])
@pytest.mark.parametrize("root", [0.5, 0.2, 1e-3, 3])
def test_a_solve_that_took_no_step_is_found_out(options, solver, root):
    options(f"{solver} -snes_atol 1e-10")
    (cause,) = causes(system_of(lambda x: 1e-12 * (x - root), [1.0]))
    assert (cause.name, cause.options) == ("false-convergence", ERROR_TEST)


def dimer():
    return system_of(lambda x: np.array([x[0] ** 2 - x[1], x[1] - x[0] ** 2]), [6, 0])


def test_a_root_that_is_not_isolated_and_its_cure(options):
    options(ROBUST)
    (cause,) = causes(system := dimer())
    assert cause.name == "not-isolated"
    options(cause.options)
    system = dimer()
    assert not causes(system)
    np.testing.assert_allclose(system.solution, [2, 4], rtol=1e-6)


@pytest.mark.parametrize("is_declared", [False, True])
def test_a_declared_null_space_is_no_news(options, is_declared):
    options("-ksp_type cg -pc_type none -ksp_rtol 1e-12")
    difference = np.diff(np.eye(12), axis=0)
    system = system_of(lambda x: difference.T @ np.sinh(difference @ x - 0.3), np.zeros(12))
    if is_declared:
        system.matrix.setNullSpace(PETSc.NullSpace().create(constant=True))
    assert [cause.name for cause in causes(system)] == ["not-isolated"] * (not is_declared)


def trapping():
    """A concentration with the value 1 at its inlet. The first step leads to its root at -98."""
    return System(
        lambda c: np.append(c[0] - 1, (c[1:] + 98) * (c[1:] - 0.5)),
        lambda c: np.diag(np.append(1, np.where(c[1:] == 0, -0.5, 2 * c[1:] + 97.5))),
        np.zeros(12),
    )


@pytest.mark.parametrize("solver", ["-snes_linesearch_type basic", ARDN])
def test_a_field_that_starts_at_zero_and_goes_far_below_it(options, solver):
    options(solver)
    found = causes(system := trapping())
    assert system.solution.min() == pytest.approx(-98)
    (cause,) = found
    assert cause.name == "sign-change"
    assert "down to -98" in cause.evidence
    assert ("-snes_linesearch_type ardn" in cause.options) == (solver != ARDN)


def test_a_field_that_is_simply_negative_is_not_blamed(options):
    options(ARDN)
    assert not causes(system_of(lambda x: x + np.linspace(-1e-9, 5, 12), np.zeros(12)))


@pytest.mark.parametrize("function", [np.arctan, lambda x: np.log(x)])
def test_a_program_without_a_search_is_advised_ours(options, function):
    options("-snes_linesearch_type basic -snes_max_it 8")
    cause = causes(system_of(function, [10.0] * 3))[0]
    assert cause.options == "-snes_linesearch_type ardn"
    options(f"{cause.options} -snes_max_it 50")
    assert system_of(function, [10.0] * 3).solve() > 0


@pytest.mark.parametrize("solver", ["", ARDN, ROBUST])
def test_after_a_time_loop_has_moved_on(options, solver):
    options(solver)
    old = np.full(3, 2.0)
    system = system_of(lambda x: x - old + 0.1 * x**3, old)
    assert not causes(system)
    old[:] = system.solution
    (cause,) = ardn_petsc.diagnose(system.snes).causes
    assert cause.name == "residual-changed"
    assert "F has changed since the solve" in cause.evidence


def test_a_notebook_shows_the_report():
    (system := systems.rootless()).solve()
    report = ardn_petsc.diagnose(system.snes)
    assert repr(report) == str(report)
    assert repr(report).startswith("ARDN diagnosis: DIVERGED")
