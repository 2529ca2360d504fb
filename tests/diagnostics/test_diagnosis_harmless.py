"""The diagnosis changes nothing, survives the user's code, and accuses no sound F or J."""

import numpy as np
import pytest
import systems
from petsc4py import PETSc
from systems import System, scalar, whole
from test_diagnosis_causes import CASES, chain, laplacian, two_fields, with_fields

import ardn_petsc
from ardn_petsc._capi.inspection import total_iterations
from ardn_petsc.app_support.problems.cavity import Cavity

pytestmark = pytest.mark.any_ranks
RANKS = PETSc.COMM_WORLD.size
DIRECT = f"-ksp_type preonly -pc_type {'lu' if RANKS == 1 else 'redundant'}"


def names(snes):
    return [cause.name for cause in ardn_petsc.diagnose(snes).causes]


def state(system):
    snes, ksp = system.snes, system.snes.getKSP()
    vectors = [whole(vector).tobytes() for vector in (system.x, snes.getFunction()[0])]
    counts = [snes.its, snes.getFunctionEvaluations(), snes.getLinearSolveIterations()]
    failures = [snes.getStepFailures(), snes.getKSPFailures(), snes.reason]
    return (
        vectors,
        counts,
        failures,
        ksp.its,
        total_iterations(ksp),
        ksp.reason,
        ksp.getTolerances(),
    )


def cavity(grashof, points=12):
    snes = PETSc.SNES().create()
    da = PETSc.DMDA().create(sizes=(points,) * 2, dof=4, stencil_type="star", stencil_width=1)
    da.setUniformCoordinates()
    x = Cavity(grashof=grashof).install(snes, da)
    snes.setFromOptions()
    snes.solve(None, x)
    return snes


@pytest.mark.parametrize("case", ["block", "bad start", "few iterations", "overwritten", "jump"])
def test_the_solver_is_left_as_it_was(options, case):
    _, make, settings, _ = CASES[case]
    system = make()
    options(settings)
    system.solve()
    before = state(system)
    report = str(ardn_petsc.diagnose(system.snes))
    assert state(system) == before
    np.testing.assert_array_equal(system.points[-1], system.solution)
    assert str(ardn_petsc.diagnose(system.snes)) == report


@pytest.mark.parametrize(
    "settings",
    [
        "",
        "-snes_mf_operator -ksp_type gmres",
        "-snes_fd",
        "-snes_lag_jacobian 3",
        "-snes_lag_preconditioner 4 -ksp_type gmres",
        "-snes_ksp_ew -ksp_type gmres -pc_type jacobi",
        "-ksp_diagonal_scale -ksp_type gmres -pc_type jacobi",
        "-snes_type python -snes_python_type ardn_petsc.RobustNewton",
    ],
)
def test_a_report_within_a_solve_does_not_change_its_steps(options, capfd, settings):
    # So loose a threshold makes the first step count as stagnation.
    options(f"{settings} -snes_linesearch_ardn_stagnation_threshold 1e9")
    runs = []
    for diagnose in (False, True):
        system, iterates = systems.coupled(), []
        ardn_petsc.attach(system.snes, diagnose=diagnose)
        system.snes.setMonitor(lambda snes, k, norm, seen=iterates: seen.append(norm))
        system.solve()
        runs.append((iterates, state(system)))
    if "-snes_mf" in settings or "-snes_fd" in settings:
        # PETSc differences with a step that it takes from the norm of X. A report drops the cached
        # norm, and the recomputed one may differ in its last bit.
        np.testing.assert_allclose(runs[0][0][:4], runs[1][0][:4], rtol=1e-4)
        assert runs[0][1][2] == runs[1][1][2]
    else:
        assert runs[0] == runs[1]
    assert len(runs[0][0]) > 3
    assert capfd.readouterr().out.count("stagnating at step 1") == (PETSc.COMM_WORLD.rank == 0)


def test_a_solve_that_converged_is_evaluated_at_its_solution_only():
    system = chain()
    assert system.solve() > 0
    system.points.clear()
    assert names(system.snes) == []
    assert all(np.array_equal(point, system.solution) for point in system.points)


def test_a_short_step_that_passed_for_convergence_is_looked_into(options):
    system = scalar(lambda x: x - 2, lambda x: 1e12, 1.0)
    options("-snes_linesearch_type basic")
    assert system.solve() == systems.Reason.CONVERGED_SNORM_RELATIVE
    assert names(system.snes) == ["jacobian-mismatch"]


def test_from_within_a_monitor():
    system, found = systems.arctan(), []
    system.snes.setMonitor(lambda snes, k, norm: k == 1 and found.extend(names(snes)))
    assert system.solve() > 0
    assert found == ["nonlinearity"]


def test_bad_arguments():
    with pytest.raises(ardn_petsc.InputError, match="has not been solved"):
        ardn_petsc.diagnose(chain().snes)
    with pytest.raises(TypeError, match=r"needs a PETSc\.SNES"):
        ardn_petsc.diagnose("snes")


# Once any KSPSolve has raised, PETSc no longer does so for too few iterations.
@pytest.mark.parametrize(
    ("flag", "case"), [("snes", "few iterations"), ("snes", "bad start"), ("ksp", "bad start")]
)
def test_after_a_solve_that_raised(options, flag, case):
    name, make, settings, _ = CASES[case]
    system = make()
    options(f"{settings} -{flag}_error_if_not_converged")
    with pytest.raises(PETSc.Error):
        system.solve()
    assert names(system.snes) == [name]


def test_a_failed_factorisation_is_not_left_behind(options):
    system = CASES["bad start"][1]()
    options("-ksp_type gmres -pc_type bjacobi")
    assert system.solve() < 0
    assert names(system.snes) == ["jacobian-singular"]
    system.start += 1
    assert system.solve() > 0


def test_a_callback_that_raises_on_one_rank():
    system = scalar(lambda x: x - 1, lambda x: -1, 0.0, n=6)
    system.solve()

    def residual(snes, x, f):
        system.compute_residual(snes, x, f)
        if system.points[-1].any() and snes.comm.rank == RANKS - 1:
            raise ValueError("inverted element")

    system.snes.setFunction(residual, system.snes.getFunction()[0])
    before = state(system)
    (cause,) = ardn_petsc.diagnose(system.snes).causes
    assert cause.name == "residual-not-finite"
    assert "raises 'ValueError: inverted element'" in cause.evidence
    assert state(system) == before


def test_a_callback_that_assembles_into_the_solvers_own_vector(options):
    system = two_fields(left_out=0)
    own = system.x.duplicate()

    def residual(snes, x, f):
        system.compute_residual(snes, x, own)
        own.copy(f)

    system.snes.setFunction(residual, own)
    options("-snes_max_it 5")
    system.solve()
    before = state(system)
    assert ardn_petsc.diagnose(system.snes).causes[0].blocks == (("heat", "salt"),)
    assert state(system) == before


@pytest.mark.parametrize(
    ("case", "settings"),
    [
        ("no root", "-snes_mf -pc_type none -ksp_type gmres"),
        ("jump", "-snes_mf_operator -ksp_type gmres -snes_max_it 2"),
        ("few iterations", "-snes_mf"),
        ("neumann", "-snes_mf -pc_type none -ksp_type gmres -ksp_max_it 30"),
        ("neumann", "-pc_type jacobi -ksp_type gmres -ksp_max_it 30"),
        ("tight", "-snes_mf_operator -ksp_type gmres"),
        ("block", "-ksp_diagonal_scale -ksp_type gmres -snes_max_it 5"),
        ("steps", "-ksp_diagonal_scale -ksp_type gmres"),
        ("steps", "-snes_fd"),
        ("steps", "-snes_type newtontr"),
        ("steps", "-snes_type qn"),
        ("steps", "-snes_type ngmres -npc_snes_type nrichardson"),
        ("steps", "-snes_type python -snes_python_type ardn_petsc.RobustNewton"),
        ("block", "-snes_type python -snes_python_type ardn_petsc.RobustNewton -snes_max_it 5"),
    ],
)
def test_with_other_solvers(options, case, settings):
    name, make, usual, _ = CASES[case]
    system = make()
    options(f"{usual} {settings}")
    assert system.solve() < 0
    assert names(system.snes)[0] == name


@pytest.mark.skipif(RANKS > 1, reason="PETSc factorises in place on one rank only")
def test_a_jacobian_that_its_factors_have_overwritten_is_not_judged(options):
    system = systems.arctan()
    options("-pc_factor_in_place -snes_max_it 1 -snes_linesearch_type basic")
    options("-snes_divergence_tolerance 1")
    assert system.solve() < 0
    assert "J was not, as its factors have overwritten it" in str(ardn_petsc.diagnose(system.snes))


@pytest.mark.parametrize("kind", ["vinewtonrsls", "vinewtonssls"])
@pytest.mark.parametrize(("slope", "name"), [(3, "budget"), (30, "jacobian-mismatch")])
def test_with_bounds(options, capfd, kind, slope, name):
    da = PETSc.DMDA().create(sizes=(200,), stencil_width=1)
    x, matrix = da.createGlobalVec(), da.createMat()
    b = np.where(np.arange(*x.getOwnershipRange()) < 150, -1.0, 1.0)
    lowest = []

    def residual(snes, x, f):
        lowest.append(x.array_r.real.min())
        f.setArray(x.array_r + x.array_r**3 - b)

    def jacobian(snes, x, operator, matrix):
        matrix.setDiagonal(PETSc.Vec().createWithArray(1 + slope * x.array_r**2))
        matrix.assemble()

    snes = PETSc.SNES().create()
    snes.setDM(da)
    snes.setFunction(residual, x.duplicate())
    snes.setJacobian(jacobian, matrix)
    snes.setVariableBounds(0 * x, 0 * x + 9)
    options(f"-snes_type {kind} -snes_max_it 2 -snes_linesearch_ardn_stagnation_threshold 1e9")
    ardn_petsc.attach(snes, diagnose=True)
    snes.setFromOptions()
    snes.solve(None, x)
    assert names(snes)[0] == name
    assert kind == "vinewtonssls" or min(lowest) == 0


def test_a_kink_that_newtons_method_can_cross_is_not_blamed(options):
    """A chain that is pressed onto a stiff spring."""
    matrix, spring = laplacian(12), 1e6 * (np.arange(12) == 5)
    system = System(
        lambda u: matrix @ u - 0.02 + spring * np.maximum(u, 0),
        lambda u: matrix + np.diag(spring * (u > 0)),
        np.full(12, -1e-7),
    )
    options("-snes_linesearch_type bt -snes_linesearch_minlambda 1e-3")
    assert system.solve() < 0
    (cause,) = ardn_petsc.diagnose(system.snes).causes
    assert (cause.name, cause.places[0].name) == ("nonlinearity", "component 0, index 5")
    assert "has a kink" in cause.evidence


def lifted(wrong=1.0, n=12):
    """As DOLFINx has it: J lacks the Dirichlet columns, and F has their product with the lack."""
    matrix, data = laplacian(n), np.zeros(n)
    data[[0, -1]] = 3
    is_free = data == 0

    def full(u):
        return matrix * (1 + 3 * u * u)

    def residual(u):
        lack = np.where(is_free, 0, data - u)
        return np.where(is_free, matrix @ (u + u**3) + full(u) @ lack, -lack)

    def jacobian(u):
        return np.where(np.outer(is_free, is_free), wrong * full(u), np.diag(1.0 * ~is_free))

    return System(residual, jacobian, np.ones(n))


@pytest.mark.parametrize(("wrong", "name"), [(1.0, "budget"), (1.5, "jacobian-mismatch")])
def test_dirichlet_data_that_are_lifted_into_the_residual(options, wrong, name):
    system = lifted(wrong)
    options("-snes_max_it 1 -snes_linesearch_type basic -snes_linesearch_damping 0.1")
    system.solve()
    assert names(system.snes)[0] == name


@pytest.mark.parametrize("search", ["bt", "ardn"])
def test_the_cavity_is_sound(options, search):
    options(f"{DIRECT} -snes_linesearch_type {search} -snes_max_it 20")
    (cause,) = ardn_petsc.diagnose(cavity(1e6)).causes
    assert cause.name == "nonlinearity"
    assert "were checked and are sound" in cause.evidence
    assert "RobustNewton" in cause.advice


def test_a_residual_that_an_enormous_x_has_rounded_is_not_called_converged(options):
    matrix = laplacian(12, ends=1.0) / 0.37
    system = System(lambda u: matrix @ u - 1, lambda u: matrix, np.full(12, 1e16))
    options("-ksp_type richardson -pc_type jacobi -ksp_max_it 1 -ksp_convergence_test skip")
    options("-snes_linesearch_type basic -snes_max_it 1 -snes_stol 0")
    assert system.solve() < 0
    assert names(system.snes) == ["jacobian-singular"]


def test_a_field_that_is_all_rounding_is_not_called_badly_scaled(options):
    dust = np.tile([0, 2e-14], 6)
    system = scalar(
        lambda x: np.where(dust > 0, 1e-3 * dust, x * x - 2),
        lambda x: np.where(dust > 0, 1, 2 * x),
        np.where(dust > 0, dust, np.sqrt(2)),
    )
    options("-snes_stol 0 -snes_max_it 1")
    assert with_fields(system, "flow", "dust").solve() < 0
    assert names(system.snes) == ["rounding"]


@pytest.mark.skipif(PETSc.ScalarType is not np.complex128, reason="needs complex scalars")
@pytest.mark.parametrize(("turn", "name"), [(1, "budget"), (1j, "jacobian-mismatch")])
def test_complex_unknowns(options, turn, name):
    x, matrix, snes = PETSc.Vec().createMPI(12), PETSc.Mat(), PETSc.SNES().create()
    matrix.createAIJ([x.getSizes()] * 2, nnz=1)
    x.set(3 + 2j)
    snes.setFunction(lambda snes, z, f: f.setArray(z.array_r**2 + 1), x.duplicate())
    snes.setJacobian(lambda snes, z, a, b: (b.setDiagonal(z * (2 * turn)), b.assemble()), matrix)
    options("-snes_max_it 1")
    snes.setFromOptions()
    snes.solve(None, x)
    assert names(snes)[0] == name
