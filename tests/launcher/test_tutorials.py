"""PETSc's own tutorials give the same answers with us as without."""

import dataclasses
import os

import launch
import numpy as np
import pytest

from benchmarks.tutorials import checks as tutorials
from benchmarks.tutorials.lines import LINES
from benchmarks.tutorials.programs import PACKAGES, build, is_installed

pytestmark = pytest.mark.once


@pytest.mark.slow
def test_the_quick_lines(tmp_path):
    if not is_installed():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs Debian's {PACKAGES}")
    words = ("-m", "benchmarks.tutorials", "--quick", "--out", tmp_path)
    launch.python(*words, cwd=launch.ROOT, timeout=400)
    report = (tmp_path / "tutorials.md").read_text()
    assert f": {sum(line.quick for line in LINES)} lines" in report
    assert "FAILED" not in report


@pytest.mark.slow
def test_bounds_and_limits_in_a_c_program(tmp_path):
    if not is_installed():
        pytest.skip(f"needs Debian's {PACKAGES}")
    program = build("snes/ex9.c", tmp_path)
    robust = "-da_refine 1 -snes_type python -snes_python_type ardn_petsc.RobustNewton"
    for limits in ("", "-snes_linesearch_ardn_max_change 0.05 -snes_robust_monitor -snes_view"):
        output = launch.python("-m", "ardn_petsc", program, *f"{robust} {limits}".split(), ranks=2)
        assert "|u-uexact|_inf = 1.334e-02" in output
        assert ("max_change=all:0.05" in output) == bool(limits)


@pytest.mark.slow
def test_a_cavity_with_multigrid_is_solved_on_any_ranks(tmp_path):
    """The smoother differs with the ranks. bt takes 10 steps on all of them."""
    if not is_installed():
        pytest.skip(f"needs Debian's {PACKAGES}")
    program = build("snes/ex19.c", tmp_path)
    words = (
        "-da_grid_x 33 -da_grid_y 33 -lidvelocity 100 -grashof 1e4 -pc_type mg -pc_mg_levels 2 "
        "-snes_linesearch_type ardn -snes_converged_reason"
    )
    for ranks in (1, 4, 6):
        output = launch.python("-m", "ardn_petsc", program, *words.split(), ranks=ranks)
        assert launch.figure(output, "CONVERGED_FNORM_RELATIVE iterations") <= 12


@pytest.mark.slow
def test_a_c_program_that_checks_the_count_of_linear_iterations(tmp_path):
    if not is_installed():
        pytest.skip(f"needs Debian's {PACKAGES}")
    words = "-snes_type python -snes_python_type ardn_petsc.RobustNewton -snes_robust_stages lm"
    program = build("snes/ex5.c", tmp_path)
    output = launch.python("-m", "ardn_petsc", program, *words.split(), "-snes_converged_reason")
    assert "Nonlinear solve converged" in output


@pytest.mark.parametrize(
    ("change", "outcome"),
    [
        ({}, "same"),
        ({"status": 139}, "exit status 139"),
        ({"our_steps": 0}, "our code did not run"),
        ({"output": "Nonlinear solve did not converge due to"}, "fails where stock converges"),
        ({"vectors": {"x": np.array([1, 2.001])}}, "another answer"),
        ({"vectors": {"x": np.array([1, np.nan])}}, "another answer"),
        ({"vectors": {"x": np.empty(0)}}, "another answer"),
    ],
)
def test_each_kind_of_fault_is_noticed(monkeypatch, change, outcome):
    good = tutorials.Run(0, "", {"x": np.array([1.0, 2.0])}, our_steps=3)
    ours = dataclasses.replace(good, **change)
    monkeypatch.setattr(
        tutorials, "run", lambda _, __, solver, tight=False: ours if solver else good
    )
    verdicts = tutorials.check(dataclasses.replace(LINES[0], refusal="bounds"), None)
    assert (verdicts["ardn"].outcome, verdicts["ardn"].passed) == (outcome, not change)
    assert not verdicts["RobustNewton"].passed


@pytest.mark.parametrize(
    ("stock", "ours", "passes"), [(1, 1.00001, True), (1.5, 1, True), (1, -1, False)]
)
def test_tight_tolerances_excuse_only_what_they_explain(monkeypatch, stock, ours, passes):
    def run(line, program, solver, tight=False):
        value = 1 if tight else ours if solver else stock
        return tutorials.Run(0, "", {"x": np.array([value])}, our_steps=3)

    monkeypatch.setattr(tutorials, "run", run)
    assert tutorials.check(LINES[0], None)["ardn"].passed == passes


@pytest.mark.parametrize(
    ("search", "our_steps", "outcome"),
    [
        ("Using full step", 3, "matches bt"),
        ("Using full step", 2, "leaves plain Newton"),
        ("Quadratically determined step", 2, "same"),
    ],
)
def test_a_solve_without_trouble_must_match_bt(monkeypatch, search, our_steps, outcome):
    def run(line, program, solver, tight=False):
        output = (
            f"Line search: {search}\nSNESFunctionEval 4\n"
            f"Nonlinear solve converged due to X iterations {our_steps if solver else 3}"
        )
        return tutorials.Run(0, output, {"x": np.ones(1)}, our_steps=3)

    monkeypatch.setattr(tutorials, "run", run)
    verdicts = tutorials.check(LINES[0], None).values()
    assert {(each.outcome, each.passed) for each in verdicts} == {
        (outcome, "leaves" not in outcome)
    }


@pytest.mark.parametrize(
    ("ours", "stock_output", "passes"),
    [
        (["3 steps"], "", True),
        (["4 steps"], "", False),
        (["ardn_petsc: rescued solve 1"], "", False),
        (["ardn_petsc: rescued solve 1"], "Nonlinear solve did not converge", True),
    ],
)
def test_under_a_rescue_only_a_failure_excuses_other_output(
    monkeypatch, ours, stock_output, passes
):
    monkeypatch.setattr(tutorials, "printed", lambda *a: (0, ours if a[2] else ["3 steps"]))
    monkeypatch.setattr(tutorials, "run", lambda *_: tutorials.Run(0, stock_output, {}, 0))
    assert tutorials.check_rescue(LINES[0], None).passed == passes
