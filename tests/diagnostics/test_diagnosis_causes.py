"""Each cause on a small input whose fault is known, after our search and after PETSc's."""

import numpy as np
import pytest
import systems
from petsc4py import PETSc
from systems import System, scalar

import ardn_petsc


def laplacian(n, ends=2.0):
    matrix = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    matrix[0, 0] = matrix[-1, -1] = ends
    return matrix


def with_fields(system, *names):
    """The unknowns alternate between the fields."""
    rows = np.arange(len(system.start))[system.rows]
    fields = {name: rows % len(names) == number for number, name in enumerate(names)}
    ardn_petsc.set_places(system.snes, fields)
    return system


def two_fields(left_out=1.0, factor=1.0, n=6):
    chain = np.kron(laplacian(n), np.eye(2))
    upper, lower = (np.kron(np.eye(n), block) for block in ([[0, 3], [0, 0]], [[0, 0], [-3, 0]]))
    rows = np.tile([factor, 1], n)
    system = System(
        lambda x: rows * ((chain + upper + lower) @ x + 0.1 * x**3 - 1),
        lambda x: rows[:, None] * (chain + left_out * upper + lower + np.diag(0.3 * x * x)),
        np.zeros(2 * n),
    )
    return with_fields(system, "heat", "salt")


def squared_from_zero(n=12):
    matrix = laplacian(n)
    return System(lambda u: matrix @ u**2 - 1, lambda u: matrix * 2 * u, np.zeros(n))


def neumann(n=12, mean=1.0):
    matrix, source = laplacian(n, ends=1.0) / 0.37, np.linspace(-1, 1, n) + mean
    return System(lambda u: matrix @ u - source, lambda u: matrix, np.zeros(n))


def repeated_equation(n=12):
    matrix = np.random.default_rng(0).normal(size=(n, n))
    matrix[-1] = matrix[0] - 2 * matrix[1]
    return System(lambda u: matrix @ u - 1, lambda u: matrix, np.zeros(n))


def overwriting(system):
    def residual(snes, x, f):
        x.copy(system.x)
        system.compute_residual(snes, x, f)

    system.snes.setFunction(residual, system.x.duplicate())
    return system


def accumulating():
    system = systems.cubic()

    def residual(snes, x, f):
        before = f.copy()
        system.compute_residual(snes, x, f)
        f.axpy(1.0, before)

    f = system.x.duplicate()
    f.zeroEntries()
    system.snes.setFunction(residual, f)
    return system


def valley():
    return System(
        lambda v: [v[0] - 10, 1e6 * (v[1] - np.sinh(v[0]))],
        lambda v: [[1, 0], [-1e6 * np.cosh(v[0]), 1e6]],
        [0, 0],
    )


def si_units(n=6):
    """The rounding of the first field's equations is larger than all of the second's."""
    sizes, targets = np.tile([1e12, 1e-6], n), np.linspace(2, 3, 2 * n)
    system = System(
        lambda x: sizes * (x * x - targets),
        lambda x: np.diag(sizes * 2 * x),
        np.where(sizes > 1, np.sqrt(targets), 300),
    )
    return with_fields(system, "pressure", "strain")


def carriers():
    """A density of 1e23 that has converged, beside a potential that has not."""
    targets = np.tile([1.1e46, 2.0], 6)
    start = np.where(targets > 2, np.sqrt(targets), 300)
    sizes = np.tile([1e-23, 1], 6)
    system = scalar(lambda x: sizes * (x * x - targets), lambda x: sizes * 2 * x, start)
    return with_fields(system, "density", "potential")


def chain(n=30):
    matrix = laplacian(n)
    return System(lambda u: matrix @ u + u**3 - 1, lambda u: matrix + np.diag(3 * u * u), [0] * n)


def root_of_two():
    return scalar(lambda x: x * x - 2, lambda x: 2 * x, np.sqrt(2))


OFF = -3 if PETSc.Sys.getVersion() >= (3, 22) else -1
# The cause, the system, its options, and words that the report must have.
CASES = {
    "sign": ("jacobian-mismatch", lambda: scalar(lambda x: x - 1, lambda x: -1, 0.0), "", "minus"),
    "block": (
        "jacobian-mismatch",
        lambda: two_fields(left_out=0),
        "",
        "Where: rows of heat, columns of salt. Worst",
    ),
    "picard": (
        "jacobian-mismatch",
        lambda: scalar(lambda x: (1 + x * x) * x - 30, lambda x: 1 + x * x, 1.0),
        "-snes_max_it 3",
        "possibly intended",
    ),
    "lagged": (
        "jacobian-mismatch",
        lambda: scalar(lambda x: x**3 - 1, lambda x: 3 * x * x, 9.0),
        "-snes_lag_jacobian 100 -snes_max_it 20",
        "possibly intended, as -snes_lag_jacobian is 100",
    ),
    "zero row": (
        "jacobian-singular",
        lambda: System(lambda v: [v[0] - v[1], 0], lambda v: [[1, -1], [0, 0]], [0, 1]),
        "",
        "zero in 1 of 2 rows at the start, and at a point close by too\n    Where: component 0, "
        "index 1\n",
    ),
    "bad start": ("jacobian-singular", squared_from_zero, "", "Only the start is at fault"),
    "neumann": ("jacobian-singular", neumann, "", "adding a constant to component 0"),
    "repeated": ("jacobian-singular", repeated_equation, "", "near-null vector in component 0"),
    "parallel rows": (
        "jacobian-singular",
        lambda: System(
            lambda v: [v[0] + v[1] - 3, v[0] + v[1] + v[1] ** 3 - 11],
            lambda v: [[1, 1], [1, 1 + 3 * v[1] ** 2]],
            [0, 0],
        ),
        "",
        "Only the start is at fault",
    ),
    "no derivative": (
        "jacobian-not-finite",
        lambda: scalar(lambda x: np.sqrt(x * x) - 1, lambda x: x / np.sqrt(x * x), [2.0, 0, 3]),
        "",
        "1 of 3 rows at the start, but finite at a point close by\n    Where: component 0, index 1",
    ),
    "log of 0": (
        "residual-not-finite",
        lambda: scalar(np.log, lambda x: 1 / x, [1.5, 0, 2]),
        "",
        "1 of 3 equations at the start",
    ),
    "inverted": (
        "residual-not-finite",
        lambda: scalar(lambda x: x + 1 + x**1.5, lambda x: 1 + 1.5 * x**0.5, [0.5, 0, 0.5]),
        "",
        "along the step F is Inf or NaN in 1 of 3",
    ),
    "few iterations": (
        "linear-solver",
        chain,
        "-ksp_type gmres -pc_type none -ksp_max_it 3",
        "DIVERGED_ITS after 3 iterations, and the true residual ||F - J Y|| is 8.9e-01",
    ),
    "compatible": (
        "linear-solver",
        lambda: neumann(mean=0),
        "-ksp_type gmres -pc_type none -ksp_max_it 2",
        "DIVERGED_ITS",
    ),
    "no pivoting": (
        "linear-solver",
        lambda: System(lambda v: v[::-1] - 1, lambda v: [[0, 1], [1, 0]], [0, 0]),
        "",
        "a factorisation that pivots",
    ),
    "no solve": ("linear-solver", chain, "-pc_type jacobi -snes_max_it 2", "preonly with jacobi"),
    "exact start": ("rounding", root_of_two, "-snes_stol 0", "Try: -snes_atol 1e-14"),
    "tight": ("rounding", chain, "-snes_rtol 1e-20 -snes_stol 0", "as good as it can be"),
    "jump": (
        "nonsmooth",
        lambda: scalar(lambda x: x - 1 + np.where(x > 1, 0.5, -0.5), lambda x: 1, 3.0),
        "",
        "the jump skips zero",
    ),
    "jump at 0": (
        "nonsmooth",
        lambda: scalar(lambda x: x + 0.5 * np.sign(x) + 0.1, lambda x: 1, 3.0),
        "",
        "F jumps",
    ),
    "kink": ("nonsmooth", lambda: scalar(lambda x: abs(x) + 1, np.sign, 0.7), "", "has a kink"),
    "overwritten": ("solution-overwritten", lambda: overwriting(systems.arctan()), "", "changed X"),
    "accumulated": ("residual-not-repeatable", accumulating, "", "zeroing"),
    "valley": (
        "divergence-tolerance",
        valley,
        "-snes_max_it 2",
        f"-snes_divergence_tolerance {OFF}",
    ),
    "units": ("scaling", si_units, "-snes_max_it 5 -snes_stol 0", "pressure by"),
    "carriers": ("scaling", carriers, "-snes_max_it 5 -snes_stol 0", "density by"),
    "no root": ("local-minimum", systems.rootless, "", "may be no root nearby"),
    "one without a root": (
        "local-minimum",
        lambda: scalar(lambda x: x * x + 1, lambda x: 2 * x, [0.7, 2.0, -3.0, 5.0]),
        "",
        "turns away from zero at 1.0e+00",
    ),
    "on the minimum": (
        "local-minimum",
        lambda: scalar(lambda x: x * x + 1, lambda x: 2 * x, 1.0),
        "",
        "may be no root nearby",
    ),
    "steps": ("budget", chain, "-snes_max_it 2", "-snes_max_it 2 ran out"),
    "evaluations": ("budget", chain, "-snes_max_funcs 3", "-snes_max_funcs 3 ran out"),
}


@pytest.mark.parametrize("search", [pytest.param("ardn", marks=pytest.mark.any_ranks), "bt"])
@pytest.mark.parametrize("case", CASES)
def test_the_first_cause(options, case, search):
    name, make, settings, words = CASES[case]
    system = make()
    if case == "overwritten":  # our search keeps its own copy of X, and would converge
        settings = "-snes_max_it 1"
    options(f"-snes_linesearch_type {search} {settings}")
    if system.solve() > 0:  # where there is a root, our search need not fail
        assert (search, system.residual_norm < 1e-7) == ("ardn", True)
        return
    system.points.clear()
    diagnosis = ardn_petsc.diagnose(system.snes)
    report = str(diagnosis)
    assert diagnosis.causes[0].name == name, report
    assert report.splitlines()[1].startswith(f"  Cause: {name}: ")
    assert words in report
    assert len(system.points) <= 35
    assert len(set(PETSc.COMM_WORLD.tompi4py().allgather(report))) == 1


@pytest.mark.any_ranks
def test_an_overwritten_solution_is_not_taken_for_a_changed_residual():
    system = overwriting(scalar(lambda x: np.exp(x) - 2, np.exp, [-2.0] * 3))
    system.solve()
    causes = ardn_petsc.diagnose(system.snes).causes
    assert [cause.name for cause in causes] == ["solution-overwritten"]


@pytest.mark.parametrize("search", ["bt", "basic"])
def test_the_advice_turns_the_divergence_tolerance_off(options, search):
    options(f"-snes_linesearch_type {search} -snes_max_it 2")
    system = valley()
    assert system.solve() < 0
    options(f"{ardn_petsc.diagnose(system.snes).causes[0].options} -snes_max_it 5")
    assert valley().solve() > 0


@pytest.mark.parametrize("search", ["bt", "basic", "ardn"])
@pytest.mark.parametrize("function", ["arctan", "tanh", "exp"])
def test_a_smooth_function_is_not_blamed_however_far_the_steps_stray(options, search, function):
    pair = {
        "arctan": (np.arctan, lambda x: 1 / (1 + x * x)),
        "tanh": (lambda x: np.tanh(x) - 0.5, lambda x: 1 / np.cosh(x) ** 2),
        "exp": (lambda x: np.exp(x) - 2, np.exp),
    }[function]
    generator = np.random.default_rng(0)
    for steps in (1, 2, 4, 8):
        options(f"-snes_linesearch_type {search} -snes_max_it {steps}")
        system = scalar(*pair, generator.uniform(-5, 5, 12))
        system.solve()
        found = {cause.name for cause in ardn_petsc.diagnose(system.snes).causes}
        assert not found & {"jacobian-mismatch", "nonsmooth", "rounding", "jacobian-singular"}
