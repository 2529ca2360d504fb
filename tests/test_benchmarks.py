"""The benchmarks run, and what is stable in their results holds."""

import csv

import launch
import numpy as np
import pytest

from ardn_petsc.driver.solvers import SOLVERS
from ardn_petsc.problems.dense import DenseSystem
from benchmarks import minpack, paper_runs
from benchmarks.cases import Case, run_case

pytestmark = pytest.mark.once


def benchmark(name, folder, *arguments):
    words = ("-m", f"benchmarks.{name}", "--quick", "--out", folder, *arguments)
    return launch.python(*words, cwd=launch.ROOT, timeout=400)


def test_the_comparison(tmp_path):
    assert "| nleqerr |" in benchmark("compare", tmp_path, "--sets", "paper", "minpack")
    with (tmp_path / "compare.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["case"] == "rosenbrock-2-x1"]
    assert len(rows) == 2 * 9
    assert all(row["solved"] == "True" for row in rows if row["solver"] in ("ardn", "bt"))
    assert (tmp_path / "profile.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("solver", ["bt", "robust"])
def test_linear_solves_are_counted_after_a_singular_matrix(solver):
    singular = Case("singular", DenseSystem(lambda x: x * x - 1, np.zeros(2)).install)
    assert not run_case(singular, SOLVERS[solver], 10).solved
    easy = run_case(Case("easy", minpack.chain(2).install), SOLVERS["bt"], 50)
    assert easy.linear_solves == easy.steps > 0


def test_the_papers_tables(tmp_path):
    benchmark("paper_tables", tmp_path)
    assert (tmp_path / "paper.md").read_text().count("### Table") == 7
    assert len(list(tmp_path.glob("paper-figure-*.png"))) == 2


@pytest.mark.parametrize("seed", [0, 1])
def test_the_weights_save_steps_on_convection_diffusion(seed):
    experiment = paper_runs.convdiff(100, 50)
    inb, weighted = (paper_runs.run(experiment, search, seed=seed) for search in ("inb", "paper"))
    assert inb.solved
    assert weighted.solved
    assert 110 < inb.steps < 145  # the paper has 121
    assert weighted.steps < 0.9 * inb.steps


def test_the_c_baseline_solves_the_same_problem(tmp_path):
    program = launch.compile_c(launch.ROOT / "benchmarks/convdiff.c", tmp_path)
    options = "-convdiff_c 60 -da_grid_x 33 -da_refine 1 -pc_type mg -snes_linesearch_type bt"
    options += " -snes_monitor_short -snes_rtol 1e-6"
    ours = launch.app("convdiff", f"{options} -ardn_tuned 0 -ardn_progress 0", ranks=2).splitlines()
    theirs = launch.run([program, *options.split()], ranks=2).splitlines()
    assert ours[:5] == theirs[:5]
    assert ours[-1] == theirs[-1]
