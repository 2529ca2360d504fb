"""How RobustNewton shares the steps, what it does at a singular start, and when it stops."""

import numpy as np
import pytest
import systems
from petsc4py import PETSc
from systems import ARDN, ROBUST, Reason, only, stages

from ardn_petsc.engine.rounding import is_rounding
from ardn_petsc.engine.solve import Solve
from ardn_petsc.engine.workspace import Workspace
from ardn_petsc.solvers.robust.stages.perturbation import offsets

pytestmark = pytest.mark.any_ranks


def porous(n=12, **how):
    """(u^2)'' = 0 with u = 1 at both ends, from zero, where all of J's inner rows are."""
    second = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    second[[0, -1]], ends = 0, np.zeros(n)
    ends[[0, -1]] = 1
    return systems.System(
        lambda u: second @ u**2 + ends * (u - 1),
        lambda u: second * 2 * u + np.diag(ends),
        np.zeros(n),
        **how,
    )


def three_fields(n=41, wall=30.0):
    """-u'' = p - m with p = exp(-u) and m = exp(u) as unknowns: the norm must rise a long way."""
    second = (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)) * (n - 1) ** 2
    inner, one, data = np.ones(n), np.eye(n), np.zeros(n)
    inner[[0, -1]], second[[0, -1]], data[0] = 0, one[[0, -1]], wall

    def residual(x):
        u, p, m = x.reshape(3, n)
        return np.concatenate([second @ u - inner * (p - m) - data, p - np.exp(-u), m - np.exp(u)])

    def jacobian(x):
        u, source = x[:n], np.diag(inner)
        return np.block(
            [
                [second, -source, source],
                [np.diag(np.exp(-u)), one, 0 * one],
                [-np.diag(np.exp(u)), 0 * one, one],
            ]
        )

    return systems.System(residual, jacobian, np.zeros(3 * n))


@pytest.mark.parametrize("reuse", [0, 1])
def test_a_slow_newton_run_is_not_thrown_away(options, reuse):
    options(f"{ARDN} -snes_linesearch_ardn_reuse {reuse} -snes_max_it 300")
    alone = systems.parabola()
    assert alone.solve() > 0
    options(ROBUST)
    system = systems.parabola()
    assert system.solve() > 0
    assert system.snes.getIterationNumber() <= 1.5 * alone.snes.getIterationNumber()


def test_a_suspended_method_goes_on_where_it_was(options):
    options("-snes_linesearch_type basic -snes_linesearch_damping 1e-4 -snes_max_it 40")
    options(f"{only('newton')} -snes_robust_patience 2")
    alone = systems.scalar(lambda x: x * x + 1, lambda x: 2 * x, 50.0)
    alone.solve()
    options(f"{only('newton,ptc')} -snes_robust_shift 1e30")
    system = systems.scalar(lambda x: x * x + 1, lambda x: 2 * x, 50.0)
    system.solve()
    history = system.snes.getPythonContext().history
    ours = [
        step.residual for step in history if step.stage == "newton" and step.step_length == 1e-4
    ]
    assert stages(system.snes)[:10] == ["newton"] * 9 + ["ptc"]
    assert len(ours) > 10
    assert ours == alone.snes.getPythonContext().history.residuals[1 : len(ours) + 1]


def test_no_round_repeats_an_earlier_one(options):
    options(f"{ROBUST} -snes_robust_patience 3")
    system = systems.rootless()
    assert system.solve() < 0
    history = system.snes.getPythonContext().history
    steps = [(s.stage, s.previous_residual, s.residual) for s in history if s.residual > 2.001]
    fallbacks = [step for step in steps if step[0] not in ("newton", "limited")]
    assert len(fallbacks) > 20
    assert len(set(fallbacks)) == len(fallbacks)


def test_an_unconverged_krylov_solve_does_not_end_newtons_turn(options):
    options(f"{ROBUST} -ksp_type gmres -pc_type none -ksp_max_it 2")
    system = systems.cubic()
    assert system.solve() > 0
    assert system.residual_norm < 1e-7
    assert set(stages(system.snes)) == {"newton"}
    assert system.snes.getKSPFailures() > 1


def test_our_search_runs_whatever_the_snes_has(options):
    options(f"{ROBUST} -snes_linesearch_type basic -snes_linesearch_ardn_contraction 0.25")
    options("-snes_robust_stages newton,ardn")
    system = systems.arctan()
    assert system.solve() > 0
    assert stages(system.snes)[-1] == "ardn"
    first = next(s for s in system.snes.getPythonContext().history if s.stage == "ardn")
    assert 0 < first.reductions < 3


def test_a_norm_that_must_rise_a_long_way(options):
    options(f"{ROBUST} -snes_rtol 0 -snes_atol 0 -snes_stol 1e-12")
    system = three_fields()
    assert system.solve() > 0
    u, p, m = system.solution.reshape(3, -1)
    np.testing.assert_allclose([u[0], *np.log(m)], [30, *u], atol=1e-6)
    np.testing.assert_allclose(p, np.exp(-u), atol=1e-3)


def test_unknowns_of_different_sizes_do_not_pass_for_rounding(options):
    options("-snes_max_it 1 -snes_linesearch_type basic")
    jacobian, root = np.array([[1.0, 0.0], [-1e12, 1.0]]), np.array([1.0, 2e12])
    system = systems.System(lambda x: jacobian @ (x - root), lambda x: jacobian, np.zeros(2))
    system.solve()
    solve = Solve(system.snes, system.x, system.x, Workspace(system.x))
    assert is_rounding(solve, system.x, 1e-4)
    assert not is_rounding(solve, system.x, 1.0)


SINGULAR_STARTS = {
    "maximum": (lambda **how: systems.scalar(lambda x: x * x - 1, lambda x: 2 * x, 0.0, **how), 1),
    "zero rows": (porous, 1),
    "not a number": (
        lambda **how: systems.scalar(
            lambda x: x + np.sqrt(x * x) - 1, lambda x: 1 + x / np.sqrt(x * x), 0.0, **how
        ),
        0.5,
    ),
}


@pytest.mark.parametrize("name", SINGULAR_STARTS)
@pytest.mark.parametrize("solver", ["", "-ksp_type gmres -pc_type jacobi -ksp_rtol 1e-12"])
def test_a_singular_start_is_nudged_alike_on_any_ranks(options, name, solver):
    options(f"{ROBUST} {solver}")
    make, root = SINGULAR_STARTS[name]
    system, serial = make(), make(comm=PETSc.COMM_SELF)
    assert system.solve() > 0
    assert serial.solve() > 0
    np.testing.assert_allclose(system.solution, root, rtol=1e-6)
    assert stages(system.snes) == stages(serial.snes)


def test_a_nudge_breaks_a_symmetry(options):
    options(only("newton,nudge"))
    system = systems.System(
        lambda x: np.array([x[0] + x[1] - 3, x[0] * x[1] - 2]),
        lambda x: np.array([[1, 1], [x[1], x[0]]]),
        [0, 0],
    )
    assert system.solve() > 0
    np.testing.assert_allclose(sorted(system.solution), [1, 2], rtol=1e-6)


def test_a_nudge_spares_unknowns_that_no_equation_would_bring_back(options):
    options(ROBUST)
    system = systems.System(
        lambda x: np.array([0, x[1] ** 2 - x[0]]), lambda x: np.diag([1, 2 * x[1]]), [4, 0]
    )
    assert system.solve() > 0
    assert system.solution[0] == 4
    assert system.solution[1] == pytest.approx(2)


@pytest.mark.parametrize("attempt", range(3))
def test_the_nudge_of_a_grid_does_not_depend_on_its_ranks(attempt):
    results = []
    for comm in (PETSc.COMM_WORLD, PETSc.COMM_SELF):
        da = PETSc.DMDA().create(sizes=(7, 4), dof=2, stencil_width=1, comm=comm)
        x, natural = da.createGlobalVec(), da.createNaturalVec()
        x.setArray(offsets(x, da, attempt))
        da.globalToNatural(x, natural)
        results.append(systems.whole(natural))
    np.testing.assert_array_equal(*results)
    assert len(set(results[0])) == (56 if attempt else 1)


@pytest.mark.parametrize("search", ["ardn", "bt", "basic"])
@pytest.mark.parametrize("solver", ["", "-snes_mf -ksp_type gmres -pc_type none"])
def test_it_stops_at_rounding_level(options, search, solver):
    options(f"{ROBUST} -snes_linesearch_type {search} -snes_stol 0 {solver}")
    system = systems.scalar(lambda x: x * x - 2, lambda x: 2 * x, np.sqrt(2))
    assert system.solve() == Reason.CONVERGED_SNORM_RELATIVE
    options("-snes_ardn_error off")
    assert system.solve() == Reason.DIVERGED_LINE_SEARCH
    assert system.snes.getIterationNumber() <= 1
    np.testing.assert_allclose(system.solution, np.sqrt(2), rtol=1e-15)


@pytest.mark.parametrize(
    ("given", "before", "after", "limit"),
    [
        ("", None, None, 500),
        ("-snes_max_it 50", None, None, 50),
        ("", 7, None, 7),
        ("", None, 50, 50),
    ],
)
def test_the_budget_is_ours_unless_the_user_has_set_one(options, given, before, after, limit):
    options(f"{ROBUST} {given}")
    system = systems.cubic()
    system.snes.setTolerances(max_it=before)
    system.snes.setFromOptions()
    system.snes.setTolerances(max_it=after)
    system.solve(configure=False)
    assert system.snes.max_it == limit
    system.snes.setType("newtonls")
    assert system.snes.max_it == min(limit, 50)


def test_a_time_stepper_keeps_its_short_budget(options):
    options(f"{ROBUST} -ts_type beuler -ts_max_steps 1 -snes_mf -ts_exact_final_time stepover")
    x, ts = PETSc.Vec().createMPI(4), PETSc.TS().create()
    x.set(1)
    ts.setIFunction(lambda ts, t, u, udot, f: f.setArray(udot.array_r + u.array_r), x.duplicate())
    ts.setFromOptions()
    ts.solve(x)
    assert ts.getSNES().getPythonContext().history
    assert ts.getSNES().max_it == 50


@pytest.mark.skipif(not PETSc.Sys.hasExternalPackage("mumps"), reason="needs MUMPS")
def test_lm_factorises_with_the_users_package(options, shared_path):
    options(f"{only('lm')} -pc_type lu -pc_factor_mat_solver_type mumps -snes_max_it 1")
    options(f"-snes_robust_lm_ksp_view ascii:{shared_path / 'view'}")
    systems.arctan().solve()
    PETSc.COMM_WORLD.barrier()
    assert "mumps" in (shared_path / "view").read_text()


def test_our_search_in_any_stage_speaks_through_the_line_searchs_monitor(options, shared_path):
    options(f"{only('ardn')} -snes_linesearch_type bt")
    options(f"-snes_linesearch_monitor ascii:{shared_path / 'monitor'}")
    system = systems.arctan()
    assert system.solve() > 0
    system.snes.destroy()
    PETSc.COMM_WORLD.barrier()
    assert "Using reduced step" in (shared_path / "monitor").read_text()


@pytest.mark.parametrize("stage", ["ardn", "descent", "homotopy", "ptc", "lm", "flow", "basic"])
def test_it_ends_at_an_exact_root_that_no_test_will_accept(options, stage):
    options(f"{only(stage)} -snes_convergence_test skip")
    system = systems.scalar(lambda x: x - 1, lambda x: 1, 1.0)
    system.solve()
    assert system.solution == pytest.approx(1)


@pytest.mark.parametrize("search", ["basic", "cp", "ardn"])
@pytest.mark.parametrize("has_pre_check", [False, True])
@pytest.mark.parametrize("fault", [0, np.nan])
@pytest.mark.parametrize("linear", ["-ksp_type preonly", "-ksp_type gmres", "-ksp_type gcr"])
def test_one_bad_jacobian_leads_to_no_wrong_answer(options, search, has_pre_check, fault, linear):
    options(f"{ROBUST} -snes_linesearch_type {search} {linear} -pc_type jacobi -snes_stol 0")
    system, factors = systems.arctan(), iter([fault])
    jacobian = system.jacobian
    system.jacobian = lambda x: jacobian(x) * next(factors, 1)
    if has_pre_check:
        system.snes.setLineSearchPreCheck(lambda x, y: False)
    assert system.solve() > 0
    assert system.solution == pytest.approx(0, abs=1e-7)


def test_a_fixed_number_of_steps_outlasts_a_bad_jacobian_at_the_root(options):
    options(f"{ROBUST} -snes_convergence_test skip -snes_max_it 3 -pc_type jacobi")
    system = systems.scalar(lambda x: x - 1, lambda x: np.where(x == 1, np.nan, 1), 0.0)
    assert system.solve() == Reason.CONVERGED_ITS
    assert system.solution == pytest.approx(1)


def test_a_point_so_far_off_that_any_residual_is_rounding_is_no_root(options):
    options(only("basic,ardn"))
    system = systems.scalar(lambda x: 1e6 * (2 + np.sin(x)), lambda x: 1e6 * np.cos(x), np.pi / 2)
    assert system.solve() < 0


@pytest.mark.parametrize("stage", ["homotopy", "ptc", "flow", "lm"])
def test_every_method_heeds_a_pre_check(options, stage):
    options(f"{only(stage)} -snes_max_it 3")
    system = systems.arctan()
    system.snes.setFromOptions()
    system.snes.setLineSearchPreCheck(lambda x, y: y.setArray(np.clip(y.array_r.real, -1, 1)) or 1)
    system.solve(configure=False)
    assert np.abs(np.diff(system.points[:2], axis=0)).max() == pytest.approx(1)
    assert np.abs(np.array(system.points) - system.start).max() <= 3 + 1e-12


@pytest.mark.any_ranks
def test_homotopy_begins_again_with_care_where_its_steps_shrink_and_ends_at_a_fold(options, said):
    options(f"{only('homotopy')} -snes_robust_monitor")
    for start in (-8.0, -5.0, -3.0):  # rounding may end the quick pass in another way
        system = systems.scalar(lambda x: x - 3 * np.exp(x), lambda x: 1 - 3 * np.exp(x), start)
        assert system.solve() < 0
    text = said()
    assert text.index("Raising the load again") < text.index("as they do at a fold")
