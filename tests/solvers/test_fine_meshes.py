"""What keeps a solve's cost in hand as its mesh grows, and what we say of a failing KSP."""

import numpy as np
import pytest
import systems
from petsc4py import PETSc
from systems import ARDN, ROBUST, Reason, System, by_complex_step, only, stages

import ardn_petsc
from ardn_petsc.engine import progress
from benchmarks.compare.cases import Case, square_grid
from benchmarks.families import pdes

NOTICE = "ARDN: the linear solver"


def residuals(system):
    search = ardn_petsc.search_of(system.snes)
    return [step.residual for step in search.history if step.stage == "newton"]


class Onlooker(ardn_petsc.Stage):
    """It cuts in at the first trouble, evaluates far and wide, and then finds it cannot help."""

    def takes_over(self):
        return True

    def step(self):
        self.solve.linearise()
        self.solve.y.set(-0.3)
        self.solve.trial(self.solve.y)
        self.solve.solve_linear(self.solve.f, self.solve.y)
        raise ardn_petsc.NotApplicable("it has only looked")


@pytest.mark.any_ranks
@pytest.mark.parametrize("other", ["descent", f"{__name__}.Onlooker"])
def test_looking_at_another_stage_changes_nothing_for_the_one_at_a_front(options, other):
    options(f"{ARDN} -snes_max_it 300")
    alone = systems.buckley_leverett(60, 30.0)
    assert alone.solve() > 0
    options(only(f"newton,{other},ptc"))
    system = systems.buckley_leverett(60, 30.0)
    assert system.solve() > 0
    assert len(residuals(alone)) > 24
    np.testing.assert_allclose(residuals(system), residuals(alone), rtol=1e-6, atol=1e-10)


@pytest.mark.any_ranks
def test_asking_whether_descent_applies_costs_no_jacobian(options):
    def jacobians(solver):
        options(f"{solver} -snes_max_it 6")
        system, calls = systems.buckley_leverett(30, 15.0), []
        jacobian = system.jacobian
        system.jacobian = lambda x: calls.append(1) or jacobian(x)
        system.solve()
        return len(calls)

    assert jacobians(ARDN) == jacobians(ROBUST) == 6


def wall():
    """Far below an exponential wall, with a load so great that steps take little off the norm."""
    n = 40
    second = 100 * (2 * np.eye(n) - np.eye(n, k=1) - 0.9 * np.eye(n, k=-1))
    load = 1e12 * np.exp(-40 * (np.linspace(0, 1, n) - 0.4) ** 2)

    def function(u):
        return second @ u + np.sinh(u) - load

    return System(function, lambda u: second + np.diag(np.cosh(u)), np.full(n, -5.0))


@pytest.mark.any_ranks
@pytest.mark.parametrize(("make", "waits"), [(wall, True), (systems.parabola, False)])
def test_on_a_fine_mesh_newton_gets_longer_at_a_front_and_not_at_a_bend(
    options, monkeypatch, make, waits
):
    def first_turn():
        system = make()
        system.solve()
        return [*stages(system.snes), "ptc"].index("ptc")

    options(f"{only('newton,ptc')} -snes_robust_patience 3 -snes_linesearch_ardn_reuse 0")
    options("-snes_linesearch_ardn_escape 0")
    coarse = first_turn()
    monkeypatch.setattr(progress, "_COARSE", 0.1)
    assert coarse < 10
    assert (first_turn() > 2 * coarse) == waits


class Idle(ardn_petsc.Stage):
    """It gains nothing. Its steps each cost so many `evaluations`."""

    evaluations = 1

    def step(self):
        self.solve.linearise()
        self.solve.y.set(0)
        for _ in range(self.evaluations):
            trial = self.solve.trial(self.solve.y)
        self.solve.accept(trial)
        return False


class Dear(Idle):
    evaluations = 100


@pytest.mark.any_ranks
def test_a_stage_whose_steps_are_dear_gets_fewer(options):
    options(f"{only(f'{__name__}.Idle,{__name__}.Dear,homotopy')}")
    system = systems.arctan()
    assert system.solve() > 0
    assert stages(system.snes).count("Idle") == 12
    assert stages(system.snes).count("Dear") == 1


@pytest.mark.any_ranks
def test_descent_keeps_its_turn_while_the_energy_falls_and_the_norm_does_not(options):
    def gradient(x):
        gap = x[1] - x[0] ** 2
        return np.array([x[0] - 1 - 2e4 * x[0] * gap, 1e4 * gap])

    options(f"{ROBUST} -snes_robust_patience 2")
    system = System(gradient, by_complex_step(gradient), [-1.2, 1.44])
    assert system.solve() > 0
    np.testing.assert_allclose(system.solution, 1, rtol=1e-5)
    steps = "".join(stage[0] for stage in stages(system.snes))
    assert len(steps.strip("n")) > 24
    assert set(steps.strip("n")) <= {"d", "n"}
    assert steps.strip("n").startswith("d" * 24)


@pytest.mark.once
def test_lm_solves_on_a_finer_grid_and_steps_aside_where_it_cannot(said):
    def install(snes):
        return pdes.bratu(6).install(snes, square_grid(81))

    case = Case("bratu", install, rtol=1e-8, inexact="-pc_type gamg")
    assert case.run(only("lm"), 25, exact=False).solved
    assert "Skipping" not in said()
    result = case.run(f"{only('lm,newton')} -snes_robust_lm_pc_type jacobi", 25, exact=False)
    assert result.solved
    assert said().count("Skipping lm: its own linear solver does not converge") == 1


@pytest.mark.any_ranks
@pytest.mark.parametrize("solver", [ARDN, ROBUST])
def test_a_failing_linear_solver_is_named_once(options, said, solver):
    options(f"{solver} -ksp_type gmres -pc_type none -ksp_max_it 1 -snes_max_linear_solve_fail 99")
    system = systems.coupled()
    for _ in range(2):
        system.solve()
    output = said()
    assert output.count(NOTICE) == 1
    assert "gmres with none, has failed" in output
    assert "(DIVERGED_ITS). Try a larger -ksp_max_it" in output


@pytest.mark.any_ranks
@pytest.mark.parametrize("solver", [ARDN, ROBUST])
def test_nothing_is_said_of_a_linear_solver_that_works(options, said, solver):
    options(f"{solver} -ksp_type gmres -pc_type none")
    assert systems.coupled().solve() > 0
    assert NOTICE not in said()


@pytest.mark.once
@pytest.mark.parametrize("has_modes", [False, True])
def test_gamg_on_a_system_is_told_to_be_given_its_near_null_space(options, said, has_modes):
    from ardn_petsc.app_support.problems.cavity import Cavity

    options(f"{ARDN} -pc_type gamg -ksp_max_it 1 -ksp_rtol 1e-14")
    snes = PETSc.SNES().create()
    systems.SOLVERS.append(snes)
    x = Cavity(10, 100, 1).install(snes, square_grid(17, 4))
    snes.setFromOptions()
    snes.setUp()
    if has_modes:
        snes.getJacobian()[1].setNearNullSpace(PETSc.NullSpace().create(constant=True))
    snes.solve(None, x)
    assert snes.getConvergedReason() == Reason.DIVERGED_LINEAR_SOLVE
    output = said()
    assert "gmres with gamg, has ended the solve" in output
    assert ("MatSetNearNullSpace" in output) != has_modes
