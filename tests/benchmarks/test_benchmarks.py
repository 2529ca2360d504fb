"""The benchmarks run, and what is stable in their results holds."""

import importlib.util
import math
import sys
from pathlib import Path

import launch
import numpy as np
import pytest

from ardn_petsc.app_support.driver.solvers import SOLVERS
from ardn_petsc.app_support.problems.dense import DenseSystem
from benchmarks import budgets, frameworks
from benchmarks.ablation import named_tests
from benchmarks.ablation.parts import PARTS
from benchmarks.compare import catalogue
from benchmarks.compare.cases import RESCUE, Case, Result, run_case
from benchmarks.families import cache, minpack, pdes
from benchmarks.families.grids import GridModel
from benchmarks.paper import runs as paper_runs
from benchmarks.regenerate import __main__ as regenerate
from benchmarks.regenerate import summary
from benchmarks.regenerate.jobs import Job
from benchmarks.timing import __main__ as timing
from benchmarks.timing.cases import ConvdiffApp
from benchmarks.tutorials import programs

pytestmark = pytest.mark.once


@pytest.fixture(autouse=True)
def _empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "FOLDER", tmp_path / "cache")
    monkeypatch.setenv("ARDN_BENCHMARK_CACHE", str(cache.FOLDER))


def benchmark(name, folder, *arguments):
    words = ("-m", f"benchmarks.{name}", "--quick", "--out", folder, *arguments)
    return launch.python(*words, cwd=launch.ROOT, timeout=400)


def compare(folder, *arguments):
    words = ("-m", "benchmarks.compare", "--out", folder, *arguments)
    return launch.python(*words, cwd=launch.ROOT, timeout=120)


@pytest.mark.slow
def test_the_comparison_outlives_a_run_that_raises_and_can_be_merged(tmp_path):
    solvers = ("broken=-snes_type none_such", "short=bt -snes_max_it 1", "nleqerr")
    chosen = ("--sets", "fd", "--families", "bratu", "--draws", "1")
    text = compare(tmp_path, *chosen, "--solvers", *solvers)
    assert "| broken | 0 of 1 | 1 | 1 | 0 (0) |" in text
    assert "| nleqerr | 1 of 1 | 0 | 0 | 0 (0) |" in text
    assert "broken: raised Error (0); short: DIVERGED_MAX_IT (1)" in text
    merged = tmp_path / "merged"
    compare(merged, "--merge", tmp_path / "compare.csv", tmp_path / "compare.csv")
    for name in ("compare.csv", "compare.md"):
        assert (merged / name).read_text() == (tmp_path / name).read_text()
    if importlib.util.find_spec("matplotlib"):
        assert (merged / "profile.png").read_bytes().startswith(b"\x89PNG")


def test_draws_are_reproducible_and_differ_by_seed():
    first, again, other = (
        [case.parameters for case in catalogue.cases("fd", seed, draws=2)] for seed in (1, 1, 2)
    )
    assert first == again
    assert len(set(first + other)) == 2 * len(first)
    assert catalogue.find("fd/cavity-2-1").parameters == other[1]
    assert catalogue.find("fd/bratu-1-0").parameters == "margin=2.44 points=37 guess=-2.08"


def bratu(strength, guess):
    model = GridModel(13, pdes.bratu(strength, guess), lambda t: pdes.bratu(t * strength))
    return Case.of(f"bratu({strength},{guess})", model)


def test_bratus_upper_root_is_wrong_and_past_the_fold_there_is_none():
    lower, upper = (run_case(bratu(6, guess), SOLVERS["bt"], 50) for guess in (0, 3))
    assert (lower.solved, lower.wrong_root) == (True, False)
    assert (upper.solved, upper.wrong_root) == (False, True)
    assert upper.distance > 1
    unfinished = run_case(bratu(6, 3), SOLVERS["bt"], 1)
    assert (unfinished.solved, unfinished.wrong_root) == (False, False)
    assert bratu(7, 0).root is None


def test_a_huge_first_residual_does_not_loosen_the_tolerance():
    assert bratu(6, 30).root.tolerance < 1e-7


def test_only_real_jacobians_are_counted():
    result = run_case(bratu(6, 0), f"{SOLVERS['basic']} -snes_lag_jacobian 3", 50)
    assert result.solved
    assert result.steps > 3
    assert result.jacobians == math.ceil(result.steps / 3)
    assert (result.linear_solves, result.residuals) == (result.steps, result.steps + 1)


@pytest.mark.parametrize("family", ["boltzmann_fields", "nernst_planck", "richards"])
def test_the_jacobian_is_the_residuals_derivative(family):
    with catalogue.find(f"fd/{family}-1-0").open() as system:
        snes, x = system.snes, system.x
        snes.setUp()
        way, ahead, behind, product = (x.duplicate() for _ in range(4))
        way.setArray(np.random.default_rng(0).uniform(-1, 1, x.size))
        x.axpy(0.1, way)
        snes.computeJacobian(x, matrix := snes.getJacobian()[0])
        matrix.mult(way, product)
        snes.computeFunction(x + 1e-5 * way, ahead)
        snes.computeFunction(x - 1e-5 * way, behind)
        assert ((ahead - behind) / 2e-5 - product).norm() < 1e-6 * product.norm()


@pytest.mark.skipif(not importlib.util.find_spec("dolfinx"), reason="needs DOLFINx")
def test_a_case_with_bounds_rests_on_its_obstacle():
    case = catalogue.find("fe/soap_film-2-3")
    assert case.allows(SOLVERS["ardn"])
    assert case.allows(SOLVERS["robust"])
    assert not case.allows(SOLVERS["newtontr"])
    with case.open() as system:
        gap = case.root.point - system.lower_bound
    assert gap.min() == pytest.approx(0, abs=1e-12)
    assert run_case(case, SOLVERS["bt"], 100).solved
    assert not run_case(case, SOLVERS["bt"], 3).solved


def test_timing_gives_ratios_to_bt_only_where_the_answer_is_the_same():
    case = ConvdiffApp(20, coarse=True)
    solvers = {"bt": SOLVERS["bt"], "other": f"{SOLVERS['bt']} -convdiff_c 60"}
    results = timing.time_case(case, solvers, repeats=1)
    assert results["bt"].linear_solves == results["bt"].steps > 0
    assert "| another root |" in timing.report({case: results})


@pytest.mark.slow
def test_a_loop_is_timed_beside_stock_options(tmp_path):
    if not (frameworks.HAS_DOLFINX or programs.is_installed()):
        pytest.skip("needs DOLFINx or PETSc's tutorials")
    arguments = "--seed", 1, "--loops", "coarsening", "ex5, Crank", "--linear", "direct"
    benchmark("loops", tmp_path, *arguments)
    (outcome,) = summary._outcomes(tmp_path / "loops.csv", {})
    assert 2 * int(outcome["accelerate"]["jacobians"]) < int(outcome["bt"]["jacobians"])
    assert "| direct | 1 |" in summary.loops([outcome])


@pytest.mark.parametrize("solver", ["bt", "robust"])
def test_linear_solves_are_counted_after_a_singular_matrix(solver):
    singular = Case("singular", DenseSystem(lambda x: x * x + 1, np.zeros(2)).install)
    assert not run_case(singular, SOLVERS[solver], 10).solved
    easy = run_case(Case("easy", minpack.chain(2).install), SOLVERS["bt"], 50)
    assert easy.linear_solves == easy.steps > 0


@pytest.mark.slow
def test_the_papers_tables(tmp_path):
    benchmark("paper_tables", tmp_path)
    assert (tmp_path / "paper.md").read_text().count("### Table") == 7
    assert len(list(tmp_path.glob("paper-figure-*.png"))) == 2


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.slow
def test_the_weights_save_steps_on_convection_diffusion(seed):
    experiment = paper_runs.convdiff(100, 50)
    inb, weighted = (paper_runs.run(experiment, search, seed=seed) for search in ("inb", "paper"))
    assert inb.solved
    assert weighted.solved
    assert 110 < inb.steps < 145  # the paper has 121
    assert weighted.steps < 0.9 * inb.steps


def test_the_c_baseline_solves_the_same_problem(tmp_path):
    program = launch.compile_c(launch.ROOT / "benchmarks/speed/convdiff.c", tmp_path)
    options = "-convdiff_c 60 -da_grid_x 33 -da_refine 1 -pc_type mg -snes_linesearch_type bt"
    options += " -snes_monitor_short -snes_rtol 1e-6"
    ours = launch.app("convdiff", f"{options} -ardn_tuned 0 -ardn_progress 0", ranks=2).splitlines()
    theirs = launch.run([program, *options.split()], ranks=2).splitlines()
    assert ours[:5] == theirs[:5]
    assert ours[-1] == theirs[-1]


@pytest.mark.once
def test_the_cost_of_a_search_is_measured():
    arguments = ("-m", "benchmarks.search_cost", "--refinements", "0", "--repeats", "1")
    output = launch.python(*arguments, ranks=2, cwd=launch.ROOT)
    assert "| ardn |" in output
    assert "A solve with reduced steps" in output


@pytest.mark.once
@pytest.mark.slow
def test_the_ablation_turns_each_part_off(tmp_path):
    words = "-m benchmarks.ablation --families p_laplacian --draws 1 --no-tests --out"
    output = launch.python(*words.split(), tmp_path, cwd=launch.ROOT)
    rows = {
        cells[2].strip(): cells for cells in (row.split("|") for row in output.splitlines()[4:-1])
    }
    assert rows.keys() == {"nothing", *PARTS}
    assert float(rows["corrections"][8]) > 1 > float(rows["test for memory"][7])
    assert "Traceback" not in output


def test_each_test_that_a_part_names_exists_once():
    for name, part in PARTS.items():
        assert not part.needed_by or len(named_tests.files_with(part.needed_by)) == 1, name


@pytest.mark.slow
@pytest.mark.parametrize("part", ["kink", "corrections keep signs"], ids=["option", "patch"])
def test_the_ablation_turns_a_part_off_in_its_test(part):
    assert named_tests.report([part]).endswith("| passes | fails |\n")


@pytest.mark.once
def test_adaptive_runs_finish_at_a_bounded_cost(tmp_path):
    output = launch.python(
        "-m", "benchmarks.adaptive", "--quick", "--out", tmp_path, cwd=launch.ROOT
    )
    assert "did not finish" not in output
    assert float(output.split()[-1].rstrip(".")) < 2  # a solve that must fail gets every effort


def test_a_job_in_another_environment_is_not_told_of_our_petsc(monkeypatch, tmp_path):
    monkeypatch.setenv("PETSC_DIR", "ours")
    assert "PETSC_DIR" not in regenerate._variables(tmp_path)
    assert regenerate._variables(Path(sys.prefix))["PETSC_DIR"] == "ours"


def test_a_job_that_has_finished_is_not_run_again(tmp_path):
    job = Job("job", "plain", "benchmarks.adaptive --seed {seed} --quick --out {out}", {"a": "b"})
    with pytest.raises(SystemExit, match="job failed"):
        regenerate.run(job._replace(command="no_such_module"), Path(sys.prefix), 1, tmp_path)
    job = job._replace(files={"adaptive.md": ""})
    record = regenerate.run(job, Path(sys.prefix), 1, tmp_path)
    assert "petsc4py 3." in record["versions"]
    assert regenerate.run(job._replace(command="no_such_module"), Path(), 1, tmp_path) == record


@pytest.mark.usefixtures("register")
def test_the_benchmark_of_budgets_rescues_only_where_it_says_so_and_counts_losses():
    case = Case("arctan", DenseSystem(np.arctan, np.full(3, 2.0)).install)
    own, rescued = (run_case(case, f"{SOLVERS['basic']} {flag}", 5) for flag in ("", RESCUE))
    assert (own.solved, rescued.solved) == (False, True)
    assert not run_case(case, SOLVERS["basic"], 5).solved
    outcomes = {("none", 30, "own"): rescued, ("none", 30, "robust"): Result(wrong_root=True)}
    assert "| 1 (0) | 0 (1) | 1 (100.0%) |" in budgets.report({"a": outcomes})


def test_stepping_is_compared_with_its_peers_under_the_same_search(tmp_path):
    words = "-m benchmarks.stepping --seed 7 --sizes 2 --sets fd --families bratu --linear gmres"
    output = launch.python(*words.split(), "--out", tmp_path, cwd=launch.ROOT, timeout=120)
    rows = [line.split(" | ") for line in output.splitlines() if " of 1 |" in line]
    assert [row[1] for row in rows] == ["1 of 1"] * 6
    assert [float(row[4]) < 1 for row in rows[:4]] == [True, False, True, False]
