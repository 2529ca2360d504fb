"""Drawn programs under a rescue. ARDN_TEST_DRAWS=first:last runs other draws."""

import os

import numpy as np
import pytest
from program import Program, draw

pytestmark = pytest.mark.any_ranks
DRAWS = range(*map(int, os.environ.get("ARDN_TEST_DRAWS", "0:24").split(":")))


@pytest.mark.parametrize("seed", DRAWS)
def test_what_converged_is_untouched_and_what_is_rescued_is_right(options, register, seed):
    traits, _, settings, _ = draw(seed)
    generator = np.random.default_rng([seed, 2])
    search, steps = generator.choice(["bt", "basic"]), generator.choice([4, 6, 20])
    options(f"{settings} -snes_max_it {steps} -snes_linesearch_type {search}")
    stock = Program(seed, traits - {"raises"})
    stock.solve()
    register(rescue=True)
    ours = Program(seed, traits - {"raises"})
    is_right, story = ours.solve(), f"{traits} {search} {steps} {settings}"

    sound = [course for course in stock.courses if course[1][1] > 0]
    np.testing.assert_equal(ours.courses[: len(sound)], sound, story)
    assert ours.settings == ours._settings(), story
    # A rescue has a budget of its own, and the diagnosis of a failure evaluates where it likes.
    assert ours.broken - stock.broken <= ({4} if ours.snes.reason > 0 else {4, 6}), story
    if ours.snes.reason > 0 > stock.snes.reason:
        assert is_right, story
