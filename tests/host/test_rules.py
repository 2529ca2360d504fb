"""Small programs on which a move of ours once gave a wrong answer, a hang or a left-over."""

import hooks
import launch
import numpy as np
import pytest
import systems
from petsc4py import PETSc
from systems import ARDN, CAREFUL, PINL, ROBUST, Reason, System, only, whole

import ardn_petsc

any_ranks = pytest.mark.any_ranks
BT = "-snes_type newtonls -snes_linesearch_type bt"
REUSE = "-snes_linesearch_ardn_reuse"
OURS = [ARDN, ROBUST, f"{PINL} -snes_pinl_snapshots 3"]


class Trouble(Exception):
    pass


def with_held_ends(n, reaction, derivative, keeps_columns):
    """-u'' + reaction(u) = 0, from zero. The end rows have F = 0, and a row of the identity."""
    second = (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)) * (n - 1) ** 2
    inner = np.r_[0, np.ones(n - 2), 0]

    def jacobian(u):
        rows = inner[:, None] * (second + np.diag(derivative(u)))
        return rows * (1 if keeps_columns else inner) + np.diag(1 - inner)

    system = System(lambda u: inner * (second @ u + reaction(u)), lambda u: second, np.zeros(n))
    system.matrix.setOption(PETSc.Mat.Option.IGNORE_ZERO_ENTRIES, True)
    system.compute_jacobian(None, system.x, system.matrix, system.matrix)  # the zeros stay stored
    system.jacobian = jacobian
    return system


@any_ranks
@pytest.mark.parametrize("solver", OURS)
@pytest.mark.parametrize("rtol", [1e-5, 1e-12])
def test_dirichlet_values_do_not_drift_under_multigrid(options, solver, rtol):
    ends = []
    for each in (BT, f"-snes_linesearch_type ardn {solver}"):
        options(f"{each} -ksp_type gmres -pc_type gamg -ksp_rtol {rtol}")
        system = with_held_ends(129, lambda u: 10 * u**3 - 500, lambda u: 30 * u * u, False)
        assert system.solve() > 0
        ends.append(abs(system.solution[[0, -1]]).max())
    assert ends[1] <= max(3 * ends[0], rtol)


@any_ranks
@pytest.mark.parametrize("solver", [ROBUST, only("lm")])
def test_no_root_is_found_by_moving_the_ends(options, solver):
    options(solver)
    system = with_held_ends(9, lambda u: -4 * np.exp(u), lambda u: -4 * np.exp(u), True)
    assert system.solve() < 0
    np.testing.assert_allclose(system.solution[[0, -1]], 0, atol=1e-12)


def damaging(load=3.0):
    """e r^-0.8 = load, where r is the largest e so far."""

    def function(e):
        system.r = np.maximum(system.r, e)
        return e * system.r**-0.8 - system.load

    system = systems.scalar(function, lambda e: np.where(e >= system.r, 0.2, 1) * system.r**-0.8, 1)
    system.r, system.load = np.ones(4), load
    return system


@any_ranks
@pytest.mark.parametrize("solver", [f"{ARDN} {REUSE}", f"{ROBUST} {REUSE}", OURS[-1]])
@pytest.mark.parametrize("declared", ["", "-snes_linesearch_ardn_stateful"])
def test_a_residual_with_memory(options, capfd, solver, declared):
    options(f"{solver} {declared}")
    system = damaging()
    assert system.solve() > 0
    np.testing.assert_allclose(system.solution, 243, rtol=1e-6)
    lines = capfd.readouterr().out.count("ARDN: the residual depends on where it was evaluated")
    assert lines == (not declared and PETSc.COMM_WORLD.rank == 0)


@any_ranks
@pytest.mark.parametrize("solver", OURS)
@pytest.mark.parametrize(("start", "loads"), [(0.1, (0.5, 0.9, 3.0)), (0.0, (3.0,)), (1.0, (1e3,))])
@pytest.mark.parametrize("reuse", ["", REUSE])
def test_memory_that_wakes_late_or_does_not_show_at_zero(options, solver, start, loads, reuse):
    options(f"{solver} {reuse}")
    system = damaging()
    system.start[:] = start
    for system.load in loads:
        assert system.solve() > 0
        system.start = system.solution
    np.testing.assert_allclose(system.solution, loads[-1] ** 5, rtol=1e-6)


@any_ranks
def test_a_residual_that_is_declared_pure_is_not_tested(options):
    counts = []
    for declared in ("", "-snes_linesearch_ardn_stateful false"):
        options(f"{ARDN} {REUSE} {declared}")
        system = systems.cubic()
        assert system.solve() > 0
        counts.append(len(system.points) - len(np.unique(system.points, axis=0)))
    assert counts[0] > counts[1] == 0


@any_ranks
@pytest.mark.parametrize("solver", OURS)
def test_a_residual_that_rewrites_its_argument_gets_full_steps(options, capfd, solver):
    options(solver)
    system = systems.arctan([10.0] * 4)

    def switch_phase(snes, x, f):  # the first full step ends at -20, which bt would turn down
        values = x.array_r.real
        hooks.overwrite(x, np.where(values < -50, -20, np.where(values > 50, 0.5, values)))
        system.compute_residual(snes, x, f)

    system.snes.setFunction(switch_phase, system.x.duplicate())
    for _ in range(2):
        assert system.solve() > 0
        assert system.residual_norm < 1e-7
        assert {step.step_length for step in ardn_petsc.search_of(system.snes).history} == {1}
    lines = capfd.readouterr().out.count("ARDN: the residual rewrites its argument")
    assert lines == (PETSc.COMM_WORLD.rank == 0)


@any_ranks
@pytest.mark.parametrize("solver", OURS)
def test_the_physical_root_of_k_epsilon(options, solver):
    def function(x):
        k, e = x
        production = e / (0.09 * k * k)
        sink = (1.92 * e - 1.44 * production) * e / k
        return np.array([k - 1 + 10 * (e - production), e - 10 + 10 * sink])

    options(solver)
    system = System(function, systems.by_complex_step(function), [1, 10])
    assert system.solve() > 0
    np.testing.assert_allclose(system.solution, [3.1996, 2.5785], atol=1e-4)


@any_ranks
@pytest.mark.parametrize("solver", [*OURS, f"{ROBUST} -snes_linesearch_type bt"])
@pytest.mark.parametrize("has_own_test", [False, True])
def test_a_step_that_is_small_only_beside_another_unknown(options, solver, has_own_test):
    options(solver)
    system = System(
        lambda x: np.array([x[0] - 1e6, np.exp(x[1] / 1e-6) - 300]),
        lambda x: np.diag([1, np.exp(x[1] / 1e-6) / 1e-6]),
        [1e6, 0],
    )
    system.snes.setFromOptions()
    if has_own_test:
        system.snes.setConvergenceTest(
            lambda _, k, norms: Reason.CONVERGED_FNORM_ABS * (norms[2] < 1e-6)
        )
    assert system.solve(configure=False) > 0
    assert system.solution[1] == pytest.approx(5.704e-6, rel=1e-4)


@any_ranks
@pytest.mark.parametrize("solver", OURS)
@pytest.mark.parametrize("steps", [*range(3, 16, 2), 200])
def test_a_post_check_that_adds_up_the_moves(options, solver, steps):
    options(f"{solver} -snes_max_it {steps}")
    system = systems.scalar(lambda x: x**3 - 2 * x + 2, lambda x: 3 * x * x - 2, 0.5)
    total = system.start.copy()

    def check(x, y, w):
        total[:] += (whole(w) - whole(x)).real
        return False, False

    system.snes.setFromOptions()
    system.check = hooks.set_post_check(system.snes, check)
    system.solve(configure=False)
    np.testing.assert_allclose(total, system.solution, atol=1e-8)


@any_ranks
@pytest.mark.parametrize("solver", [ARDN, ROBUST])
@pytest.mark.parametrize("steps", [8, 15, 40, 200])
@pytest.mark.parametrize("check", ["Picard's", "over-relaxing"])
def test_a_pre_check_that_lengthens_steps_lets_us_return_to_the_best(options, solver, steps, check):
    options(f"{solver} -snes_max_it {steps}")
    if check == "Picard's":
        options("-snes_linesearch_precheck_picard")
    system, norms = systems.rootless(), []
    system.snes.setMonitor(lambda snes, step, fnorm: norms.append(fnorm))
    if check == "over-relaxing":
        system.snes.setLineSearchPreCheck(lambda x, y: y.scale(2.5) or True)
    assert system.solve() < 0
    assert system.residual_norm <= min(norms) * (1 + 1e-9)


@any_ranks
@pytest.mark.parametrize("solver", [*OURS, *map(only, ("ptc", "homotopy", CAREFUL, "flow"))])
@pytest.mark.parametrize("make", [systems.arctan, systems.rootless])
@pytest.mark.parametrize("limit", ["", "-ksp_max_it 0"])
def test_differencing_leaves_the_last_residual_at_the_iterate(options, solver, make, limit):
    options(f"{solver} -snes_mf_operator -ksp_type gmres -snes_max_it 30 {limit}")
    system, agreed = make(), []

    def compare(*_):
        agreed.append(np.array_equal(system.points[-1], system.solution))

    jacobian = system.jacobian
    system.jacobian = lambda x: compare() or jacobian(x)
    system.snes.setMonitor(compare)
    system.solve()
    compare()
    assert all(agreed)


def floating(power, start):
    """((u')^power)' = load on a ring, which fixes u only up to a constant."""
    n = len(start)
    difference = np.roll(np.eye(n), 1, axis=1) - np.eye(n)
    root = 3 * np.sin(2 * np.pi * (np.arange(n) + 0.2) / n)
    load = difference.T @ (difference @ root) ** power
    system = System(
        lambda u: difference.T @ (difference @ u) ** power - load,
        lambda u: difference.T * (power * (difference @ u) ** (power - 1)) @ difference,
        start,
    )
    system.matrix.setOption(PETSc.Mat.Option.IGNORE_ZERO_ENTRIES, start.any())
    return system, root


@any_ranks
def test_multigrid_corrections_pass_the_post_solve(options):
    options(f"{ARDN} -ksp_type gmres -pc_type gamg -mg_coarse_sub_pc_type svd")
    options(f"-pc_gamg_coarse_eq_limit 8 {REUSE}")
    system, root = floating(3, 4 * np.sin(2 * np.pi * (np.arange(32) + 0.2) / 32))
    system.snes.setFromOptions()
    system.hook = hooks.set_solve_hook(system.snes, "Post", lambda b, x: x.shift(-x.sum() / 32))
    assert system.solve(configure=False) > 0
    assert any(step.extra_solves for step in ardn_petsc.search_of(system.snes).history)
    np.testing.assert_allclose(system.solution, root, atol=1e-5)


@any_ranks
@pytest.mark.parametrize("name", ["Pre", "Post"])
def test_a_hook_of_the_ksp_on_one_rank_alone_holds_up_no_other(options, name):
    options(only("lm"))
    system, calls = systems.scalar(np.arctan, lambda x: 1 / (1 + x * x), 3.0, n=6), []
    system.snes.setFromOptions()
    if is_first := system.snes.comm.rank == 0:
        system.hook = hooks.set_solve_hook(system.snes, name, lambda b, x: calls.append(name))
    assert system.solve(configure=False) > 0
    assert (len(calls) >= system.snes.getIterationNumber()) == is_first


@any_ranks
@pytest.mark.parametrize("name", ["Pre", "Post"])
@pytest.mark.parametrize("stage", ["lm", "nudge"])
def test_a_hook_of_the_ksp_that_fails_on_one_rank_stops_them_all(options, stage, name):
    options(only(stage))
    system = systems.scalar(np.arctan, lambda x: 1 / (1 + x * x), 3.0, n=6)
    system.snes.setFromOptions()
    code = 83 * (system.snes.comm.rank == 0)  # PETSC_ERR_USER
    system.hook = hooks.set_solve_hook(system.snes, name, lambda b, x: code)
    with pytest.raises(RuntimeError):
        system.solve(configure=False)
    assert system.snes.getIterationNumber() == 0


@any_ranks
def test_a_nudge_keeps_out_of_the_null_space(options):
    options(f"{only('newton,nudge')} -ksp_type gmres -pc_type none")
    system, root = floating(3, np.zeros(8))
    system.matrix.setNullSpace(PETSc.NullSpace().create(constant=True))
    assert system.solve() > 0
    np.testing.assert_allclose(system.solution, root, atol=1e-6)


@any_ranks
@pytest.mark.parametrize("pc", ["bjacobi", "asm -pc_asm_overlap 0"])
@pytest.mark.parametrize("raises", ["", "-ksp_error_if_not_converged"])
def test_a_zero_pivot_on_one_rank_at_a_provisional_point(options, pc, raises):
    options(f"{ARDN} -ksp_type preonly -pc_type {pc} {raises}")
    system, met = systems.rootless(), []

    def jacobian(x):
        met.append(ardn_petsc.search_of(system.snes).is_provisional)
        return np.diag(2 * x * [1, 1, 1, not met[-1]])

    system.jacobian = jacobian
    assert system.solve() in (Reason.DIVERGED_LINE_SEARCH, Reason.DIVERGED_LOCAL_MIN)
    assert sum(met) > 1
    assert system.snes.getKSPFailures() == 0


@any_ranks
@pytest.mark.parametrize("solver", [ARDN, ROBUST])
@pytest.mark.parametrize("last_step", range(1, 12, 2))
def test_an_exception_in_a_monitor_leaves_the_users_settings(options, solver, last_step):
    options(f"{solver} -ksp_type gmres -pc_type gamg -ksp_error_if_not_converged")
    system = systems.rootless()

    def monitor(snes, step, fnorm):
        if step == last_step:
            raise Trouble

    system.snes.setMonitor(monitor)
    with pytest.raises((Trouble, PETSc.Error)):
        system.solve()
    snes, ksp = system.snes, system.snes.getKSP()
    assert snes.getIterationNumber() == last_step
    assert (ksp.rtol, ksp.getErrorIfNotConverged()) == (1e-5, True)
    assert (snes.getKSPFailures(), snes.getMaxKSPFailures()) == (0, 1)


@any_ranks
def test_an_exception_on_the_way_back_to_the_best_iterate(options):
    options(ARDN)
    system = systems.rootless()
    system.solve()
    norms = ardn_petsc.search_of(system.snes).history.residuals
    options(f"-snes_max_it {np.flatnonzero(np.diff(norms) > 0)[0] + 1}")
    function = system.function
    system.function = lambda x: 1 / 0 if system.snes.getConvergedReason() else function(x)
    with pytest.raises(
        PETSc.Error, match="ZeroDivisionError" * (PETSc.COMM_WORLD.rank == 0) or None
    ):
        system.solve()
    for later in (system, systems.rootless()):
        later.function = function
        assert later.solve() == Reason.DIVERGED_MAX_IT
        assert later.residual_norm == pytest.approx(min(norms[: later.snes.max_it]), rel=1e-14)


@any_ranks
@pytest.mark.parametrize("kind", ["multiplicative", "schur"])
def test_a_field_split_does_not_raise_before_the_other_stages(options, kind):
    options(f"{ROBUST} -ksp_error_if_not_converged -ksp_type gmres -pc_type fieldsplit")
    options(f"-pc_fieldsplit_type {kind}")
    system = systems.scalar(lambda x: x * x - 1, lambda x: 2 * x, 0.0, n=8)
    system.snes.setFromOptions()
    rows = np.arange(8, dtype=PETSc.IntType)[system.rows]
    splits = [(str(k), PETSc.IS().createGeneral(rows[rows % 2 == k])) for k in range(2)]
    system.snes.getKSP().getPC().setFieldSplitIS(*splits)
    assert system.solve() > 0
    np.testing.assert_allclose(system.solution, 1, rtol=1e-6)
    assert system.snes.getKSP().getErrorIfNotConverged()


@any_ranks
@pytest.mark.parametrize("solver", [ARDN, ROBUST])
def test_a_linear_time_stepper_whose_residual_unshifts_the_matrix(options, solver):
    def krylov_steps():
        n, ts = 40, PETSc.TS().create()
        system = System(None, lambda x: np.eye(n, k=1) - 2 * np.eye(n) + np.eye(n, k=-1), [0] * n)
        system.compute_jacobian(None, system.x, system.matrix, system.matrix)
        ts.setRHSFunction(PETSc.TS.computeRHSFunctionLinear, system.x.duplicate())
        ts.setRHSJacobian(PETSc.TS.computeRHSJacobianConstant, system.matrix)
        ts.setFromOptions()
        ts.solve(system.vector(np.linspace(0, 1, n)))
        return ts.getKSPIterations()

    options("-ts_type beuler -ts_dt 0.05 -ts_max_steps 5 -ts_exact_final_time stepover")
    options(f"-pc_type jacobi {BT}")
    stock = krylov_steps()
    options(f"-snes_linesearch_type ardn {solver}")
    assert 0 < krylov_steps() <= stock


@any_ranks
@pytest.mark.parametrize("solver", OURS)
def test_a_residual_that_also_assembles_the_jacobian(options, solver):
    solves = []
    for each in (BT, f"-snes_linesearch_type ardn {solver}"):
        options(each)
        system = systems.cubic()

        def both(snes, x, f, system=system):
            system.compute_residual(snes, x, f)
            system.compute_jacobian(snes, x, system.matrix, system.matrix)

        system.snes.setFunction(both, system.x.duplicate())
        system.snes.setJacobian(lambda *_: None, system.matrix)
        assert system.solve() > 0
        solves.append(system.snes.getLinearSolveIterations())
    assert solves[1] == solves[0]


@any_ranks
@pytest.mark.parametrize("solver", [*OURS, only("ptc")])
def test_a_residual_that_copies_each_point_into_the_solution_vector(options, solver):
    options(solver)
    ordinary, system = systems.coupled(), systems.coupled()

    def residual(snes, x, f):
        hooks.overwrite(system.x, x.array_r.copy())
        system.compute_residual(snes, x, f)

    system.snes.setFunction(residual, system.x.duplicate())
    assert system.solve() == ordinary.solve() > 0
    np.testing.assert_allclose(system.points, ordinary.points, rtol=1e-6, atol=1e-9)


TRAPPED = """
import sys
import numpy as np
import petsc4py
import ardn_petsc
petsc4py.init(sys.argv)
from petsc4py import PETSc
from ardn_petsc._capi.traps import may_trap

ardn_petsc.register()
x, matrix = PETSc.Vec().createSeq(1), PETSc.Mat().createAIJ(1, nnz=1)
snes, trapped = PETSc.SNES().create(), []

def residual(snes, x, f):
    trapped.append(may_trap())
    f[0] = np.arctan(x.array_r[0])
    f.assemble()

def jacobian(snes, x, operator, matrix):
    matrix[0, 0] = 1 / (1 + x.array_r[0] ** 2)
    matrix.assemble()

snes.setFunction(residual, x.duplicate())
snes.setJacobian(jacobian, matrix)
snes.setFromOptions()
x.set(10)
snes.solve(None, x)
print(snes.getConvergedReason() > 0, trapped[0] == trapped[1] == may_trap())
"""


@pytest.mark.parametrize("solver", [ARDN, ROBUST])
def test_floating_point_traps_are_for_the_users_code(tmp_path, solver):
    assert "True True" in launch.python(
        launch.script(tmp_path, TRAPPED), "-fp_trap", *solver.split()
    )


@any_ranks
@pytest.mark.parametrize("solver", [ARDN, ROBUST])
def test_such_a_residual_loses_no_digit_of_x_to_a_huge_step_after_good_ones(options, solver):
    options(f"{solver} -snes_max_it 2 -pc_type jacobi")
    iterates = []
    for copies in (False, True):
        system = systems.scalar(
            lambda x: x - 1 + np.maximum(x - 1, 0) ** 3,
            lambda x: np.where(x == 0, 3, 1e-20 * x + (x > 0.34)),
            0.0,
        )

        def residual(snes, x, f, system=system):
            hooks.overwrite(system.x, x.array_r.copy())
            system.compute_residual(snes, x, f)

        if copies:
            system.snes.setFunction(residual, system.x.duplicate())
        system.solve()
        iterates.append(np.array(system.points))
    assert iterates[0].max() > 1e19
    np.testing.assert_array_equal(*iterates)
