"""When our steps get nowhere, the search takes those of bt, from where the two parted."""

import numpy as np
import pytest
import systems
from systems import ARDN, PINL, Reason

import ardn_petsc

pytestmark = pytest.mark.any_ranks
BT = "-snes_linesearch_type bt"


def norms(system):
    found = []
    system.snes.setMonitor(lambda snes, step, fnorm: found.append(fnorm))
    return system.solve(), found


def trapped(options, seed, spoil):
    """bt's run on a monotone system; and that system, spoilt wherever our first step leads."""
    options(f"-snes_max_it 200 {BT}")
    stock = systems.coupled(seed)
    reason, expected = norms(stock)
    assert reason > 0
    options(f"{ARDN} -snes_max_it 1")
    system = systems.coupled(seed)
    system.solve()
    options("-snes_max_it 200")
    trap, system = system.solution, systems.coupled(seed)
    jacobian = system.jacobian
    system.jacobian = lambda x: spoil(jacobian(x)) if np.allclose(x, trap) else jacobian(x)
    return system, expected


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("raises", ["", "-ksp_error_if_not_converged"])
def test_after_a_singular_jacobian_the_steps_are_those_of_bt(options, seed, raises):
    options(raises)
    system, expected = trapped(options, seed, lambda jacobian: 0 * jacobian)
    reason, found = norms(system)
    assert reason > 0
    np.testing.assert_allclose(found[2:], expected, rtol=1e-6, atol=1e-9)
    assert (system.snes.getKSPFailures(), system.snes.getMaxKSPFailures()) == (0, 1)
    assert system.snes.getKSP().getErrorIfNotConverged() == bool(raises)


def test_it_can_be_turned_off(options):
    system, _ = trapped(options, 0, lambda jacobian: 0 * jacobian)
    options("-snes_linesearch_ardn_fallback 0")
    assert system.solve() == Reason.DIVERGED_LINEAR_SOLVE


@pytest.mark.parametrize("seed", range(4))
def test_a_search_that_finds_nothing_leads_to_bt(options, seed):
    options("-snes_linesearch_ardn_escape 0")
    system, expected = trapped(options, seed, lambda jacobian: -jacobian)
    reason, found = norms(system)
    assert reason > 0
    np.testing.assert_allclose(found[2:], expected, rtol=1e-6, atol=1e-9)


def test_a_failure_that_bt_shares_keeps_its_reason(options):
    options(ARDN)
    system = systems.arctan()
    jacobian = system.jacobian
    system.jacobian = lambda x: jacobian(x) * np.array_equal(x, system.start)
    reason, found = norms(system)
    assert reason == Reason.DIVERGED_LINEAR_SOLVE
    assert found.count(found[0]) == 2
    assert system.residual_norm == pytest.approx(min(found), rel=1e-14)


def test_where_both_crawl_bt_has_one_short_turn(options):
    options(f"{ARDN} -snes_linesearch_ardn_escape 0 -snes_linesearch_ardn_reuse 0 -snes_max_it 19")
    options("-snes_linesearch_ardn_rule none -snes_linesearch_ardn_row_scaling 0")
    system = systems.parabola(1e3)
    _, found = norms(system)
    rises = [step for step in range(1, len(found)) if found[step] > found[step - 1]]
    assert rises == [9]
    assert found[9] == found[0]
    assert found[15] == found[8] > found[-1]


@pytest.mark.parametrize("ending", [ARDN, f"{ARDN} -snes_convergence_test skip", PINL])
@pytest.mark.parametrize("steps", range(9, 24, 2))
def test_a_solve_never_ends_at_a_provisional_point(options, ending, steps):
    options(f"{ending} -snes_pinl_snapshots 2 -snes_pinl_components 1 -snes_max_it {steps}")
    system = systems.rootless()
    system.solve()
    history = ardn_petsc.search_of(system.snes).history
    best = min(step.residual for step in history if step.stage in ("newton", "global"))
    assert system.residual_norm == pytest.approx(best, rel=1e-14)
