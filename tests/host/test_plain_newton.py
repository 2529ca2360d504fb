"""A solve without trouble is that of newtonls with bt, and no solve depends on those before it."""

import hooks
import numpy as np
import pytest
import systems
from petsc4py import PETSc
from systems import ARDN, ROBUST, Reason, System, whole

import ardn_petsc

pytestmark = pytest.mark.any_ranks
BT = "-snes_type newtonls -snes_linesearch_type bt"
ours = pytest.mark.parametrize("solver", [ARDN, ROBUST])
KRYLOV = "-ksp_type gmres -pc_type jacobi"


def course(options, solver, make, change=None):
    """All that a program can see of a solve."""
    options(f"-snes_linesearch_type ardn {solver}")
    system, events = make(), []
    system.snes.setFromOptions()
    system.snes.setMonitor(lambda snes, *both: events.append((both, system.solution)))
    if change is not None:
        system.kept = change(system, events)
    reason, snes = system.solve(configure=False), system.snes
    counts = snes.getIterationNumber(), snes.getLinearSolveIterations(), snes.getKSPFailures()
    return reason, counts, np.array(system.points), events, system.solution


def energy(system, events):
    laplacian = system.jacobian(0 * system.start)

    def objective(snes, vector):
        events.append(x := whole(vector).real)
        return x @ laplacian @ x / 2 + np.sum(x**4) / 4 - x.sum()

    system.snes.setObjective(objective)


def norm_as_objective(system, events):
    def objective(snes, x):
        snes.computeFunction(x, f := x.duplicate())
        return f.norm()

    system.snes.setObjective(objective)


def pre_check(system, events):
    system.snes.setLineSearchPreCheck(lambda x, y: events.append(whole(y)) or y.scale(0.99) or True)


def post_check_that_raises_the_norm(system, events):
    def check(x, y, w):
        is_first = system.snes.getIterationNumber() == 0
        w.shift(0.5 * is_first)
        return False, is_first

    return hooks.set_post_check(system.snes, check)


def monitor_that_evaluates(system, events):
    system.snes.setMonitor(lambda snes, *_: snes.computeFunction(system.x, system.x.duplicate()))


def start_at_the_root(system, events):
    for _ in range(20):
        system.start -= np.linalg.solve(
            system.jacobian(system.start), system.function(system.start)
        )


@ours
@pytest.mark.parametrize(
    ("given", "change"),
    [
        ("", None),
        ("-snes_rtol 0 -snes_atol 0", None),
        ("-snes_lag_jacobian 2", None),
        ("-snes_linesearch_damping 0.99", None),
        ("-snes_linesearch_keeplambda", None),
        ("-snes_linesearch_ardn_rule simple1", None),
        ("-snes_robust_patience 1", None),
        (f"{KRYLOV} -snes_ksp_ew", None),
        (f"{KRYLOV} -snes_mf_operator", None),
        (f"{KRYLOV} -ksp_initial_guess_nonzero -ksp_divtol 1e30", None),
        (f"{KRYLOV} -ksp_max_it 2 -snes_max_linear_solve_fail 99", None),
        (f"{KRYLOV} -ksp_atol 1e-4 -snes_rtol 1e-30", None),
        *[("", each) for each in (energy, norm_as_objective, pre_check, start_at_the_root)],
        ("", monitor_that_evaluates),
        ("", post_check_that_raises_the_norm),
    ],
)
@pytest.mark.parametrize("is_monitored", [False, True])  # which takes the general course
def test_the_iterates_and_counts_are_those_of_bt(options, solver, given, change, is_monitored):
    options(f"{given} {'-snes_linesearch_monitor' * is_monitored}")
    stock = course(options, BT, systems.cubic, change)
    assert stock[0] > 0
    assert stock[1][0] <= 8
    np.testing.assert_equal(course(options, solver, systems.cubic, change), stock)


@ours
def test_our_own_moves_begin_with_the_ninth_step(options, solver):
    options(f"{solver} -snes_rtol 0 -snes_atol 1e-10 -snes_robust_stages newton,ptc")
    system = systems.scalar(np.expm1, np.exp, 25.0)
    assert system.solve() > 0
    extra_solves = [step.extra_solves for step in ardn_petsc.search_of(system.snes).history]
    assert extra_solves[:8] == [0] * 8
    assert extra_solves[8] > 0


@ours
def test_a_loop_that_sizes_its_steps_by_the_count_takes_the_same_steps(options, solver):
    def times(each):
        options(f"-snes_linesearch_type ardn {each}")
        system = systems.scalar(
            lambda u: u - system.start + system.dt * u**3, lambda u: 1 + 3 * system.dt * u * u, 2.0
        )
        system.dt, reached = 0.01, [0.0]
        while reached[-1] < 10:
            assert system.solve() > 0
            system.start = system.solution
            reached.append(reached[-1] + system.dt)
            system.dt *= 1.5 if system.snes.getIterationNumber() < 4 else 0.9
        return reached

    assert times(solver) == times(BT)


def ignition():
    system = systems.scalar(
        lambda u: u - system.m * (1 - u) * np.exp(4 * u),
        lambda u: 1 - system.m * (3 - 4 * u) * np.exp(4 * u),
        0.0,
    )
    return system


@ours
def test_easy_solves_before_take_nothing_from_a_hard_one(options, solver):
    options(solver)
    system = ignition()
    for system.m in (0.01, 0.02, 0.05, 0.2):
        assert system.solve() > 0
    assert system.solution == pytest.approx(0.863, abs=1e-3)


@ours
@pytest.mark.filterwarnings("ignore:overflow")
def test_a_time_stepper_gets_every_effort(options, solver):
    options(f"{solver} -ts_type beuler -ts_dt 2 -ts_max_steps 1 -ts_exact_final_time stepover")
    system, ts = ignition(), PETSc.TS().create()

    def function(ts, t, u, udot, f):
        f.setArray(udot.array_r - (1 - u.array_r) * np.exp(4 * u.array_r) / 10)

    def jacobian(ts, t, u, udot, shift, operator, matrix):
        diagonal = u.duplicate()
        diagonal.setArray(shift - (3 - 4 * u.array_r) * np.exp(4 * u.array_r) / 10)
        matrix.setDiagonal(diagonal)

    ts.setIFunction(function, system.x.duplicate())
    ts.setIJacobian(jacobian, system.matrix)
    ts.setFromOptions()
    ts.solve(u := system.vector(0))
    assert whole(u) == pytest.approx(0.863, abs=1e-3)
    ts.destroy()


@ours
@pytest.mark.parametrize("seed", range(6))
def test_a_used_snes_takes_the_steps_of_a_fresh_one(options, solver, seed):
    options(f"{solver} -snes_max_it 60")
    coupling = 0.01 * (2 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1))
    skew = np.eye(4, k=1) - np.eye(4, k=-1)
    problems = [
        (lambda x: x + x**3 / 100 - 1, 0.9),
        (lambda x: x**3 - x + coupling @ x - 0.45, -0.6),
        (lambda x: x**3 - x + (coupling + skew / 50) @ x - 0.45, -0.6),
        (np.arctan, 10.0),
        (lambda x: x * x + 1, 0.7),
        (lambda x: np.exp(x) - 1, 15.0),
    ]

    def solve(system, function, start):
        system.function, system.jacobian = function, systems.by_complex_step(function)
        system.start, system.points = np.full(4, start), []
        return system.solve(), np.array(system.points)

    used = System(None, None, [0] * 4)
    for number in np.random.default_rng(seed).choice(len(problems), 8):
        fresh = System(None, None, [0] * 4)
        np.testing.assert_equal(solve(used, *problems[number]), solve(fresh, *problems[number]))


@ours
def test_a_lagged_jacobian(options, solver):
    options(f"{solver} -snes_lag_jacobian 2 -snes_rtol 0 -snes_atol 1e-10")
    system = systems.scalar(lambda x: np.exp(x) - 2, np.exp, 20.0)
    assert system.solve() > 0
    assert system.solution == pytest.approx(np.log(2))


@ours
def test_a_kept_length_grows_again(options, solver):
    options(f"{solver} -snes_linesearch_keeplambda -snes_max_it 50 -snes_linesearch_ardn_reuse 0")
    options("-snes_robust_stages newton,ptc")
    system = systems.scalar(lambda x: np.arctan(x - 1), lambda x: 1 / (1 + (x - 1) ** 2), 4.0)
    assert system.solve() > 0
    assert system.solution == pytest.approx(1)
    first, second, *_, last = ardn_petsc.search_of(system.snes).history
    assert second.step_length == 2 * first.step_length < last.step_length == 1


@ours
def test_a_steep_power_law(options, solver):
    def function(x):
        return x - np.diff(np.diff(np.r_[x[0], x, 30]) ** 25)

    options(f"{solver} -snes_rtol 0 -snes_max_it 83")
    system = System(function, systems.by_complex_step(function), np.zeros(5))
    assert system.solve() > 0
    assert system.solution[-1] == pytest.approx(28.784, abs=1e-3)


@pytest.mark.parametrize("limit", [0, 2, 5])
@pytest.mark.parametrize("start", [1e-4, 0.02, 0.3])
@pytest.mark.parametrize("kind", ["", "-snes_linesearch_ardn_stateful", "objective"])
def test_a_given_max_it_limits_the_reductions(options, limit, start, kind):
    options(
        f"{ARDN} -snes_linesearch_max_it {limit} -snes_max_it 1 -snes_divergence_tolerance 1e99"
    )
    options(kind * (kind != "objective"))
    system = systems.scalar(lambda x: x**3 - 1, lambda x: 3 * x * x, start)
    if kind == "objective":
        system.snes.setObjective(lambda snes, x: np.sum(whole(x).real ** 4 / 4 - whole(x).real))
    assert system.solve() == Reason.DIVERGED_MAX_IT
    (step,) = ardn_petsc.search_of(system.snes).history
    assert step.reductions <= limit
    assert len(np.unique(system.points, axis=0)) <= limit + 4
    assert step.reductions == limit or start == 0.3


def test_it_limits_them_in_every_stage_that_runs_our_search(options):
    options(f"{systems.only('newton,nudge')} -snes_linesearch_max_it 2 -snes_max_it 30")
    system = systems.scalar(lambda x: x**3 - 1, lambda x: 3 * x * x, 0.0)
    system.solve()
    history = system.snes.getPythonContext().history
    assert "nudge" in systems.stages(system.snes)
    assert max(step.reductions for step in history) == 2
