"""The default search: what each safeguard does, and the targets that it meets."""

import numpy as np
import pytest
import systems

import ardn_petsc
from benchmarks.compare.cases import SETS, run_case

ARDN = "-snes_linesearch_type ardn"


def solve(system, **keywords):
    search = ardn_petsc.attach(system.snes, reuse=False, **keywords)
    system.solve()
    return search.history


def exponential():
    return systems.scalar(np.expm1, np.exp, 25.0)


@pytest.mark.any_ranks
class TestEachSafeguard:
    def test_extension_saves_steps_where_newton_creeps(self, options):
        options("-snes_rtol 0 -snes_atol 1e-10")
        with_it, without = solve(exponential(), extension=True), solve(exponential())
        assert {step.step_length for step in without} == {1}
        assert with_it[-1].residual < 1e-10
        assert len(with_it) < len(without) / 2

    def test_extension_respects_a_pre_check(self):
        system = exponential()
        system.snes.setLineSearchPreCheck(lambda x, y: False)
        assert {step.step_length for step in solve(system, extension=True)} == {1}

    def test_extension_is_not_tried_with_a_lagged_jacobian(self, options):
        options("-snes_lag_jacobian -2 -snes_linesearch_ardn_stateful false")
        system = systems.scalar(lambda x: x + x**3, lambda x: 1 + 3 * x * x, 0.5)
        history = solve(system, extension=True)
        assert len(history) > 15
        assert len(system.points) == 1 + len(history)

    def test_extension_stays_on_its_side_of_a_fold(self):
        system = systems.scalar(lambda x: x * x - 1e-6, lambda x: 2 * x, 50.0)
        system.snes.setTolerances(rtol=0, atol=1e-16)
        assert max(step.step_length for step in solve(system, extension=True)) > 1
        np.testing.assert_allclose(system.solution, 1e-3)

    def test_a_step_is_cut_as_far_as_it_needs(self, options):
        options("-snes_max_it 1")
        flat = systems.scalar(lambda x: x**3 - 1, lambda x: 3 * x * x, 1e-4)
        assert 1e-8 < solve(flat)[0].step_length < 1e-7
        assert flat.residual_norm < 1

    def test_a_released_option_of_a_part_that_went_changes_nothing(self):
        on, off = (solve(systems.arctan(), fallback=value) for value in (True, False))
        assert any(step.reductions for step in on)
        assert [step.step_length for step in on] == [step.step_length for step in off]

    def test_a_cut_step_stops_short_of_zero_if_that_costs_little(self, options):
        options("-snes_max_it 1")
        near, far = (
            systems.scalar(lambda x: np.arctan(x + 2), lambda x: 1 / (1 + (x + 2) ** 2), start)
            for start in (2.0, 0.1)
        )
        for system in (near, far):
            assert solve(system)[0].reductions > 0
        np.testing.assert_allclose(near.solution, 0.2)
        assert far.solution.max() < 0

    def test_refinement_finds_a_kink_in_one_step(self):
        def contact():
            return systems.scalar(
                lambda x: x - 1 + 1e8 * np.maximum(x - 0.3, 0), lambda x: 1 + 1e8 * (x > 0.3), 0.0
            )

        found, halved = (solve(contact(), refinement=on, escape=False) for on in (1, 0))
        assert found[0].step_length == pytest.approx(0.3, abs=1e-7)
        assert len(found) == 2
        assert len(halved) > 10

    def test_row_scaling_divides_by_the_root_of_each_rows_largest_entry(self, options):
        options("-snes_max_it 1")
        system = systems.coupled(seed=1)
        step = solve(system)[0]
        rows = abs(system.jacobian(system.start)).max(axis=1)
        assert step.reductions > 0
        assert step.merit == pytest.approx(
            0.5 * np.sum(system.function(system.solution) ** 2 / rows)
        )

    def test_full_step_overrules_the_weights(self, options):
        options("-snes_max_it 1")
        scales = np.array([100.0, 1e-4])

        def lopsided():
            return systems.scalar(
                lambda x: scales * np.arctan(x), lambda x: scales / (1 + x * x), [1e-3, 5.0]
            )

        assert solve(lopsided())[0].step_length == 1
        assert solve(lopsided(), full_step=False, correction_test=False)[0].step_length < 1


@pytest.mark.once
@pytest.mark.parametrize(("name", "least"), [("minpack", 48), ("scaled", 46), ("paper", 13)])
def test_solves_more_than_bt_in_fewer_steps(name, least):
    pairs = [
        [run_case(case, solver, 200) for solver in (ARDN, "-snes_linesearch_type bt")]
        for case in SETS[name]()
    ]
    assert sum(ours.solved for ours, _ in pairs) >= least
    ratios = [ours.steps / bt.steps for ours, bt in pairs if ours.solved and bt.solved]
    assert np.exp(np.mean(np.log(ratios))) <= 0.8


@pytest.mark.any_ranks
@pytest.mark.parametrize("seed", range(6))
def test_skipping_finds_the_lengths_of_halving_with_fewer_residuals(seed):
    start = np.random.default_rng(seed).uniform(-24, -14)

    def run(**keywords):
        system = systems.scalar(np.expm1, np.exp, start)
        history = solve(system, refinement=False, correction_test=False, escape=False, **keywords)
        assert system.residual_norm < 1e-7
        return [step.step_length for step in history], len(system.points)

    (lengths, residuals), (halved, more) = run(), run(skipping=False)
    np.testing.assert_allclose(lengths, halved)
    assert residuals < more - 3


@pytest.mark.any_ranks
def test_a_step_at_a_front_takes_few_residuals(options):
    options("-snes_max_it 300")
    system = systems.buckley_leverett(80, 60.0)
    history = solve(system)
    assert system.residual_norm < 1e-6
    assert len(history) > 40
    assert len(system.points) < 5 * len(history)
