"""A coarse slice of the large set, in which a result from two ranks is judged on one."""

import launch
import pytest

from benchmarks.compare.runs import read_csv

pytest.importorskip("dolfinx")


def test_two_ranks_reach_the_reference_root_and_a_second_call_runs_nothing(tmp_path):
    words = ["-m", "benchmarks.large", "--seed", 11, "--divisors", 36, "--out", tmp_path]
    words += ["--families", "footing", "poisson_boltzmann"]
    where = {"cwd": launch.ROOT, "env": {"ARDN_BENCHMARK_CACHE": str(tmp_path / "cache")}}
    report = launch.python(*words, timeout=400, **where)
    assert "| RobustNewton | 3 of 3 | 0 | 0 |" in report
    runs = list(read_csv(tmp_path / "large.csv"))
    assert all("ranks=2" in run.parameters for run in runs)
    assert max(run.result.distance for run in runs if run.solver == "robust") < 1e-4
    assert (tmp_path / "sizes.png").stat().st_size > 10_000
    before = (tmp_path / "large.csv").read_text()
    launch.python(*words, **where)
    assert (tmp_path / "large.csv").read_text() == before
