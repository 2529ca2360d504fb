"""What the apps share: comparing, plotting, saving and loading."""

import re

import launch
import numpy as np
import pytest
from launch import figure
from petsc4py import PETSc

SMALL = "-da_grid_x 21 -da_grid_y 15 -convdiff_c 20"


def convdiff(arguments, **how):
    return launch.app("convdiff", f"{SMALL} {arguments}", **how)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "u.bin"
    return path, convdiff(f"-ardn_save {path}", ranks=3)


@pytest.mark.once
@pytest.mark.parametrize(
    ("name", "equation"), [("cavity", "Laplace(u)"), ("algebraic", "F(x) = 0")]
)
def test_help_opens_with_the_equation_and_the_apps_own_options(name, equation):
    output = launch.app(name, "-help", ranks=2)
    assert equation in output.splitlines()[0]
    assert re.search(r"^  -(\w+) <", output, re.MULTILINE)[1].startswith(name)
    assert output.count("-ardn_plot <") == 1


@pytest.mark.once
def test_only_one_rank_prints_the_help_of_sequential_objects():
    assert launch.app("algebraic", "-help", ranks=2).count("-mat_no_unroll") == 1


def test_the_cavity_is_the_same_on_any_ranks_with_multigrid():
    speeds = [
        figure(
            launch.app("cavity", f"-da_grid_x 17 -da_grid_y 17 -da_refine 1 {pc}", ranks=n), "speed"
        )
        for n, pc in ((1, "-pc_type lu"), (3, ""))
    ]
    assert speeds[0] == pytest.approx(speeds[1], rel=1e-4)


@pytest.mark.once
@pytest.mark.parametrize(
    "problem", ["chemical", "chemical -algebraic_variant corrected", "p1", "p4"]
)
def test_the_algebraic_app(problem):
    output = launch.app("algebraic", f"-algebraic_problem {problem}", ranks=2)
    first = float(re.findall(r"^step +0 +residual (\S+)", output, re.MULTILINE)[0])
    assert figure(output, "residual") <= max(1e-7, 1e-12 * first)


def test_an_invalid_size_is_refused():
    output = launch.app("algebraic", "-algebraic_problem p5 -algebraic_n 100", ranks=2, status=2)
    assert "error: the size of P5 must be a positive multiple of 3; got 100" in output


def test_progress_is_one_line_a_step():
    output = convdiff("")
    assert len(re.findall("^step ", output, re.MULTILINE)) == figure(output, "Newton steps") + 1
    assert "step " not in convdiff("-ardn_progress false")


def test_a_comparison_has_the_counts_of_separate_runs():
    output = convdiff(
        "-ardn_compare bt,L2,newtontr,robust -convdiff_c 40 -snes_ardn_error off", ranks=2
    )
    rows = {line.split()[0]: line.split() for line in output.splitlines() if "VERGED" in line}
    assert list(rows) == ["ARDN", "bt", "l2", "newtontr", "robust", "reason"]
    alone = convdiff("-snes_linesearch_type bt -convdiff_c 40", ranks=2)
    assert int(rows["bt"][3]) == figure(alone, "Newton steps")
    assert rows["robust"][3:6] == rows["ARDN"][3:6]


@pytest.mark.once
@pytest.mark.parametrize(
    ("name", "arguments", "texts"),
    [
        ("convdiff", "-da_refine 3 -convdiff_c 5", ["u", "final weights / the largest"]),
        ("cavity", "-da_grid_x 9 -da_grid_y 9 -cavity_grashof 10", ["vorticity", "temperature"]),
        ("algebraic", "-algebraic_n 60", []),
    ],
)
@pytest.mark.slow
def test_plots(tmp_path, name, arguments, texts):
    (tmp_path / "matplotlibrc").write_text("svg.fonttype: none")
    launch.app(name, f"{arguments} -ardn_plot run.svg -ardn_compare bt", ranks=2, cwd=tmp_path)
    picture = (tmp_path / "run.svg").read_text()
    for text in (*texts, "residual norm", "step length", "ARDN", "bt"):
        assert f">{text}</text>" in picture
    assert {path.name for path in tmp_path.iterdir()} == {"matplotlibrc", "run.svg"}


@pytest.mark.once
def test_without_matplotlib_a_plot_is_refused_before_solving(tmp_path):
    (tmp_path / "matplotlib.py").write_text("raise ImportError")
    output = convdiff("-ardn_plot run.png", ranks=2, status=2, env={"PYTHONPATH": str(tmp_path)})
    assert "pip install matplotlib" in output
    assert "step " not in output


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_saved_solution_is_a_start_on_other_ranks(saved, ranks):
    path, first = saved
    again = convdiff(f"-ardn_load {path} -snes_atol 1e-7", ranks=ranks)
    assert figure(again, "Newton steps") == 0
    assert figure(again, "max error") == figure(first, "max error")
    assert [file.name for file in path.parent.iterdir()] == ["u.bin"]


def test_the_file_is_a_petsc_vector_in_natural_order(saved):
    values = PETSc.Vec().load(PETSc.Viewer().createBinary(str(saved[0]), "r")).getArray()
    x, y = np.meshgrid(np.linspace(0, 1, 21), np.linspace(0, 1, 15))
    exact = 10 * x * y * (1 - x) * (1 - y) * np.exp(x**4.5)
    assert abs(values - exact.ravel()).max() == pytest.approx(figure(saved[1], "max error"), 1e-3)


@pytest.mark.parametrize(
    ("spoil", "arguments", "cause"),
    [
        (lambda data: data, "-da_refine 1", "wrong size: 315 unknowns, and this problem has 1189"),
        (lambda data: data[:-8], "", "is truncated"),
        (lambda data: data[:3], "", "is truncated"),
        (lambda data: b"0.1 0.2 0.3 0.4 0.5", "", "not a PETSc binary vector"),
        (None, "", "No such file"),
    ],
)
def test_a_bad_start_file(saved, tmp_path, spoil, arguments, cause):
    path = tmp_path / "bad.bin"
    if spoil:
        path.write_bytes(spoil(saved[0].read_bytes()))
    assert cause in convdiff(f"-ardn_load {path} {arguments}", ranks=2, status=2)


@pytest.mark.once
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("-ardn_save absent/u.bin", "cannot write 'absent/u.bin'"),
        ("-ardn_save .", "it is a folder"),
        ("-ardn_save", "must be a path; got no value"),
        ("-ardn_plot absent/run.png", "cannot write"),
        ("-ardn_plot run.txt", "must end in .png"),
        ("-ardn_compare bt,fast", "-ardn_compare must be a list"),
    ],
)
def test_bad_output_is_refused_before_solving(tmp_path, arguments, cause):
    output = convdiff(arguments, ranks=2, status=2, cwd=tmp_path)
    assert cause in output
    assert "step " not in output
    assert not list(tmp_path.iterdir())


@pytest.mark.once
def test_a_write_that_fails_half_way_leaves_the_old_file(tmp_path):
    folder = tmp_path / "out"
    folder.mkdir()
    (folder / "u.bin").write_text("old")
    source = (
        "import resource, signal\nfrom ardn_petsc.apps import convdiff\n"
        "signal.signal(signal.SIGXFSZ, signal.SIG_IGN)\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))\nconvdiff.main()"
    )
    launch.python(launch.script(tmp_path, source), "-ardn_save", "u.bin", cwd=folder, status=None)
    assert {path.name: path.read_text() for path in folder.iterdir()} == {"u.bin": "old"}
