"""The type `ardn` in each solver that has a line search."""

import numpy as np
import pytest
import systems
from drop_in import NO_REUSE, ardn, assert_solved_by_ardn  # noqa: F401  (ardn is a fixture)
from petsc4py import PETSc
from systems import whole

import ardn_petsc
from ardn_petsc._capi.linesearch import LineSearch
from ardn_petsc.app_support.problems.convdiff import ConvectionDiffusion

pytestmark = pytest.mark.any_ranks


def test_right_hand_side():
    system = systems.arctan()
    assert system.solve(system.vector(0.5)) > 0
    np.testing.assert_allclose(system.solution, np.tan(0.5), rtol=1e-6)


@pytest.mark.parametrize(
    "solver",
    [
        "-snes_mf -ksp_type gmres -ksp_rtol 1e-8 -pc_type none",
        "-snes_mf_operator -ksp_type gmres",
        "-snes_lag_jacobian 3 -snes_max_it 200",
        "-snes_lag_preconditioner 3 -ksp_type gmres",
        "-snes_ksp_ew -ksp_type gmres -pc_type jacobi",
        "-npc_snes_type newtonls -npc_snes_linesearch_type ardn -snes_npc_side right"
        " -npc_snes_linesearch_ardn_reuse false",  # or it finishes the solve by itself
    ],
)
def test_variants_of_newton(options, solver):
    options(solver)
    system = systems.arctan([3.0, -2.0, 2.5, 0.5])
    system.solve()
    assert_solved_by_ardn(system)


@pytest.mark.parametrize(
    "solver",
    [
        "-snes_type qn",
        "-snes_type qn -snes_qn_type broyden",
        "-snes_type qn -snes_qn_scale_type jacobian",
        "-snes_type nrichardson -snes_max_it 500",
        "-npc_snes_type newtonls -npc_snes_linesearch_type ardn -snes_npc_side left -snes_type qn",
    ],
)
def test_other_directions(options, solver):
    options(solver)
    system = systems.cubic()
    system.solve()
    assert_solved_by_ardn(system)


def test_newton_on_a_left_preconditioned_function(options):
    options("-npc_snes_type nrichardson -snes_npc_side left -snes_rtol 1e-10 -pc_type none")
    options("-npc_snes_linesearch_type basic -npc_snes_linesearch_damping 0.2")
    system = systems.cubic()
    system.snes = PETSc.SNES().create()  # with no Jacobian, so that PETSc differences the right one
    system.snes.setFunction(system.compute_residual, system.x.duplicate())
    system.solve()
    assert_solved_by_ardn(system)
    first = ardn_petsc.search_of(system.snes).history[0]
    assert first.previous_residual == pytest.approx(
        0.2 * np.linalg.norm(system.function(system.start))
    )
    assert system.snes.getIterationNumber() <= 5


def test_composed_solvers(options):
    options("-snes_type composite -snes_composite_type multiplicative")
    options("-snes_composite_sneses newtonls,newtonls")
    options("-sub_0_snes_linesearch_type ardn -sub_1_snes_linesearch_type ardn")
    options("-sub_0_snes_max_it 1 -sub_1_snes_max_it 1")
    system = systems.arctan()
    assert system.solve() > 0
    assert system.residual_norm < 1e-6
    first, second = (ardn_petsc.search_of(system.snes.getCompositeSNES(k)) for k in range(2))
    assert first is not second
    assert first.weights.size == second.weights.size == 6


def test_a_solve_within_the_residual():
    inner = systems.arctan()

    def tangent_minus_one(x):
        inner.solve(inner.vector(np.arctan(x) / 2))
        return inner.solution - 0.5

    outer = systems.scalar(
        tangent_minus_one, lambda x: 0.5 / (1 + x * x) / np.cos(np.arctan(x) / 2) ** 2, 8.0, n=6
    )
    outer.snes.setTolerances(atol=1e-6)
    assert outer.solve() > 0
    np.testing.assert_allclose(outer.solution, 4 / 3, rtol=1e-4)


def test_aspin(options):
    options("-npc_sub_snes_linesearch_type ardn -npc_sub_pc_type lu -npc_sub_snes_rtol 1e-10")
    options(f"{NO_REUSE} -npc_sub_snes_linesearch_ardn_reuse false")
    options("-da_overlap 2 -ksp_rtol 1e-8")
    solutions, histories = [], []
    for solver, search in (("aspin", "ardn"), ("aspin", "bt"), ("newtonls", "bt")):
        options(f"-snes_type {solver} -snes_linesearch_type {search}")
        snes = PETSc.SNES().create()
        da = PETSc.DMDA().create(sizes=(12, 12), stencil_type="star", stencil_width=1, setup=False)
        da.setFromOptions()
        da.setUp()
        snes.setDM(da)
        set_local_bratu(da)
        snes.setFromOptions()
        snes.setConvergenceHistory()
        solutions.append(da.createGlobalVec())
        snes.solve(None, solutions[-1])
        assert snes.getConvergedReason() > 0
        histories.append(snes.getConvergenceHistory()[0])
    np.testing.assert_allclose(*histories[:2], rtol=1e-3, atol=1e-10)
    np.testing.assert_allclose(whole(solutions[0]), whole(solutions[2]), atol=1e-6)


def set_local_bratu(da):
    """Callbacks that work on ASPIN's subdomain grids too, whose ghost points hold fixed values."""

    def neighbours(grid, ghosted, beyond):
        (i0, j0), (width, height) = grid.getCorners()
        (gi, gj), (ghost_width, ghost_height) = grid.getGhostCorners()
        j, i = np.ogrid[gj : gj + ghost_height, gi : gi + ghost_width]
        exists = (i >= 0) & (i < 12) & (j >= 0) & (j < 12)
        inside = np.where(exists, ghosted.reshape(exists.shape), beyond).astype(ghosted.dtype)
        framed = np.pad(inside, 1, constant_values=beyond)
        corners = [(j0 - gj + j, i0 - gi + i) for j, i in ((1, 1), (0, 1), (1, 0), (1, 2), (2, 1))]
        return np.stack([framed[j : j + height, i : i + width].ravel() for j, i in corners], axis=1)

    def residual(snes, x, f):
        local = snes.getDM().createLocalVec()
        snes.getDM().globalToLocal(x, local)
        u = neighbours(snes.getDM(), local.array_r, 0)
        f.setArray(u @ [4, -1, -1, -1, -1] - 0.03 * np.exp(u[:, 0]))

    def jacobian(snes, x, operator, matrix):
        numbers = np.arange(np.prod(snes.getDM().getGhostCorners()[1]), dtype=PETSc.IntType)
        columns = neighbours(snes.getDM(), numbers, -1)
        values = np.full(columns.shape, -1, PETSc.ScalarType)
        values[:, 0] = 4 - 0.03 * np.exp(x.array_r)
        matrix.setValuesLocalRCV(columns[:, :1].copy(), columns, values)
        matrix.assemble()

    da.setSNESFunction(residual)
    da.setSNESJacobian(jacobian)


@pytest.mark.parametrize(
    "method",
    ["beuler", "bdf", "arkimex", "cn -snes_type python -snes_python_type ardn_petsc.RobustNewton"],
)
def test_implicit_time_steps(options, method):
    def integrate():
        x = PETSc.Vec().createMPI(6)
        x.set(10)
        matrix = PETSc.Mat().createAIJ([x.getSizes()] * 2, nnz=1)

        def jacobian(ts, t, u, udot, shift, operator, matrix):
            diagonal = u.duplicate()
            diagonal.setArray(shift + 50 / (1 + u.array_r**2))
            matrix.setDiagonal(diagonal)

        ts = PETSc.TS().create()
        ts.setIFunction(
            lambda ts, t, u, udot, f: f.setArray(udot.array_r + 50 * np.arctan(u.array_r) - 5),
            x.duplicate(),
        )
        ts.setIJacobian(jacobian, matrix)
        ts.setFromOptions()
        ts.solve(x)
        assert ts.getStepNumber() == 3
        return whole(x), ardn_petsc.search_of(ts.getSNES())

    options(f"-ts_type {method} -ts_dt 0.5 -ts_max_steps 3 -ts_adapt_type none -snes_rtol 1e-12")
    options("-ts_exact_final_time stepover")
    ours, search = integrate()
    options("-snes_linesearch_type bt")
    np.testing.assert_allclose(ours, integrate()[0], rtol=1e-6)
    assert search.history[0].step == 1


def test_grid_sequencing_restarts_the_weights_on_each_grid(options):
    options("-snes_grid_sequence 2")
    snes = PETSc.SNES().create()
    da = PETSc.DMDA().create(sizes=(9, 9), stencil_type="star", stencil_width=1)
    start = ConvectionDiffusion(c=10).install(snes, da)
    snes.setFromOptions()
    snes.solve(None, start)
    assert snes.getConvergedReason() > 0
    assert ardn_petsc.search_of(snes).weights.size == 33 * 33


def test_a_python_solver_of_the_users_own_has_its_solves_ended(shared_path):
    class OneStep:
        def solve(self, snes, b, x):
            f, y, ksp = snes.getFunction()[0], snes.getSolutionUpdate(), snes.getKSP()
            snes.computeFunction(x, f)
            snes.computeJacobian(x, system.matrix)
            ksp.setOperators(system.matrix)
            ksp.solve(f, y)
            LineSearch.of(snes).apply(x, f, f.norm(), y)
            snes.setConvergedReason(systems.Reason.CONVERGED_ITS)

    system = systems.cubic()
    system.snes.setType("python")
    system.snes.setPythonContext(OneStep())
    ardn_petsc.attach(system.snes, view_weights=f"ascii:{shared_path / 'weights'}")
    assert system.solve() > 0
    PETSc.COMM_WORLD.barrier()
    assert "weights" in (shared_path / "weights").read_text()
