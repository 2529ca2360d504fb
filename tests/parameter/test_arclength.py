"""`continuation` with arclength: the folds, and the way round them."""

import itertools

import numpy as np
import paths
import pytest
from petsc4py import PETSc
from systems import ARDN, ROBUST, SOLVERS

import ardn_petsc
from ardn_petsc import ContinuationError

pytestmark = pytest.mark.any_ranks


def first_fold(points):
    return next(point.parameter for point in points if point.is_fold)


@pytest.mark.parametrize(
    "solver",
    [
        *("", ARDN, ROBUST, "-snes_type newtontr", "-snes_lag_jacobian 4"),
        "-snes_error_if_not_converged -ksp_error_if_not_converged",
        "-snes_mf_operator -ksp_type gmres",
        "-snes_ksp_ew -ksp_type gmres -ksp_gmres_restart 50 -pc_type jacobi",
    ],
)
def test_the_fold_of_bratus_problem_on_a_line(options, solver):
    options(solver)
    coarse, fine = (first_fold(paths.bratu(n).path(0, 4, arclength=True)) for n in (24, 49))
    assert (4 * fine - coarse) / 3 == pytest.approx(paths.BRATU_FOLD, abs=3e-6)


def bratus_fold_on_a_square(points):
    da, value = PETSc.DMDA().create(sizes=(points,) * 2, stencil_width=1, boundary_type=(1, 1)), [0]
    local = da.createLocalVec()

    def residual(snes, x, f):
        da.globalToLocal(x, local)
        u = local.array_r.reshape(da.getGhostCorners()[1][::-1])
        here = u[1:-1, 1:-1]
        diffusion = 4 * here - u[2:, 1:-1] - u[:-2, 1:-1] - u[1:-1, 2:] - u[1:-1, :-2]
        f.setArray(diffusion - value[0] * np.exp(here) / (points + 1) ** 2)

    SOLVERS.append(snes := PETSc.SNES().create())
    snes.setDM(da)
    snes.setFunction(residual, da.createGlobalVec())
    x, set_parameter = da.createGlobalVec(), lambda p: value.__setitem__(0, p)
    return first_fold(ardn_petsc.continuation(snes, x, set_parameter, 0, 8, arclength=True))


def test_the_fold_of_bratus_problem_on_a_square_with_petscs_default_solver():
    coarse, fine = map(bratus_fold_on_a_square, (15, 31))
    assert (4 * fine - coarse) / 3 == pytest.approx(6.80812, abs=5e-5)


@pytest.mark.parametrize("seed", range(10))
def test_drawn_s_curves_are_followed_round_both_folds(seed):
    generator = np.random.default_rng(seed)
    width, unit, gain = generator.uniform(0.3, 1.5), *10 ** generator.uniform(-6, 6, 2)
    gain *= generator.choice([-1, 1])
    family = paths.alike(
        lambda x, p: (x / unit) ** 3 - 3 * width**2 * x / unit - p / gain,
        lambda x, p: 3 * ((x / unit) ** 2 - width**2) / unit,
        -3 * unit,
    )
    ends = generator.uniform(7, 30, 2) * [-gain, gain]
    points = [(point, family.solution[0] / unit) for point in family.path(*ends, arclength=True)]
    folds = [(point.parameter / gain, x) for point, x in points if point.is_fold]
    assert [value for value, _ in folds] == pytest.approx([2 * width**3, -2 * width**3], 1e-6)
    assert [x for _, x in folds] == pytest.approx([-width, width], 1e-2)
    assert all(before[1] < after[1] for before, after in itertools.pairwise(points))
    assert points[-1][0].parameter == family.p == ends[1]
    assert family.residual_norm < 1e-6


@pytest.mark.parametrize("value", [0, 1.99, -1.9999])
def test_a_listed_value_is_hit_on_each_branch(value):
    family = paths.s_curve()
    points = family.path(-18, 18, arclength=True, values=[value])
    roots = [family.solution[0] for point in points if point.parameter == value]
    assert roots == pytest.approx(sorted(np.roots([1, 0, -3, -value]).real), abs=1e-5)


def test_exact_points_are_solved_and_the_path_may_pass_below_its_start(said):
    family, values = paths.s_curve(), []
    for point in family.path(0, 5, arclength=True, exact=True, monitor=True):
        assert family.p == point.parameter
        assert family.residual_norm < 1e-6
        values.append(point.parameter)
    assert min(values) == pytest.approx(-2)
    folds = [line.split(",")[0] for line in said().splitlines() if "fold at" in line]
    assert folds == ["Continuation: fold at 2", "Continuation: fold at -2"]


def test_folds_in_the_logarithm():
    family = paths.alike(lambda x, p: x**3 - 3 * x - np.log(p), lambda x, p: 3 * x * x - 3, -3.0)
    points = family.follow(1e-6, 1e6, log=True, arclength=True)
    assert [point.parameter for point in points if point.is_fold] == pytest.approx(np.exp([2, -2]))


@pytest.mark.parametrize("before", [0, 1e-9, 0.05])
def test_a_kink_is_passed(before):
    family = paths.alike(
        lambda x, p: x + x**3 - before * p - max(p - 1, 0), lambda x, p: 1 + 3 * x * x
    )
    points = family.follow(0, 3, arclength=True)
    assert not any(point.is_fold for point in points)
    assert family.residual_norm < 1e-7


def test_a_path_that_never_comes_back_ends_in_an_error_that_names_the_fold():
    family = paths.bratu()
    with pytest.raises(ContinuationError, match=r"fold at 3\.513") as caught:
        family.follow(0, 4, arclength=True)
    assert caught.value.cause == "fold"
    assert family.p == caught.value.parameter < 1


def test_a_closed_path_ends_at_the_most_points():
    family = paths.alike(lambda x, p: x * x + p * p - 1, lambda x, p: 2 * x, 1.0)
    with pytest.raises(ContinuationError, match="fold at 1, -1, 1") as caught:
        family.follow(0, 2, arclength=True, max_points=150)
    assert caught.value.cause == "max-points"


def test_a_solver_without_a_jacobian_is_refused(options):
    options("-snes_type ngmres")
    with pytest.raises(ardn_petsc.InputError, match="ngmres"):
        paths.bratu().path(0, 1, arclength=True)


@pytest.mark.parametrize("arclength", [False, True])
@pytest.mark.parametrize("gap", [1e-15, 1e-12, 1e-8])
def test_values_that_all_but_coincide_are_all_hit(arclength, gap):
    values = [gap, 1, 1 + gap, 2, 2 + gap, 2 + 2 * gap, 3 - gap]
    family = paths.bratu()
    points = family.follow(0, 3, values=values, arclength=arclength)
    assert [point.parameter for point in points if point.is_exact] == [0, *values, 3]
    assert len(points) < 40
    assert family.residual_norm < 1e-6


def test_it_keeps_to_its_branch_where_another_crosses():
    family = paths.alike(lambda x, p: x * (x - p), lambda x, p: 2 * x - p, -1.0)
    points = family.follow(-1, 1.3, arclength=True)
    assert family.solution == pytest.approx(1.3)
    assert not any(point.is_fold for point in points)


@pytest.mark.parametrize("arclength", [False, True])
@pytest.mark.parametrize("start", [0, -2])
def test_dirichlet_rows_of_a_small_scale_do_not_shorten_the_steps(start, arclength):
    n = 40
    is_end = np.isin(np.arange(n), (0, n - 1))
    laplacian = (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)) * n**2 * ~is_end[:, None]
    family = paths.Family(
        lambda u, p: laplacian @ (u + u**3 / 3) + is_end * u - p * (np.arange(n) == 0),
        lambda u, p: laplacian * (1 + u * u) + np.diag(is_end),
        np.zeros(n),
    )
    assert len(family.follow(start, 3, arclength=arclength)) < (50 if arclength else 10)
    u = family.solution
    assert u + u**3 / 3 == pytest.approx(np.linspace(12, 0, n), abs=1e-5)
