"""What the line search does when the problem or the user's code misbehaves."""

import gc

import numpy as np
import pytest
import systems
from petsc4py import PETSc
from systems import Reason, whole

import ardn_petsc
from ardn_petsc._capi.library import call
from ardn_petsc._capi.snes import DIVERGED_NOT_FINITE

pytestmark = pytest.mark.any_ranks
WORLD = PETSc.COMM_WORLD
IS_LAST = WORLD.rank == WORLD.size - 1
FAILED_SEARCH = (Reason.DIVERGED_LINE_SEARCH, Reason.DIVERGED_LOCAL_MIN)


@pytest.fixture(autouse=True, params=[False, True], ids=["default", "paper"])
def paper(options, request):
    options(f"-snes_linesearch_type ardn -snes_linesearch_ardn_paper {request.param}")
    return request.param


def after_residual(system, action):
    def residual(snes, x, f):
        system.compute_residual(snes, x, f)
        action(snes, f)

    system.snes.setFunction(residual, system.x.duplicate())


def spoil(kind, snes, f):
    if kind == "domain":
        call("SNESSetFunctionDomainError", snes)
    else:
        f.getArray()[:1] = float(kind)


@pytest.mark.parametrize(
    ("function", "derivative", "start", "root"),
    [
        (np.log, lambda x: 1 / x, 3.0, 1.0),
        (np.log, lambda x: 1 / x, [1.5, 1.0, 0.5, 1e9], 1.0),
        (lambda x: (x - 0.15) ** 0.2 - 0.4, lambda x: 0.2 * (x - 0.15) ** -0.8, 0.4, 0.16024),
    ],
)
def test_steps_that_leave_the_domain(function, derivative, start, root):
    system = systems.scalar(function, derivative, start)
    assert system.solve() > 0
    np.testing.assert_allclose(system.solution, root, rtol=1e-6)


@pytest.mark.parametrize("kind", ["nan", "inf", "domain"])
@pytest.mark.parametrize("evaluation", range(2, 9))
def test_one_bad_evaluation_on_one_rank_at_any_stage(kind, evaluation):
    system = systems.arctan()
    after_residual(
        system, lambda *both: IS_LAST and len(system.points) == evaluation and spoil(kind, *both)
    )
    assert system.solve() > 0
    assert system.residual_norm < 1e-6


@pytest.mark.parametrize(
    ("kind", "reason"), [("nan", DIVERGED_NOT_FINITE), ("domain", Reason.DIVERGED_FUNCTION_DOMAIN)]
)
def test_no_finite_point_at_all(options, kind, reason):
    options("-snes_linesearch_ardn_reuse 0")
    system = systems.cubic()
    after_residual(system, lambda *both: IS_LAST and len(system.points) > 2 and spoil(kind, *both))
    assert system.solve() == reason
    np.testing.assert_array_equal(system.solution, system.points[1])


def test_an_infinite_point_is_not_accepted_though_its_residual_is_finite():
    system = systems.scalar(lambda x: np.exp(-abs(x)), lambda x: -1e-200, 1.0)
    assert system.solve() < 0 or system.residual_norm < 1e-8
    assert np.isfinite(np.linalg.norm(system.solution))


@pytest.mark.parametrize("stol", [1e-8, 1e-2])
def test_no_root_is_no_convergence(options, stol):
    options(f"-snes_stol {stol} -snes_max_it 200")
    assert systems.rootless().solve() < 0


def test_a_cut_step_does_not_pass_stol(options):
    options("-snes_stol 0.05")
    system = systems.scalar(lambda x: np.arctan(x - 1e4), lambda x: 1 / (1 + (x - 1e4) ** 2), 10005)
    system.solve()
    history = ardn_petsc.search_of(system.snes).history
    assert history[0].step_length < 1
    assert history[-1].step_length == 1


def test_stol_still_ends_a_solve_that_rounding_has_stopped(options):
    options("-snes_rtol 0 -snes_atol 0")
    system = systems.cubic()
    assert system.solve() == Reason.CONVERGED_SNORM_RELATIVE
    assert system.residual_norm < 1e-14


def test_a_zero_step_is_a_failure():
    system = systems.cubic()
    system.snes.setLineSearchPreCheck(lambda x, y: y.zeroEntries() or True)
    assert system.solve() in FAILED_SEARCH
    np.testing.assert_array_equal(system.solution, system.start)


def test_a_zero_step_at_a_root_is_not(options):
    options("-snes_force_iteration")
    assert systems.arctan([0.0] * 4).solve() > 0


def test_a_zero_step_that_ksp_atol_asks_for_ends_as_with_bt(options):
    options("-ksp_type gmres -ksp_atol 1e-4 -snes_rtol 1e-30")
    system = systems.cubic()
    assert system.solve() == Reason.CONVERGED_SNORM_RELATIVE
    assert system.residual_norm < 1e-3


def test_an_uphill_direction(paper):
    system = systems.scalar(lambda x: abs(x) + 1, lambda x: -1.0, 2.0)
    reason = system.solve()
    if paper:
        assert reason == Reason.DIVERGED_MAX_IT
    else:
        assert reason in FAILED_SEARCH
        np.testing.assert_array_equal(system.solution, system.start)


@pytest.mark.parametrize("scale", [2.0**498, 2.0**-498], ids=["1e150", "1e-150"])
@pytest.mark.parametrize("weight", [1.0, 1e-140, 1e140])
def test_the_scale_of_residual_and_weights_changes_nothing(options, scale, weight):
    options(f"-snes_linesearch_ardn_initial_weight {weight} -snes_atol 0 -snes_rtol 1e-4")
    options(f"-snes_linesearch_ardn_learning_rate {weight} -pc_type jacobi")
    plain = systems.arctan()
    scaled = systems.scalar(
        lambda x: scale * np.arctan(x), lambda x: scale / (1 + x * x), plain.start
    )
    assert plain.solve() > 0
    assert scaled.solve() > 0
    np.testing.assert_allclose(scaled.points, plain.points, rtol=1e-6, atol=1e-9)


def test_weights_that_would_underflow_still_reject_a_bad_step(options):
    options("-snes_linesearch_ardn_sigma1 1e-4")
    system = systems.arctan()
    assert system.solve() > 0
    assert whole(ardn_petsc.search_of(system.snes).weights).real.max() >= 1e-150


class Trouble(Exception):
    pass


def failure_of(system):
    gc.disable()  # a collection within petsc4py's error handler loses the cause, with bt too
    try:
        with pytest.raises(BaseException) as caught:  # noqa: PT011  (the type is compared)
            system.solve()
    finally:
        gc.enable()
    return caught.value


@pytest.mark.parametrize("error", [Trouble, KeyboardInterrupt])
@pytest.mark.parametrize("evaluation", [2, 3])
def test_an_exception_reaches_the_caller_as_it_does_with_bt(options, error, evaluation):
    seen = []
    for name in ("bt", "ardn"):
        options(f"-snes_linesearch_type {name}")
        system, steps = systems.arctan(), []

        def raise_once(snes, f, system=system):
            if len(system.points) == evaluation:
                raise error("in the residual")

        after_residual(system, raise_once)
        system.snes.setMonitor(lambda snes, k, norm, steps=steps: steps.append(k))
        caught = failure_of(system)
        seen.append((type(caught), type(caught.__cause__), steps.copy(), list(system.solution)))
    assert seen[0] == seen[1]
    assert error in seen[1][:2]
    assert system.solve() > 0
    assert steps[-1] == system.snes.getIterationNumber()


def test_an_old_traceback_takes_nothing_with_it():
    system = systems.arctan()
    after_residual(system, lambda *_: len(system.points) == 2 and 1 / 0)
    cycle = [failure_of(system)]
    cycle.append(cycle)
    del cycle
    gc.collect()
    assert system.solve(configure=False) > 0


@pytest.mark.parametrize("where", ["residual", "pre-check", "residual of a rank without rows"])
def test_an_exception_on_one_rank_is_raised_on_all(where):
    share = None if "rows" not in where else 6 * (WORLD.rank == 0)
    system = systems.arctan(local_size=share)

    def raise_on_last(*_):
        if IS_LAST and (where == "pre-check" or len(system.points) == 3):
            raise Trouble

    if where == "pre-check":
        system.snes.setLineSearchPreCheck(raise_on_last)
    else:
        after_residual(system, raise_on_last)
    caught = failure_of(system)
    cause = caught.__cause__ or caught
    assert isinstance(cause, Trouble) if IS_LAST else f"on rank {WORLD.size - 1}" in str(cause)
