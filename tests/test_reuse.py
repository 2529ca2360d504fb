"""Further solves with a step's Jacobian: where they are made, and that the counts stay right."""

import numpy as np
import pytest
import systems
from petsc4py import PETSc
from systems import ARDN, ROBUST

import ardn_petsc
from ardn_petsc._capi.library import Int, get
from ardn_petsc.problems.convdiff import ConvectionDiffusion

pytestmark = pytest.mark.any_ranks


@pytest.fixture(autouse=True)
def ardn(options):
    options(f"{ARDN} -snes_max_it 100")


def history(snes):
    return ardn_petsc.search_of(snes).history


def extra_solves(snes):
    return sum(step.extra_solves for step in history(snes))


def convection(c, monitor=None):
    snes = PETSc.SNES().create()
    da = PETSc.DMDA().create(sizes=(33, 33), stencil_type="star", stencil_width=1)
    x = ConvectionDiffusion(c).install(snes, da)
    snes.setFromOptions()
    if monitor is not None:
        snes.getKSP().setMonitor(monitor)
    snes.solve(None, x)
    assert snes.getConvergedReason() > 0
    assert ConvectionDiffusion(c).max_error(da, x) < 0.03
    return snes


@pytest.mark.parametrize("c", [20, 60, 100])
def test_it_saves_jacobians(options, c):
    options("-ksp_type preonly -pc_type redundant")
    ours = convection(c).getIterationNumber()
    options("-snes_linesearch_type bt")
    assert ours <= 0.7 * convection(c).getIterationNumber()


def test_a_cut_step_is_bent_along_the_path():
    system = systems.parabola()
    assert system.solve() > 0
    np.testing.assert_allclose(system.solution, 1)
    assert system.snes.getIterationNumber() <= 2


@pytest.mark.parametrize(
    ("solver", "is_on"),
    [
        ("-ksp_type preonly -pc_type redundant", True),
        ("-pc_type redundant", True),
        ("-pc_type mg -pc_mg_levels 2", True),
        ("-pc_type gamg", True),
        ("-pc_type jacobi", False),
        ("-pc_type redundant -snes_mf_operator", False),
        ("-pc_type redundant -snes_lag_jacobian 2", False),
        ("-pc_type redundant -snes_linesearch_damping 0.9", False),
        ("-pc_type redundant -snes_linesearch_ardn_paper", False),
        ("-pc_type redundant -snes_linesearch_ardn_reuse false", False),
        ("-pc_type jacobi -snes_linesearch_ardn_reuse", True),
        ("-pc_type redundant -snes_mf_operator -snes_linesearch_ardn_reuse", True),
    ],
)
def test_where_it_is_on(options, solver, is_on):
    options(solver)
    assert (extra_solves(convection(10)) > 0) == is_on


@pytest.mark.parametrize("solver", [ARDN, ROBUST])
def test_the_counts_of_linear_iterations_agree(options, solver):
    options(f"{solver} -pc_type asm -snes_linesearch_ardn_reuse")
    iterations = []
    snes = convection(30, lambda ksp, k, norm: iterations.append(k))
    assert iterations.count(0) == snes.getIterationNumber() + extra_solves(snes)
    assert extra_solves(snes) > 0
    total = sum(step.krylov_steps for step in history(snes))
    assert total == snes.getLinearSolveIterations() == len(iterations) - iterations.count(0)
    assert total == get("KSPGetTotalIterations", snes.getKSP(), Int)


def test_eisenstat_walker_sees_the_newton_equations_only(options):
    options("-pc_type asm -snes_linesearch_ardn_reuse -snes_ksp_ew -snes_ksp_ew_threshold 0.9")
    options("-snes_ksp_ew_alpha 1.1")
    tolerances = []
    snes = convection(10, lambda ksp, k, norm: k or tolerances.append(ksp.rtol))
    first = history(snes)[0]
    assert first.extra_solves > 0
    assert set(tolerances[: 1 + first.extra_solves]) == {0.3}
    expected = (first.residual / first.previous_residual) ** 1.1
    assert tolerances[1 + first.extra_solves] == pytest.approx(expected)


@pytest.mark.parametrize(("given", "expected"), [("", {1e-5, 1e-2}), ("-ksp_rtol 1e-5", {1e-5})])
def test_multigrid_is_loosened_unless_the_user_has_set_a_tolerance(options, given, expected):
    options(f"-pc_type mg -pc_mg_levels 2 -mg_levels_pc_type asm {given}")
    tolerances = set()
    snes = convection(70, lambda ksp, k, norm: tolerances.add(ksp.rtol))
    assert tolerances == expected
    assert snes.getKSP().rtol == 1e-5


@pytest.mark.parametrize("budget", range(2, 9))
def test_max_funcs_holds(options, budget):
    options(f"-snes_max_funcs {budget} -snes_rtol 1e-15")
    system = systems.cubic()
    system.solve()
    assert len(system.points) <= budget
    assert system.snes.getFunctionNorm() == pytest.approx(system.residual_norm)


def test_a_pre_check_turns_it_off_and_else_sees_every_point(options):
    def limited():
        system = systems.scalar(lambda x: x + x**3 - 3, lambda x: 1 + 3 * x * x, 1.5)
        system.snes.setLineSearchPreCheck(
            lambda x, y: y.setArray(np.clip(y.array_r.real, -0.25, 0.25)) or True
        )
        system.solve()
        return system

    assert extra_solves(limited().snes) == 0
    options("-snes_linesearch_ardn_reuse -snes_max_it 1")
    system = limited()
    assert extra_solves(system.snes) > 0
    assert np.min(system.points) == 1.25


def test_its_vectors_are_made_once():
    system = systems.cubic()
    system.solve()
    work = ardn_petsc.search_of(system.snes)._work
    made = dict(work._on_demand)
    system.solve()
    assert work._on_demand == made
    assert 2 <= len(made) <= 11
