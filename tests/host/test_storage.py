"""Drawn formats, options and preconditioners, beside newtonls and vinewtonrsls.

ARDN_TEST_DRAWS=first:last runs other draws than the quick ones.
"""

import os

import numpy as np
import pytest
from petsc4py import PETSc
from storage import NODES, OPTIONS, Stored
from systems import ARDN, PINL, ROBUST, only, whole

import ardn_petsc

pytestmark = pytest.mark.any_ranks
DRAWS = range(*map(int, os.environ.get("ARDN_TEST_DRAWS", "0:120").split(":")))
IS_REAL = PETSc.ScalarType is np.float64
SPLIT = "fieldsplit -fieldsplit_0_pc_type jacobi -fieldsplit_1_pc_type jacobi"
SCHUR = "fieldsplit -pc_fieldsplit_type schur -pc_fieldsplit_schur_precondition selfp"
ANY = ["none", "jacobi"]
STORED = [*ANY, "bjacobi", "asm", "redundant"]
PRECONDITIONERS = {
    "aij": [*STORED, "sor", "gamg", "bjacobi -sub_pc_type icc"],
    "aij2": [*STORED, "sor", "pbjacobi", SPLIT],
    "baij": [*STORED, "sor"],
    "baij2": [*ANY, "bjacobi", "redundant", "sor", "pbjacobi"],
    "sbaij": [*ANY, "sor", "bjacobi -sub_pc_type icc", "redundant -redundant_pc_type cholesky"],
    "sbaij2": [*ANY, "bjacobi -sub_pc_type icc", "bjacobi -sub_pc_type cholesky"],
    "dense": [*ANY, "bjacobi -sub_pc_type lu"],
    "shell": ANY,
    **{f"nest {kind}": [*ANY, SPLIT] for kind in ("aij", "baij", "sbaij", "dense", "shell")},
}
FOR_SADDLE_POINTS = {
    "aij": [*ANY, "redundant -redundant_pc_type svd"],
    "aij2": [*ANY, "pbjacobi", SCHUR],
    "baij": ["none"],
    "baij2": [*ANY, "pbjacobi", "redundant"],
    "dense": [*ANY, "bjacobi -sub_pc_type lu"],
    "shell": ["none"],
    "nest aij": ["none", SCHUR],
    "nest shell": ["none"],
}
WHOLE_SOLVERS = [ARDN, ROBUST, f"{ROBUST} -snes_robust_patience 1", PINL]
STAGES = ["ptc", "descent", "limited -snes_linesearch_ardn_max_change 2", "lm", "homotopy"]


def draw(seed):
    generator = np.random.default_rng([seed, 2])
    is_saddle, is_bounded = generator.random() < 0.3, generator.random() < 0.5 and IS_REAL
    table = FOR_SADDLE_POINTS if is_saddle else PRECONDITIONERS
    kind = str(generator.choice(list(table)))
    options = [name for name in [*OPTIONS, *["SPD"] * (not is_saddle)] if generator.random() < 0.3]
    linear = f"-pc_type {generator.choice(table[kind])} -ksp_rtol 1e-7 -ksp_max_it 100"
    if "nest" in kind and "fieldsplit" in linear:  # which itself assembles the blocks again
        options = [name for name in options if name != "SPD"]
    if "gamg" in linear:  # it overruns its own copy of such a matrix, under newtonls too
        options = [name for name in options if name != "SORTED_FULL"]
    linear += " -snes_mf_operator" * (generator.random() < 0.15)
    solvers = [*WHOLE_SOLVERS, *map(only, STAGES)]
    solver = generator.choice([ROBUST, *solvers[1:3], *solvers[4:7]] if is_bounded else solvers)
    return (kind, options, is_saddle, is_bounded), linear, str(solver)


def is_solvable(options, seed, solver, is_saddle, is_bounded):
    """Whether PETSc's own solver, or the one stage, solves it with a plain matrix and an SVD."""
    if is_saddle and is_bounded:  # any search may jam at a bound, and rounding decides which
        return False
    stock = f"-snes_type {'vinewtonrsls' if is_bounded else 'newtonls'}"
    options(f"{stock if solver in WHOLE_SOLVERS else solver} -pc_type redundant")
    options("-redundant_pc_type svd")
    reason = Stored(seed, "aij", (), is_saddle, is_bounded).solve()
    PETSc.Options().delValue("redundant_pc_type")
    return reason > 0


@pytest.mark.parametrize("seed", DRAWS)
def test_the_root_is_found_and_the_matrix_is_as_it_was_left(options, seed):
    traits, linear, solver = draw(seed)
    options("-snes_rtol 1e-9 -snes_stol 0 -snes_max_it 200")
    must_solve, story = is_solvable(options, seed, solver, *traits[2:]), str(draw(seed))
    options(f"{linear} {solver}")
    ours = Stored(seed, *traits)
    reason = ours.solve()
    assert ours.is_as_left(), story
    ardn_petsc.diagnose(ours.snes)
    assert ours.is_as_left(), story
    if reason > 0:
        assert ours.error < 1e-6, story
    elif must_solve:
        assert solver not in WHOLE_SOLVERS, story
        assert ours.snes.getPythonContext().skipped, story


def first_direction(problem):
    directions = []
    problem.snes.setLineSearchPreCheck(lambda x, y: directions.append(whole(y)))
    problem.solve()
    return directions[0][np.argsort(problem.order)]


@pytest.mark.parametrize("seed", [seed for seed in DRAWS if draw(seed)[0][3]])
def test_with_bounds_the_direction_is_that_of_vinewtonrsls(options, seed):
    traits, linear, _ = draw(seed)
    options("-snes_type vinewtonrsls -snes_max_it 1 -pc_type none -ksp_rtol 1e-12")
    expected = first_direction(Stored(seed, "aij", (), *traits[2:]))
    options(f"{linear} {ROBUST}")
    direction = first_direction(Stored(seed, *traits))
    assert direction == pytest.approx(expected, abs=1e-4 * abs(expected).max()), str(draw(seed))


@pytest.mark.skipif(not IS_REAL, reason="needs real scalars")
@pytest.mark.parametrize(
    ("kind", "linear"),
    [
        ("sbaij", "-ksp_type cg -pc_type bjacobi -sub_pc_type icc"),
        ("baij", "-pc_type sor"),
        ("baij2", "-pc_type sor"),
    ],
)
def test_an_obstacle_problem(options, kind, linear):
    options(f"{ROBUST} {linear}")
    problem = Stored(0, kind, is_bounded=True)
    assert problem.solve() > 0
    assert problem.error < 1e-6
    assert (problem.solution == problem.lower).any()


@pytest.mark.skipif(not IS_REAL, reason="needs real scalars")
def test_a_null_block_for_the_multipliers_serves_as_one_of_zeros(options):
    options(f"{ROBUST} -pc_type none -ksp_rtol 1e-12")
    problem = Stored(0, "nest aij", is_saddle=True, is_bounded=True)
    problem.stiffness[:] = 0  # and every second constraint holds, so that one step is exact
    problem.load = np.append(np.full(NODES, -1), np.resize([-100, 5], NODES))
    problem.start[NODES:] = np.resize([0, 1], NODES)
    assert problem.solve() > 0
    assert problem.snes.getIterationNumber() == 1
    assert problem.error < 1e-9
    assert (problem.solution == problem.lower).any()
    assert not problem.matrix.getNestSubMatrix(1, 1)


@pytest.mark.parametrize("stage", STAGES[:4])
def test_a_matrix_that_takes_whole_rows_only(options, stage):
    options(only(stage))
    problem = Stored(0, "aij", ["SORTED_FULL"])
    assert problem.solve() > 0
    assert problem.error < 1e-6
    assert problem.is_as_left()


@pytest.mark.skipif(not IS_REAL, reason="needs real scalars")
@pytest.mark.parametrize("kind", ["aij", "baij", "sbaij", "nest aij"])
def test_with_bounds_the_pattern_may_grow_from_solve_to_solve(options, kind):
    options(f"{ROBUST} -pc_type {'jacobi' if 'nest' in kind else 'bjacobi -sub_pc_type icc'}")
    problem = Stored(0, kind, is_bounded=True)
    assert problem.solve() > 0
    problem.linear[[0, 3], [3, 0]] = 0.01
    for where, block in problem.blocks:
        block.pattern = problem.linear[where] != 0
        block.matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    assert problem.solve() > 0
    assert problem.error < 1e-6
    copy, (x, product) = problem.snes.getKSP().getOperators()[0], problem.matrix.createVecs()
    x.setArray(1.0 * (problem.solution > problem.lower)[problem.order][problem.rows])
    problem.matrix.mult(x, product)
    copy.mult(x, ours := x.duplicate())
    assert whole(ours) == pytest.approx(whole(x) * whole(product))
