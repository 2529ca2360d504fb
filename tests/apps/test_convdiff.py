import re
from functools import cache

import launch
import numpy as np
import pytest
from launch import figure

from ardn_petsc.linesearch.settings import SearchSettings
from ardn_petsc.options import show


def convdiff(arguments="", **how):
    return launch.app("convdiff", arguments, **how)


@cache
def dense_error(c, mx, my):
    """The discretisation error, by dense matrices and a source found by fine differences."""

    def exact(x, y):
        return 10 * x * y * (1 - x) * (1 - y) * np.exp(x**4.5)

    def differences(m):
        up, down = np.eye(m - 2, k=1), np.eye(m - 2, k=-1)
        return (up - down) * (m - 1) / 2, (up + down - 2 * np.eye(m - 2)) * (m - 1) ** 2

    x, y = (a.ravel() for a in np.meshgrid(*(np.linspace(0, 1, m)[1:-1] for m in (mx, my))))
    h, u = 1e-4, exact(x, y)
    ahead, behind = exact(x + h, y) + exact(x, y + h), exact(x - h, y) + exact(x, y - h)
    g = (ahead + behind - 4 * u) / h**2 + c * u * (ahead - behind) / (2 * h)
    first, second = (
        np.kron(np.eye(my - 2), in_x) + np.kron(in_y, np.eye(mx - 2))
        for in_x, in_y in zip(differences(mx), differences(my), strict=True)
    )
    for _ in range(3):
        jacobian = second + c * (u[:, None] * first + np.diag(first @ u))
        u = u - np.linalg.solve(jacobian, second @ u + c * u * (first @ u) - g)
    return abs(u - exact(x, y)).max()


@pytest.mark.parametrize("ranks", [1, 3, 8])
def test_the_main_job(ranks):
    output = convdiff("-snes_linesearch_type shell", ranks=ranks)
    assert f"grid 65 x 65, ranks {ranks}, ARDN" in output
    assert "reason CONVERGED" in output
    assert output.rstrip().endswith("max error 3.176e-03")


@pytest.mark.once
def test_c_can_be_stepped():
    grid = "-da_grid_x 21 -da_grid_y 21 -convdiff_c 60 -convdiff_step_from 0"
    output = convdiff(f"{grid} -snes_linesearch_type bt", ranks=2)
    values = re.findall(r"reached C = (\S+)", output)
    assert (values[0], values[-1], len(values) > 2) == ("0", "60", True)
    assert figure(output, "max error") == pytest.approx(dense_error(60, 21, 21), rel=1e-3)
    assert "continuation has stopped at 0" in convdiff(f"{grid} -snes_max_it 0", status=1)
    assert "keeps to one grid" in convdiff(f"{grid} -snes_grid_sequence 1", status=2)


def test_the_error_falls_at_second_order():
    errors = [figure(convdiff(f"-convdiff_c 20 -da_refine {n}"), "max error") for n in range(3)]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.03)
    assert errors[1] / errors[2] == pytest.approx(4, rel=0.03)


@pytest.mark.once
def test_a_million_unknowns_by_grid_sequencing():
    output = convdiff("-convdiff_c 140 -snes_grid_sequence 4", ranks=2)
    assert "grid 1025 x 1025" in output
    assert figure(output, "max error") == pytest.approx(1.53e-5, abs=5e-8)


@pytest.mark.parametrize(
    "solver",
    [
        "-snes_linesearch_type bt",
        "-snes_linesearch_type ardn -snes_linesearch_ardn_paper -snes_linesearch_ardn_forcing",
        "-snes_mf_operator",
        "-snes_fd_color",
        "-ksp_type bcgs -pc_type asm -sub_pc_type lu",
        "-dm_mat_type baij -pc_type bjacobi -ksp_gmres_restart 200",
    ],
)
@pytest.mark.once
def test_other_solvers_reach_the_same_solution_on_a_non_square_grid(solver):
    problem = "-convdiff_c 20 -da_grid_x 17 -da_grid_y 11 -da_refine 1"
    output = convdiff(f"{problem} {solver}", ranks=2)
    assert "grid 33 x 21" in output
    assert figure(output, "max error") == pytest.approx(dense_error(20, 33, 21), rel=1e-3)


@pytest.mark.parametrize("ranks", [1, 4])
@pytest.mark.parametrize("variant", ["", "-convdiff_sign kelley -convdiff_scaled 0"])
def test_the_jacobian_matches_differences(ranks, variant):
    grid = "-da_grid_x 11 -da_grid_y 9 -snes_linesearch_ardn_reuse 0"
    output = convdiff(f"{grid} -convdiff_c 9 -snes_test_jacobian {variant}", ranks=ranks)
    ratios = re.findall(r"J - Jfd\|\|_F/\|\|J\|\|_F = ([-.\de]+)", output)
    assert len(ratios) > 2
    assert max(map(float, ratios)) < 1e-6


def test_failure_to_converge_is_a_non_zero_exit():
    assert "reason DIVERGED_MAX_IT" in convdiff("-snes_max_it 2", ranks=2, status=1)


def test_help_opens_with_the_equation_and_lists_every_option_with_its_default():
    output = convdiff("-help")
    assert "Laplace(u) + C u (u_x + u_y) = g" in output.splitlines()[0]
    assert output.index("-convdiff_c <100>") < output.index("-snes_type")
    for option in SearchSettings.options():
        assert f"-{option.name} <{show(option.default)}>" in output


def test_the_monitor_and_the_log_show_our_work():
    output = convdiff("-snes_linesearch_monitor -log_view", ranks=2)
    accepted = re.findall(r"^ +Line search: Using \w+ step", output, re.MULTILINE)
    assert len(accepted) == figure(output, "Newton steps")
    assert figure(re.sub(" +", " ", output), "ARDNWeights") >= len(accepted) - 1
    assert figure(re.sub(" +", " ", output), "ARDNTrial") > len(accepted)


@pytest.mark.parametrize(
    ("arguments", "ranks", "cause"),
    [
        ("-convdiff_c abc", 2, "-convdiff_c must be a number"),
        ("-convdif_c 3 -convdiff_cc 3", 1, "did you mean -convdiff_c?"),
        ("-snes_linesearch_ardn_decay 1.5", 2, "decay must be a number in (0, 1)"),
        ("-da_grid_x 2", 1, "-da_grid_x must be a whole number in [3, inf)"),
        ("-da_grid_x 3 -da_grid_y 3", 5, "too few points to be split over 5 ranks"),
        ("-snes_grid_sequence 14", 2, "indices|memory"),
    ],
)
def test_bad_input_is_refused_once_and_clearly(arguments, ranks, cause):
    output = convdiff(arguments, ranks=ranks, status=2)
    assert any(words in output for words in cause.split("|"))
    assert output.count("error: ") == 1
    assert "Traceback" not in output
