import launch
import numpy as np
import pytest
import systems
from launch import figure
from petsc4py import PETSc
from systems import Reason

import ardn_petsc
from benchmarks.compare.cases import SETS, Case, run_case, square_grid
from benchmarks.families import minpack, pdes

ROBUST = "-snes_type python -snes_python_type ardn_petsc.RobustNewton"


def stages(snes):
    return [step.stage for step in snes.getPythonContext().history]


def ignition(points=17):
    """Newton's method cannot get past the cold branch's fold."""
    snes = PETSc.SNES().create()
    da = square_grid(points)
    return snes, pdes.combustion(5, 12).install(snes, da)


def solve_pde(snes, x):
    snes.setFromOptions()
    snes.solve(None, x)
    solution = snes.getSolution()
    residual = solution.duplicate()
    snes.computeFunction(solution, residual)
    return snes.getConvergedReason(), residual.norm()


@pytest.mark.any_ranks
class TestOnAnyRanks:
    @pytest.fixture(autouse=True)
    def robust(self, options):
        options(f"{ROBUST} -snes_max_it 300")

    def test_it_is_the_line_search_alone_where_that_suffices(self, options):
        options("-snes_ardn_error off")
        robust = systems.coupled()
        robust.solve()
        options("-snes_type newtonls -snes_linesearch_type ardn")
        alone = systems.coupled()
        alone.solve()
        np.testing.assert_allclose(robust.points, alone.points, rtol=1e-6, atol=1e-9)
        for count in ("getIterationNumber", "getLinearSolveIterations", "getConvergedReason"):
            assert getattr(robust.snes, count)() == getattr(alone.snes, count)() > 0

    @pytest.mark.parametrize(
        "solver",
        [
            "",
            "-pc_type mg -pc_mg_levels 2",
            "-pc_type mg -pc_mg_levels 2 -pc_mg_galerkin both",
            "-pc_type mg -pc_mg_levels 2 -snes_mf_operator",
            "-snes_mf_operator",
            "-snes_mf -snes_max_funcs 100000",
            "-snes_fd_color",
            "-snes_lag_jacobian 3",
            "-snes_ksp_ew",
            "-snes_grid_sequence 1",
            "-snes_linesearch_type bt",
            "-dm_mat_type baij",
        ],
    )
    def test_continuation_with_the_users_solver(self, options, solver):
        options(f"{solver} -snes_robust_stages newton,ptc -snes_linesearch_ardn_escape 0")
        snes, x = ignition()
        reason, residual = solve_pde(snes, x)
        assert reason > 0
        assert residual < 1e-7
        assert snes.getSolution().max()[1] > 0.9
        assert stages(snes)[-1] == "newton"
        assert "ptc" in stages(snes) or "grid_sequence" in solver

    def test_continuation_does_not_mind_the_sign_or_scale_of_an_equation(self, options):
        options("-snes_robust_stages ptc -snes_max_it 4 -snes_divergence_tolerance 1e30")
        plain, factors = systems.arctan(), np.array([1, -1, 1e3, -1e-3, 5, -5])
        scaled = systems.scalar(
            lambda x: factors * np.arctan(x), lambda x: factors / (1 + x * x), plain.start
        )
        plain.solve()
        scaled.solve()
        np.testing.assert_allclose(scaled.points[:4], plain.points[:4], rtol=1e-9)

    def test_the_users_matrix_is_left_as_it_was_computed(self, options):
        options("-snes_robust_stages ptc -snes_max_it 1")
        system = systems.cubic()
        system.solve()
        expected = np.diag(system.jacobian(system.start))
        np.testing.assert_array_equal(systems.whole(system.matrix.getDiagonal()), expected)

    def test_levenberg_marquardt_starts_from_a_singular_jacobian(self, options):
        options("-snes_robust_stages newton,lm")
        system = systems.System(
            lambda x: np.array([x[0] + x[1] - 3, x[0] * x[1] ** 2 - 4]),
            lambda x: np.array([[1, 1], [x[1] ** 2, 2 * x[0] * x[1]]]),
            [0, 0],
        )
        assert system.solve() > 0
        assert system.residual_norm < 1e-7
        assert stages(system.snes)[0] == "lm"

    def test_levenberg_marquardt_by_conjugate_gradients(self, options):
        options("-snes_robust_stages lm -snes_robust_lm_ksp_max_it 400")
        snes = PETSc.SNES().create()
        reason, residual = solve_pde(snes, pdes.bratu(3).install(snes, square_grid(33)))
        assert reason > 0
        assert residual < 1e-8
        assert snes.getPythonContext().history[0].krylov_steps > 1

    @pytest.mark.parametrize("stage", ["ptc", "lm"])
    def test_ranks_that_own_no_rows(self, options, stage):
        options(f"-snes_robust_stages {stage}")
        system = systems.arctan(local_size=6 * (PETSc.COMM_WORLD.rank == 0))
        assert system.solve() > 0
        assert system.residual_norm < 1e-7

    def test_a_stage_that_cannot_apply_is_skipped(self, options):
        options("-snes_mf -ksp_type gmres -pc_type none")
        system = systems.rootless()
        assert system.solve() < 0
        assert "assembled Jacobian" in system.snes.getPythonContext().skipped["lm"]

    @pytest.mark.parametrize(
        ("limit", "reason"),
        [
            ("-snes_max_it 3000", Reason.DIVERGED_LOCAL_MIN),
            ("-snes_max_it 23", Reason.DIVERGED_MAX_IT),
            ("-snes_max_funcs 90", Reason.DIVERGED_FUNCTION_COUNT),
        ],
    )
    def test_failure_leaves_the_best_iterate_and_a_true_reason(self, options, limit, reason):
        options(f"{limit} -snes_stol 1e-3")
        system, seen = systems.rootless(), []
        system.snes.setMonitor(lambda snes, k, norm: seen.append((k, norm)))
        assert system.solve() == reason
        steps, norms = zip(*seen, strict=True)
        assert steps == tuple(range(system.snes.getIterationNumber() + 1))
        assert steps[-1] <= system.snes.max_it
        assert len(system.points) <= system.snes.max_funcs + 1
        assert system.residual_norm == pytest.approx(min(norms), rel=1e-14)
        assert system.snes.getFunctionNorm() == pytest.approx(min(norms), rel=1e-14)

    def test_the_users_convergence_test_decides(self):
        snes, x = ignition()
        snes.setConvergenceTest(lambda snes, k, norms: Reason.CONVERGED_ITS if k == 8 else 0)
        assert solve_pde(snes, x)[0] == Reason.CONVERGED_ITS
        assert snes.getIterationNumber() == len(stages(snes)) == 8

    def test_a_right_hand_side_and_keywords(self):
        system = systems.arctan()
        PETSc.Options().delValue("snes_python_type")
        system.snes.setType("python")
        system.snes.setPythonContext(ardn_petsc.RobustNewton(stages=["lm"]))
        assert system.solve(system.vector(0.5)) > 0
        np.testing.assert_allclose(system.solution, np.tan(0.5), rtol=1e-6)
        assert stages(system.snes)[0] == "lm"

    @pytest.mark.parametrize("stage", ["newton", "ptc", "lm"])
    def test_an_exception_on_one_rank_is_raised_on_all(self, options, stage):
        options(f"-snes_robust_stages {stage}")
        system = systems.arctan()

        def function(x):
            if len(system.points) == 3 and PETSc.COMM_WORLD.rank == 0:
                raise ZeroDivisionError
            return np.arctan(x)

        system.function = function
        with pytest.raises((ZeroDivisionError, RuntimeError)):
            system.solve()
        assert len(system.points) == 3


@pytest.mark.once
class TestTargets:
    def test_robust_newton_solves_nearly_all_of_minpack(self):
        # One case has no root, and on two rounding decides whether a run finds one in time.
        assert sum(run_case(case, ROBUST, 300).solved for case in SETS["minpack"]()) >= 52

    @pytest.mark.parametrize("n", range(2, 17))
    def test_the_chain(self, n):
        assert run_case(Case("chain", minpack.chain(n).install), ROBUST, 200).solved


@pytest.mark.once
def test_in_an_unmodified_c_program(tmp_path):
    program = launch.compile_c(launch.ROOT / "tests/programs/ignition.c", tmp_path)
    command = [program, "-snes_converged_reason", "-snes_max_it", "300"]
    assert "DIVERGED" in launch.run(command, ranks=2, cwd=tmp_path)
    output = launch.run([*command, "-python", *ROBUST.split(), "-snes_view"], ranks=2, cwd=tmp_path)
    assert "CONVERGED_FNORM" in output
    assert "steps of the latest solve: newton" in output
    assert figure(output, "residual") < 1e-8
    assert figure(output, "Krylov") > 0
