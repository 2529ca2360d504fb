"""-snes_robust_accelerate saves work in loops of many kinds, and stops where it does not."""

from types import SimpleNamespace

import hooks
import launch
import loops
import numpy as np
import pytest
import systems
from loops import LAPLACIAN, PROFILE, RAMP, N, both
from petsc4py import PETSc
from systems import ROBUST, Reason

import ardn_petsc
from ardn_petsc.engine.workspace import Workspace
from ardn_petsc.solvers.robust.acceleration.ledger import Cost, Ledger

pytestmark = pytest.mark.any_ranks
GMRES = "-ksp_type gmres -pc_type jacobi"
UNEVEN = np.random.default_rng(0).uniform(0.04, 0.1, 40)


def assert_as_good(fast, plain):
    assert max(fast.reductions) <= 1e-8
    np.testing.assert_allclose(fast.roots, plain.roots, atol=1e-7)


@pytest.mark.parametrize("linear", ["", GMRES])
@pytest.mark.parametrize(
    ("make", "values", "advance"),
    [
        pytest.param(loops.loaded, RAMP, True, id="a dead load"),
        pytest.param(loops.loaded, [*RAMP, *RAMP[-2::-1]], True, id="a load that reverses"),
        pytest.param(loops.loaded, RAMP / 4, False, id="X is reset"),
        pytest.param(loops.heated, [0.05] * 30, True, id="even steps"),
        pytest.param(loops.heated, UNEVEN, True, id="uneven steps"),
        pytest.param(loops.heated, 0.002 * 1.15 ** np.arange(30), True, id="growing steps"),
    ],
)
def test_it_saves_jacobians_and_meets_the_tolerance(options, linear, make, values, advance):
    options(linear)
    fast, plain = both(make, values, advance=advance)
    assert_as_good(fast, plain)
    is_close = linear and values is UNEVEN  # it gains so little that it pauses
    assert fast.jacobians < (1 if is_close else 0.7 if linear else 0.4) * plain.jacobians
    assert not linear or fast.krylov_steps < (1.15 if is_close else 1) * plain.krylov_steps
    assert plain.accelerated == 0


def test_it_is_off_unless_asked_for(options):
    assert not ardn_petsc.RobustNewton().settings.accelerate
    options("-snes_robust_accelerate")
    assert loops.loaded(accelerate=False).run(RAMP).accelerated == 28  # all but the 1st and 8th


@pytest.mark.parametrize("step", [0.005, 0.06])
def test_a_prediction_is_scaled_to_a_step_of_a_new_length(step):
    loop = loops.heated().run([0.02] * 12)
    start, before = loop.start, len(loop.points)
    loop.step(step)
    first, scaled = (
        np.linalg.norm(point - loop.solution) / np.linalg.norm(start - loop.solution)
        for point in loop.points[before + 1 : before + 4 : 2]  # with the test for memory between
    )
    assert scaled < 0.1 < 0.5 < first


def test_rejected_steps():
    def run(loop):
        for number in range(30):
            if number % 7 == 6:
                loop.step(0.15, advance=False)
            loop.step(0.05)
        return loop

    fast, plain = run(loops.heated()), run(loops.heated(accelerate=False))
    assert_as_good(fast, plain)
    assert fast.jacobians < 0.4 * plain.jacobians


@pytest.mark.parametrize("method", ["arkimex -ts_arkimex_fully_implicit", "bdf", "cn"])
def test_under_a_time_stepper(options, method):
    def run():
        system, shifts = systems.cubic(N), []

        def residual(ts, t, x, rate, f):
            u = systems.whole(x)
            f.setArray((LAPLACIAN @ u + u**3 - np.cos(t) * PROFILE)[system.rows] + rate.array_r)

        def jacobian(ts, t, x, rate, shift, operator, matrix):
            shifts.append(shift)
            system.jacobian = lambda u: LAPLACIAN + np.diag(3 * u * u + shift)
            system.compute_jacobian(None, x, operator, matrix)

        ts = PETSc.TS().create()
        systems.SOLVERS.append(ts)
        ts.setIFunction(residual, system.x.duplicate())
        ts.setIJacobian(jacobian, system.matrix)
        ts.setFromOptions()
        ts.solve(x := system.vector(0.1))
        return systems.whole(x), len(shifts), ts.getStepNumber()

    options(
        f"{ROBUST} -ts_type {method} -ts_max_time 3 -ts_dt 0.05 -ts_rtol 1e-6 -ts_atol 1e-6 "
        "-ts_exact_final_time matchstep -ksp_type preonly -pc_type redundant"
    )
    expected, jacobians, steps = run()
    options("-snes_robust_accelerate")
    found, fewer, same_steps = run()
    np.testing.assert_allclose(found, expected, atol=1e-7)
    assert (fewer < 0.3 * jacobians, same_steps) == (True, steps)


def test_a_new_mesh():
    loop, other = loops.loaded().run(RAMP), systems.cubic(5)
    loop.snes.reset()
    other.connect(snes := loop.snes)
    other.snes, unloaded, stages = snes, other.function, []
    for load in RAMP:
        other.function = lambda x, load=load: unloaded(x) - load
        assert other.solve(configure=False) > 0
        assert other.residual_norm < 1e-7
        other.start = other.solution
        stages += systems.stages(snes)[-1:]
    assert stages[:3] == ["newton", "accelerate", "accelerate"]


def test_random_loads_cost_under_five_percent_more(options):
    options(GMRES)
    fast, plain = both(loops.loaded, np.random.default_rng(1).uniform(-9, 9, 100))
    assert_as_good(fast, plain)
    assert len(fast.points) + 2 * fast.jacobians < 1.05 * (len(plain.points) + 2 * plain.jacobians)
    assert fast.krylov_steps < 1.05 * plain.krylov_steps


def test_it_stops_trying_where_each_attempt_fails():
    def slow(**keywords):
        kept.append(hooks.set_post_check((loop := loops.loaded(**keywords)).snes, halve))
        return loop

    def halve(x, y, w):
        y.scale(0.5)
        return True, False

    kept = []
    fast, plain = both(slow, np.linspace(0.1, 6, 60))
    assert 0 < sum("accelerate" in stages for stages in fast.stages) < 5
    assert len(fast.points) < 1.05 * len(plain.points)
    assert fast.jacobians < 1.05 * plain.jacobians


def test_a_dear_solve_in_trouble_buys_no_more_attempts():
    ledger, snes = Ledger(), loops.loaded().snes
    plain, troubled = (SimpleNamespace(snes=snes, ksp=snes.ksp, is_plain=b) for b in (True, False))
    ledger.note_plain(plain, Cost(2, 2, 10))
    ledger.note_accelerated(plain, Cost(3, 6, 20))
    ledger.note_plain(troubled, Cost(30, 90, 200))
    assert not ledger.pause
    ledger.note_waste(plain, Cost(4, 4, 20), usual=Cost(5, 5, 25))
    assert ledger.pause == pytest.approx((0.8 - 0.54) / 0.02)


def test_a_tolerance_below_rounding_ends_by_the_step_with_few_jacobians(options):
    options("-snes_rtol 1e-17")
    fast, plain = both(loops.heated, [0.02] * 30)
    assert fast.snes.getConvergedReason() == Reason.CONVERGED_SNORM_RELATIVE
    np.testing.assert_allclose(fast.roots, plain.roots, atol=1e-13)
    assert fast.jacobians < 0.2 * plain.jacobians


def test_runs_repeat():
    first, second = (loops.heated().run(UNEVEN) for _ in range(2))
    assert np.array_equal(first.points, second.points)


@pytest.mark.parametrize("window", [1, 3, 10])
def test_its_memory_is_bounded(window):
    loop = loops.heated(accelerate_window=window).run([0.02] * 60)
    names = Workspace.if_any(loop.snes)._kept
    assert sum(name.startswith(("move", "first residual")) for name in names) == 2 * window
    assert len(names) <= 2 * window + 20
    assert loop.accelerated > 50


@pytest.mark.parametrize("kind", ["newtonls", "ksponly"])
def test_forcing_it_is_enough_for_newtons_method_and_leaves_others_alone(register, kind):
    register(force="-snes_robust_accelerate")
    system, stages = systems.cubic(), []
    system.snes.setType(kind)
    unloaded = system.function
    for load in RAMP[:4]:
        system.function = lambda x, load=load: unloaded(x) - load
        assert system.solve(configure=False) > 0
        system.start = system.solution
        stages += systems.stages(system.snes) if kind == "newtonls" else []
    assert stages[-1] == "accelerate" if kind == "newtonls" else system.snes.getType() == kind


PROGRAM = """
import loops
import systems
system = systems.cubic(12)
unloaded, jacobian, count, steps = system.function, system.jacobian, [], 0
system.jacobian = lambda x: (count.append(1), jacobian(x))[1]
system.start[:] = 0.68
for load in loops.RAMP:
    system.function = lambda x: unloaded(x) - 5 * load
    assert system.solve() > 0
    system.start, steps = system.solution, steps + system.snes.getLinearSolveIterations()
systems.PETSc.Sys.Print(f"made {len(count)} and took {steps}")
"""


@pytest.mark.parametrize("ranks", [1, 3])
def test_the_summary_tells_what_was_saved(tmp_path, ranks):
    if PETSc.COMM_WORLD.size > 1:
        pytest.skip("it starts its own ranks")
    program = [launch.script(tmp_path, PROGRAM), *GMRES.split()]
    how = {"ranks": ranks, "env": {"PYTHONPATH": f"{launch.ROOT}:{launch.ROOT / 'tests'}"}}
    plain = launch.python("-m", "ardn_petsc", *program, **how)
    fast = launch.python("-m", "ardn_petsc", "--force", "-snes_robust_accelerate", *program, **how)
    assert fast.count("ardn_petsc: ") == fast.count("accelerate served 28 of 30 solves") == 1
    for label, words in (("made", "it saved about"), ("and took", "and saved about")):
        saved = launch.figure(plain, label) - launch.figure(fast, label)
        assert launch.figure(fast, words) == pytest.approx(saved, rel=0.3)
