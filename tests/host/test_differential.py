"""The rules of docs/architecture.md, on drawn programs, beside bt.

ARDN_TEST_DRAWS=first:last runs other draws than the quick ones.
"""

import os
from itertools import takewhile

import numpy as np
import pytest
from petsc4py import PETSc
from program import WHOLE_SOLVERS, Program, draw
from systems import ARDN, ROBUST

from ardn_petsc._capi.inspection import total_iterations

pytestmark = pytest.mark.any_ranks
DRAWS = range(*map(int, os.environ.get("ARDN_TEST_DRAWS", "0:80").split(":")))


# In draw 6190, a side effect first shows in PINL's subspace.
@pytest.mark.parametrize("seed", [*DRAWS, 6190])
def test_the_rules_hold_and_the_root_is_that_of_bt(options, seed):
    traits, solver, settings, steps = draw(seed)
    options(f"{settings} -snes_max_it 50 -snes_linesearch_type bt")
    stock = Program(seed, traits - {"raises"})
    stock_is_right = stock.solve()
    options(f"-snes_linesearch_type ardn {solver} -snes_max_it {steps}")
    ours = Program(seed, traits)
    is_right = ours.solve()
    story = f"{traits} {solver} {settings}"

    assert ours.broken == set(), story
    if is_right:  # snes/ex5 checks this
        assert total_iterations(ours.snes.getKSP()) == ours.krylov_steps, story
    if "held ends" in traits and not ours.floats:  # Newton's own step is only as exact as the KSP
        drift, bts_drift = (abs(each.u[[0, -1]]).max() for each in (ours, stock))
        assert drift <= max(10 * bts_drift, 1e-4), story
    # A residual that has rewritten its argument gets full steps, which may diverge.
    is_excused = "raises" in traits or ("rewrites argument" in traits and ours.has_shown_effect)
    if stock_is_right and steps == 200 and solver in WHOLE_SOLVERS and not is_excused:
        assert is_right, story


@pytest.mark.parametrize("solver", [ARDN, ROBUST])
@pytest.mark.parametrize("first", DRAWS[::20])
def test_where_bt_cuts_no_step_and_ends_within_eight_we_match_it(options, solver, first):
    matched, database = 0, PETSc.Options()
    before = set(database.getAll())
    for seed in range(first, first + 20):
        traits, _, settings, _ = draw(seed)
        programs = []
        for each in ("-snes_type newtonls -snes_linesearch_type bt", f"{ARDN} {solver}"):
            options(f"{settings} -snes_max_it 50 {each}")
            programs.append(Program(seed, traits - {"raises"}))
            programs[-1].solve()
            programs[-1].snes.destroy()
        for name in set(database.getAll()) - before:
            database.delValue(name)
        stock, ours = (program.courses for program in programs)
        for number, course in enumerate(takewhile(lambda course: course[0], stock)):
            np.testing.assert_equal(ours[number], course, f"{seed} {traits} {settings}")
            matched += 1
    assert matched >= 5


@pytest.mark.parametrize("seed", DRAWS[::2])
def test_the_error_test_keeps_the_rules_and_loses_no_root(options, seed):
    traits, _, settings, _ = draw(seed)
    options(f"{settings} -snes_max_it 100 -snes_linesearch_type {('bt', 'ardn')[seed % 4 // 2]}")
    without = Program(seed, traits - {"raises"})
    was_right = without.solve()
    options("-snes_ardn_error 1e-6")
    tested = Program(seed, traits)
    is_right, story = tested.solve(), f"{traits} {settings}"
    assert tested.broken <= without.broken, story
    if is_right:
        assert total_iterations(tested.snes.getKSP()) == tested.krylov_steps, story
    assert is_right or not was_right or "raises" in traits, story
