"""Further solves with a step's Jacobian: where they are made, and that the counts stay right."""

import numpy as np
import pytest
import systems
from petsc4py import PETSc
from systems import ARDN, ROBUST

import ardn_petsc
from ardn_petsc._capi.library import Int, get
from ardn_petsc.app_support.problems.convdiff import ConvectionDiffusion
from ardn_petsc.engine.workspace import Workspace

pytestmark = pytest.mark.any_ranks
REUSE = "-snes_linesearch_ardn_reuse"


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


@pytest.mark.parametrize(("c", "reuse"), [(20, REUSE), (60, ""), (100, "")])
def test_it_saves_jacobians(options, c, reuse):
    options(f"-ksp_type preonly -pc_type redundant {reuse}")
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
        ("-pc_type jacobi", True),
        ("-pc_type jacobi -ksp_rtol 1e-2", False),
        ("-pc_type jacobi -snes_ksp_ew -snes_rtol 1e-2", False),
        ("-pc_type redundant -snes_mf_operator", False),
        ("-pc_type redundant -snes_lag_jacobian 2", False),
        ("-pc_type redundant -snes_linesearch_damping 0.9", False),
        ("-pc_type redundant -snes_linesearch_ardn_paper", False),
        ("-pc_type redundant -snes_linesearch_ardn_reuse false", False),
        ("-pc_type jacobi -ksp_rtol 1e-2 -snes_linesearch_ardn_reuse", True),
        ("-pc_type redundant -snes_mf_operator -snes_linesearch_ardn_reuse", True),
    ],
)
def test_where_a_full_step_is_corrected_after_trouble(options, solver, is_on):
    options(solver)
    steps = history(convection(40))
    assert any(step.reductions for step in steps)
    assert any(step.extra_solves and not step.reductions for step in steps) == is_on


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
    options("-snes_ksp_ew_alpha 1.1 -snes_ksp_ew_rtol0 0.1")
    tolerances = []
    snes = convection(2, lambda ksp, k, norm: k or tolerances.append(ksp.rtol))
    first = history(snes)[0]
    assert first.extra_solves > 0
    assert set(tolerances[: 1 + first.extra_solves]) == {0.1}
    expected = (first.residual / first.previous_residual) ** 1.1
    assert tolerances[1 + first.extra_solves] == pytest.approx(expected)


@pytest.mark.parametrize("budget", range(2, 9))
def test_max_funcs_holds(options, budget):
    options(f"-snes_max_funcs {budget} -snes_rtol 1e-15 {REUSE}")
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


@pytest.mark.parametrize("solver", [systems.ARDN, systems.ROBUST])
def test_no_correction_makes_the_ksps_next_guess_look_like_divergence(options, solver):
    options("-ksp_type gmres -pc_type jacobi -ksp_initial_guess_nonzero")
    for each in ("-snes_linesearch_type bt", f"-snes_linesearch_type ardn {solver}"):
        options(each)
        system = systems.cubic()
        system.start += 0.6
        assert system.solve() > 0
        assert system.snes.getKSPFailures() == 0


def test_its_vectors_are_made_once(options):
    options(REUSE)
    system = systems.cubic()
    system.solve()
    vectors = Workspace.if_any(system.snes)._kept
    made = dict(vectors)
    system.solve()
    assert vectors == made
    assert "correction 1" in made


def test_a_correction_is_solved_only_as_well_as_it_needs(options):
    options(f"-pc_type asm {REUSE}")
    tolerances = []
    snes = convection(10, lambda ksp, k, norm: k or tolerances.append(ksp.rtol))
    assert tolerances.count(1e-5) >= snes.getIterationNumber()
    assert 1e-3 < max(tolerances) <= 0.1
    assert snes.getKSP().rtol == 1e-5


def test_when_asked_for_it_corrects_every_step(options):
    options(f"{REUSE} -ksp_type preonly -pc_type redundant -snes_rtol 1e-13")
    system = systems.scalar(np.expm1, np.exp, 4.0)
    assert system.solve() > 0
    steps = history(system.snes)
    assert len(steps) > 2
    assert all(step.extra_solves for step in steps if step.residual > 1e-9)


def just_across_zero():
    """Newton's step leaves the last unknown just above zero, and its root is just below."""
    root = np.array([1.0, -1.0, 1.0, -1e-4])

    def function(x):
        return x - root + 0.1 * np.mean((x - root) ** 2)

    return systems.System(function, systems.by_complex_step(function), root + 0.3), root


def test_only_newtons_own_step_takes_an_unknown_across_zero(options):
    options(f"{REUSE} -snes_max_it 1")
    system, root = just_across_zero()
    system.solve()
    assert extra_solves(system.snes) > 0
    assert min(point[-1] for point in system.points) > 0
    options("-snes_max_it 50")
    assert system.solve() > 0
    assert system.solution == pytest.approx(root, abs=1e-7)


def test_corrections_may_take_a_field_of_both_signs_across_zero(options):
    options(REUSE)
    system, root = just_across_zero()
    is_first = np.arange(4)[system.rows] == 0
    ardn_petsc.set_places(system.snes, {"density": is_first, "velocity": ~is_first})
    assert system.solve() > 0
    assert system.solution == pytest.approx(root, abs=1e-7)
    assert system.snes.getIterationNumber() == 1


@pytest.mark.parametrize(
    ("rates", "start"),
    [
        ([0.28675, 0.36609, 0.22005], [-1.004, -2.209, -2.319]),
        ([0.31857, 0.25083, 0.35228], [0.461, -2.279, -2.573]),
    ],
)
def test_mixing_does_not_leap_past_a_fold(options, rates, start):
    """x = c exp(x) has a root on either side of 1."""
    options(REUSE)
    system = systems.scalar(lambda x: x - rates * np.exp(x), lambda x: 1 - rates * np.exp(x), start)
    assert system.solve() > 0
    assert system.solution.max() < 1
