"""The stage descent, and when RobustNewton turns to it."""

import numpy as np
import pytest
import systems
from petsc4py import PETSc
from systems import ROBUST, System, by_complex_step, only, stages

import ardn_petsc

pytestmark = pytest.mark.any_ranks
real_only = pytest.mark.skipif(PETSc.ScalarType is np.complex128, reason="needs real scalars")
DESCENT = only("descent")
UNIFORM = -0.08 * np.arange(11)


def bar(last=-0.8, sign=1):
    """Its ends are rows of Dirichlet data that keep their columns. `last` is u_10 at the start."""

    def function(u):
        stretch = 1 + np.diff(u)
        forces = -np.diff(stretch * (stretch**2 - 1) / 2)
        return np.concatenate([[u[0]], sign * forces, [u[-1] + 0.8]])

    return System(function, by_complex_step(function), [0] * 10 + [last])


def double_well(start, load=0.0):
    """A chain of wells at 1 and -1, with a hill between them."""
    coupling = 0.01 * (2 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1))
    system = System(
        lambda x: x**3 - x + coupling @ x - system.load,
        lambda x: np.diag(3 * x * x - 1) + coupling,
        np.full(4, start),
    )
    system.load = load
    return system


def skipped(system):
    return system.snes.getPythonContext().skipped


@pytest.mark.parametrize("last", [-0.8, 0])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "linear", ["", "-ksp_type gmres -snes_mf_operator", "-ksp_type cg -pc_type jacobi"]
)
def test_no_element_of_a_bar_turns_inside_out(options, last, sign, linear):
    if "cg" in linear and (sign < 0 or last == 0):
        pytest.skip("CG needs a matrix that can be made definite")
    options(f"{DESCENT} {linear}")
    system = bar(last, sign)
    assert system.solve() > 0
    assert system.solution == pytest.approx(UNIFORM, abs=1e-6)


@pytest.mark.parametrize("solver", [DESCENT, ROBUST])
@pytest.mark.parametrize("linear", ["", "-ksp_type cg -pc_type none"])
def test_a_body_that_only_contact_holds(options, solver, linear):
    options(f"{solver} {linear}")
    system = System(
        lambda u: np.array([u[0] - u[1] - 100 * max(0, -u[0] - 0.1), u[1] - u[0] + 1]),
        lambda u: np.array([[1 + 100 * (u[0] < -0.1), -1], [-1, 1]]),
        [0, 0],
    )
    assert system.solve() > 0
    assert system.solution == pytest.approx([-0.11, -1.11])
    assert system.snes.getIterationNumber() <= 5


@pytest.mark.parametrize("solver", [DESCENT, ROBUST])
def test_a_load_that_is_held_converges_again(options, solver):
    options(solver)
    for loads in np.random.default_rng(1).uniform(1, 30, (12, 3)):
        system = System(lambda x, b=loads: x**3 + x - b, lambda x: np.diag(3 * x * x + 1), [0] * 3)
        assert system.solve() > 0
        assert "descent" in stages(system.snes)
        for _ in range(3):
            system.snes.solve(None, system.x)
            assert system.snes.getConvergedReason() > 0


@pytest.mark.parametrize(("solver", "root"), [(ROBUST, 0), (DESCENT, 1)])
def test_an_unstable_root_is_kept_unless_a_stable_one_is_asked_for(options, solver, root):
    options(solver)
    system = double_well(0.1)
    assert system.solve() > 0
    assert system.solution == pytest.approx(root, abs=0.01)


def test_a_downhill_step_toward_a_saddle_point_is_not_taken(options):
    options(DESCENT)
    system = double_well([0.1, 2, 2, 2])
    assert system.solve() > 0
    assert system.solution == pytest.approx(1, abs=0.01)


def test_it_takes_over_at_the_first_trouble_of_each_solve(options):
    options(ROBUST)
    system = double_well(-0.6, load=0.45)
    assert system.solve() > 0
    assert stages(system.snes).count("newton") == 1
    assert stages(system.snes)[-1] == "descent"
    assert (system.solution > 1).all()
    system.start, system.load = system.solution, 0.5
    assert system.solve() > 0
    assert set(stages(system.snes)) == {"newton"}


@pytest.mark.parametrize(
    ("matrix", "why"),
    [
        ([[2, 1, 0], [-1, 2, 1], [0, -1, 2]], "not symmetric"),
        ([[2, 0, 1], [0, 2, 1], [1, 1, 0]], "saddle point"),
        (np.kron([[2, 1], [1, 2]], [[1, 0.5], [0.5, -0.1]]), "negative block for p"),
    ],
)
def test_it_steps_aside_with_one_line(options, capfd, matrix, why):
    options(only("descent,newton"))
    matrix = np.array(matrix, float)
    system = System(lambda x: matrix @ x - 1, lambda x: matrix, np.zeros(len(matrix)))
    if len(matrix) == 4:
        is_odd = np.arange(4)[system.rows] % 2 == 1
        ardn_petsc.set_places(system.snes, {"u": ~is_odd, "p": is_odd})
    assert system.solve() > 0
    assert system.solve(configure=False) > 0
    assert why in skipped(system)["descent"]
    assert capfd.readouterr().out.count("Skipping descent") == (PETSc.COMM_WORLD.rank == 0)


@pytest.mark.filterwarnings("error")
def test_it_steps_aside_from_a_jacobian_that_is_not_finite(options):
    options(only("descent,newton"))
    system = systems.scalar(lambda x: np.cbrt(x) - 1, lambda x: abs(x) ** (-2 / 3) / 3, 0.0)
    system.solve()
    assert "not finite" in skipped(system)["descent"]


@real_only
def test_with_bounds_and_limits(options):
    options(DESCENT)
    system = double_well(0.1)
    system.snes.setVariableBounds(system.vector(-2), system.vector([0.5, 2, 2, 2]))
    ardn_petsc.set_limits(system.snes, max_change=0.2)
    iterates = []
    system.snes.setMonitor(lambda *_: iterates.append(system.solution))
    assert system.solve() > 0
    assert system.solution == pytest.approx([0.5, 1, 1, 1], abs=0.01)
    assert np.abs(np.diff(iterates, axis=0)).max() <= 0.2 + 1e-12


@pytest.mark.parametrize("is_energy", [True, False])
def test_an_objective_is_used_if_it_is_the_energy(options, is_energy):
    options(DESCENT)
    system, calls = bar(), []

    def objective(snes, x):
        u = systems.whole(x).real
        calls.append(u)
        energy = np.sum(((1 + np.diff(u)) ** 2 - 1) ** 2) / 8
        return energy if is_energy else np.linalg.norm(system.function(u))

    system.snes.setObjective(objective)
    assert system.solve() > 0
    assert system.solution == pytest.approx(UNIFORM, abs=1e-6)
    assert (len(calls) > 2) == is_energy


@pytest.mark.parametrize("seed", range(5))
def test_every_step_lowers_the_energy_and_the_last_is_at_a_minimum(options, seed):
    options(DESCENT)
    generator = np.random.default_rng(seed)
    matrix, load = generator.normal(size=(6, 6)), generator.normal(size=6)
    matrix += matrix.T + 3 * np.eye(6)
    system = System(
        lambda x: matrix @ x + x**3 - load,
        lambda x: matrix + np.diag(3 * x * x),
        generator.normal(size=6),
    )
    energies = []

    def monitor(*_):
        x = system.solution
        energies.append(x @ matrix @ x / 2 + np.sum(x**4) / 4 - load @ x)

    system.snes.setMonitor(monitor)
    assert system.solve() > 0
    assert np.diff(energies).max() < 1e-12
    assert np.linalg.eigvalsh(system.jacobian(system.solution)).min() > 0


@real_only
@pytest.mark.parametrize("foot", [0.25, 0.125])
def test_a_step_does_not_cross_a_hill_whose_far_side_is_steep(options, foot):
    """Newton's step from 0 ends at 1, on a high plain. Halfway there, the slope is downhill."""
    options(DESCENT)

    def force(x):
        rises = [np.exp(-(((x - at) / 0.02) ** 2)) for at in (foot, 2 * foot, 0.5)]
        return x - 1 - 0.3 * x * x * (2 - x) + 1e4 * rises[0] - 1e3 * (rises[1] + rises[2])

    system = System(force, by_complex_step(force), [0.0])
    assert system.solve() > 0
    assert 0 < system.solution[0] < foot


@real_only
def test_a_plunge_of_the_norm_far_from_the_root_is_no_reason_to_hand_over(options):
    options(ROBUST)

    def function(x):
        return np.array([100 * x[0], np.arctan(x[1])]) + 0.01 * (x - x[::-1])

    system = System(function, by_complex_step(function), [1.0, 2.0])
    assert system.solve() > 0
    assert stages(system.snes)[:4] == ["newton", "newton", "descent", "descent"]
    assert stages(system.snes)[-1] == "newton"


def test_an_energy_without_a_minimum_leaves_the_root_to_newton(options):
    options(only("descent,newton"))
    system = systems.scalar(lambda x: 1 - x**3, lambda x: -3 * x * x, 2.0, n=1)
    assert system.solve() > 0
    assert system.solution == pytest.approx(1)
