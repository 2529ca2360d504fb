"""The type `ardn` wherever a program might have had `bt`."""

import ctypes

import numpy as np
import pytest
import systems
from petsc4py import PETSc
from systems import Reason, whole

import ardn_petsc
from ardn_petsc._capi.library import Bool, Pointer, call, wrap
from ardn_petsc._capi.linesearch import LineSearch
from ardn_petsc.problems.convdiff import ConvectionDiffusion

pytestmark = pytest.mark.any_ranks
WORLD = PETSc.COMM_WORLD
real_only = pytest.mark.skipif(PETSc.ScalarType is np.complex128, reason="needs real scalars")


@pytest.fixture(autouse=True, params=["", "-snes_linesearch_ardn_paper"], ids=["default", "paper"])
def ardn(options, request):
    options(f"-snes_linesearch_type ardn {request.param}")


def assert_solved_by_ardn(system, tolerance=1e-6):
    assert system.snes.getConvergedReason() > 0
    assert system.residual_norm < tolerance
    assert len(ardn_petsc.search_of(system.snes).history) == system.snes.getIterationNumber() > 0


def test_full_steps_are_those_of_bt(options):
    ours = systems.cubic()
    ours.solve()
    options("-snes_linesearch_type bt")
    stock = systems.cubic()
    stock.solve()
    assert LineSearch.of(ours.snes).type() == "ardn"
    np.testing.assert_array_equal(ours.points, stock.points)


def test_each_prefix_has_its_own_options_and_state(options):
    options("-a_snes_linesearch_type ardn -a_snes_linesearch_ardn_decay 0.5")
    options("-b_snes_linesearch_type ardn")
    a, b = systems.arctan(), systems.coupled()
    for prefix, system in (("a_", a), ("b_", b)):
        system.snes.setOptionsPrefix(prefix)
        system.solve()
    for system, decay in ((a, 0.5), (b, 0.99)):
        assert_solved_by_ardn(system)
        search = ardn_petsc.search_of(system.snes)
        assert (search.settings.decay, search.weights.size) == (decay, system.x.size)


def test_switching_types_back_and_forth(options):
    system = systems.arctan()
    search = ardn_petsc.attach(system.snes, decay=0.7)
    for name in ("bt", "shell", "bt", "ardn"):
        options(f"-snes_linesearch_type {name}")
        search.history.clear()
        assert system.solve() > 0
        assert bool(search.history) == (name != "bt")
    assert search.settings.decay == 0.7


def test_an_attached_search_survives_a_change_of_solver(options):
    PETSc.Options().delValue("snes_linesearch_type")
    options("-snes_type qn")
    system = systems.cubic()
    system.snes.setType("newtonls")
    search = ardn_petsc.attach(system.snes)
    assert system.solve() > 0
    assert search.history


def test_right_hand_side():
    system = systems.arctan()
    assert system.solve(system.vector(0.5)) > 0
    np.testing.assert_allclose(system.solution, np.tan(0.5), rtol=1e-6)


def test_a_solve_of_no_steps_has_an_empty_history():
    system = systems.arctan()
    system.solve()
    system.start[:] = 0
    assert system.solve() > 0
    assert ardn_petsc.search_of(system.snes).history == []


def test_vectors_that_change_size():
    snes = systems.arctan().snes
    for local_size in (3, 5 if WORLD.rank == 0 else 3, 1):
        n = WORLD.tompi4py().allreduce(local_size)
        system = systems.arctan(np.linspace(3, 3.2, n), local_size=local_size)
        snes.reset()
        system.snes = snes
        system.connect(snes)
        system.solve()
        assert_solved_by_ardn(system)
        assert ardn_petsc.search_of(snes).weights.getSizes() == (local_size, n)


def test_ranks_that_own_no_rows():
    system = systems.arctan(local_size=6 if WORLD.rank == WORLD.size - 1 else 0)
    system.solve()
    assert_solved_by_ardn(system)


def test_sub_communicators_solve_different_problems():
    colour = WORLD.rank % 2
    system = systems.coupled(seed=colour, comm=PETSc.Comm(WORLD.tompi4py().Split(colour)))
    system.solve()
    assert_solved_by_ardn(system)


def test_ghosted_vectors():
    system = systems.arctan()
    system.x = PETSc.Vec().createGhost([0, 5], system.x.getSizes())
    system.connect(system.snes)
    system.solve()
    assert_solved_by_ardn(system)


def test_nest_vectors_take_the_steps_of_plain_ones():
    start = np.linspace(3, 3.2, 12)
    parts = [PETSc.Vec().createMPI(6) for _ in range(2)]
    blocks = [PETSc.Mat().createAIJ([part.getSizes()] * 2, nnz=1) for part in parts]
    for part, block, values in zip(parts, blocks, start.reshape(2, 6), strict=True):
        part.setArray(values[slice(*part.getOwnershipRange())])
        block.setDiagonal(part)

    def residual(snes, x, f):
        for given, out in zip(x.getNestSubVecs(), f.getNestSubVecs(), strict=True):
            out.setArray(np.arctan(given.array_r))

    def jacobian(snes, x, operator, matrix):
        for given, block in zip(x.getNestSubVecs(), blocks, strict=True):
            diagonal = given.duplicate()
            diagonal.setArray(1 / (1 + given.array_r**2))
            block.setDiagonal(diagonal)
        matrix.assemble()

    x = PETSc.Vec().createNest(parts)
    matrix = PETSc.Mat().createNest([[blocks[0], None], [None, blocks[1]]])
    matrix.setVecType("nest")
    snes = PETSc.SNES().create()
    snes.setFunction(residual, x.duplicate())
    snes.setJacobian(jacobian, matrix)
    snes.getKSP().getPC().setType("none")
    snes.getKSP().setTolerances(rtol=1e-13)
    snes.setFromOptions()
    snes.solve(None, x)
    plain = systems.arctan(start)
    plain.solve()
    assert snes.getConvergedReason() > 0
    np.testing.assert_allclose(
        *(ardn_petsc.search_of(s).history.residuals[:4] for s in (snes, plain.snes)), rtol=1e-5
    )


@pytest.mark.parametrize(
    "solver",
    [
        "-snes_mf -ksp_type gmres -ksp_rtol 1e-8 -pc_type none",
        "-snes_mf_operator -ksp_type gmres",
        "-snes_lag_jacobian 3 -snes_max_it 200",
        "-snes_lag_preconditioner 3 -ksp_type gmres",
        "-snes_ksp_ew -ksp_type gmres -pc_type jacobi",
        "-npc_snes_type newtonls -npc_snes_linesearch_type ardn -snes_npc_side right",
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


def bounded(options, solver):
    """The roots of the first three equations lie outside the bounds [-1, 30]."""
    options(f"-snes_type {solver} -ksp_type gmres -pc_type jacobi")
    roots = np.array([-5.0, -3.0, 40.0, 0.0, 1.0, 2.0])
    system = systems.scalar(
        lambda x: np.arctan(x - roots), lambda x: 1 / (1 + (x - roots) ** 2), [-1, 4, 30, 9, 7, 20]
    )
    system.snes.setType(solver)
    system.snes.setVariableBounds(system.vector(-1), system.vector(30))
    return system


@real_only
@pytest.mark.parametrize("solver", ["vinewtonrsls", "vinewtonssls"])
def test_bounds(options, solver):
    options("-snes_linesearch_ardn_rule simple1 -snes_linesearch_ardn_decay 0.9")
    system = bounded(options, solver)
    assert system.solve() > 0
    np.testing.assert_allclose(system.solution, [-1, -1, 30, 0, 1, 2], atol=1e-6)
    weights = whole(ardn_petsc.search_of(system.snes).weights)
    decayed = 0.9 ** (system.snes.getIterationNumber() - 1)
    np.testing.assert_allclose(weights[[0, 2]], decayed)
    assert weights[3:].max() > 1.1 * decayed
    if solver == "vinewtonrsls":
        assert np.min(system.points) >= -1
        assert np.max(system.points) <= 30


def test_pre_check():
    system = systems.arctan()

    def limit(x, y):
        y.setArray(np.clip(y.array_r.real, -0.5, 0.5))
        return True

    system.snes.setLineSearchPreCheck(limit)
    system.solve()
    assert_solved_by_ardn(system)
    assert system.snes.getIterationNumber() >= 10


def set_post_check(system, check):
    """petsc4py has no setter for it. `check(y, w)` returns whether it changed each."""
    flag = ctypes.POINTER(Bool)

    @ctypes.CFUNCTYPE(ctypes.c_int, *[Pointer] * 4, flag, flag, Pointer)
    def callback(search, x, y, w, changed_y, changed_w, context):
        changed_y[0], changed_w[0] = check(wrap("Vec", y), wrap("Vec", w))
        return 0

    system.post_check = callback
    call("SNESLineSearchSetPostCheck", LineSearch.of(system.snes), callback, None)


@pytest.mark.parametrize("changes", ["direction", "point"])
def test_post_check_changes_the_step_as_it_does_for_bt(options, changes):
    def check(y, w):
        (y if changes == "direction" else w).scale(0.9)
        return changes == "direction", changes == "point"

    results = []
    for name in ("ardn", "bt"):
        options(f"-snes_linesearch_type {name} -snes_max_it 1")
        system = systems.cubic()
        set_post_check(system, check)
        system.solve()
        assert system.snes.getFunctionNorm() == pytest.approx(system.residual_norm)
        results.append(system.solution)
    np.testing.assert_array_equal(*results)


def test_a_post_check_that_leaves_the_domain_is_stepped_back_from():
    system = systems.scalar(np.log, lambda x: 1 / x, 2.0)
    calls = []

    def check(y, w):
        calls.append(None)
        if len(calls) == 1:
            w.set(-1)
        return False, len(calls) == 1

    set_post_check(system, check)
    system.solve()
    assert_solved_by_ardn(system)


@pytest.mark.parametrize("budget", [1, 2, 4, 7])
def test_max_funcs(options, budget):
    options(f"-snes_max_funcs {budget}")
    system = systems.arctan()
    assert system.solve() == Reason.DIVERGED_FUNCTION_COUNT
    assert len(system.points) == budget


def test_damping_and_minlambda_mean_what_they_do_for_bt(options):
    options("-snes_linesearch_damping 0.5 -snes_max_it 2")
    system = systems.cubic()
    system.solve()
    assert [s.step_length for s in ardn_petsc.search_of(system.snes).history] == [0.5, 0.5]
    options("-snes_linesearch_damping 1 -snes_linesearch_minlambda 0.3")
    system = systems.arctan()
    assert system.solve() == Reason.DIVERGED_LINE_SEARCH


@real_only
def test_an_objective_is_minimised(options):
    options("-snes_linesearch_ardn_paper false")
    system = systems.scalar(np.sin, np.cos, 1.4)
    values = []

    def objective(snes, x):
        return -np.cos(whole(x)).sum()

    system.snes.setObjective(objective)
    system.snes.setMonitor(lambda snes, k, _: values.append(objective(snes, snes.getSolution())))
    system.solve()
    assert_solved_by_ardn(system)
    assert np.all(np.diff(values) <= 0)
    assert values[-1] == pytest.approx(-4)
