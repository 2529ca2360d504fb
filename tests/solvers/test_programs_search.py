"""RobustNewton with a line search that the program has chosen, and the program's small budget."""

from itertools import groupby

import numpy as np
import pytest
import systems
from systems import ROBUST, Reason

pytestmark = pytest.mark.any_ranks


def turns(system):
    return [name for name, _ in groupby(systems.stages(system.snes))]


@pytest.mark.parametrize("search", ["none", "basic"])
def test_our_search_takes_over_from_before_the_first_rise(options, search):
    options(f"{ROBUST} -snes_linesearch_type {search} -snes_max_it 30")
    system = systems.coupled()
    assert system.solve() > 0
    first, second, *_ = system.snes.getPythonContext().history
    assert first.residual > first.previous_residual == second.previous_residual
    assert turns(system) == ["newton", "ardn"]


def test_full_steps_that_lower_the_residual_are_left_alone(options):
    options("-snes_linesearch_type basic -snes_max_it 30")
    stock, ours = (systems.scalar(lambda x: x**3, lambda x: 3 * x * x, 1.0) for _ in range(2))
    stock.solve()
    options(ROBUST)
    assert ours.solve() > 0
    assert ours.snes.its > 8
    np.testing.assert_allclose(ours.points[: len(stock.points)], stock.points)
    assert (
        ours.solution.max() < 1e-4
    )  # the error test has had it go on, as far as the budget allows


def test_full_steps_get_their_turn_when_our_search_is_stuck(options):
    options(f"{ROBUST} -snes_linesearch_type basic -snes_max_it 30 -snes_linesearch_ardn_escape 0")
    # The first Jacobian has the wrong sign, so that no part of its step leads down.
    system = systems.scalar(lambda x: x, lambda x: np.where(x == 1, -1, 1), 1.0)
    options("-snes_robust_stages newton,ardn,lm")
    assert system.solve() > 0
    assert system.snes.getPythonContext().method == "newton"
    assert "lm" not in turns(system)


@pytest.mark.parametrize(("budget", "is_kept"), [(50, True), (500, False)])
def test_a_search_that_gains_slowly_keeps_its_turn_on_a_small_budget(options, budget, is_kept):
    options(f"{ROBUST} -snes_linesearch_type bt -snes_max_it {budget}")
    # A wall lets each step go at most a fiftieth further, until x is below 0.7.
    system = systems.scalar(lambda x: x, lambda x: 1, 1.0)
    system.function = lambda x: np.where((x < 0.98 * (at := system.solution)) & (at > 0.7), 9, x)
    assert system.solve() > 0
    assert (turns(system) == ["newton"] and system.snes.its > 15) == is_kept


def test_one_line_says_that_the_budget_has_ended_the_solve(options, said):
    options(f"{ROBUST} -snes_max_it 10 -snes_linesearch_type basic -snes_linesearch_damping 0.1")
    system = systems.cubic()
    assert system.solve() == system.solve(configure=False) == Reason.DIVERGED_MAX_IT
    (line,) = said().splitlines()
    assert "limit of 10 steps" in line
    assert "--rescue" in line
