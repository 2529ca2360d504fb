"""A solve ends when every field is right, and not before, under any Newton solver."""

import numpy as np
import pytest
import systems
from petsc4py import PETSc
from systems import ARDN, PINL, ROBUST, Reason, System, cause_of

import ardn_petsc
from ardn_petsc import InputError, OptionError

pytestmark = pytest.mark.any_ranks

TOLERANCES = "-snes_rtol 1e-9 -snes_atol 1e-10 -snes_max_it 100"
ERROR = "-snes_ardn_error 1e-6"
BOUNDED = ["-snes_type vinewtonrsls", "-snes_type vinewtonssls"]
SOLVERS = [
    *(f"-snes_linesearch_type {search}" for search in ("bt", "basic", "cp", "nleqerr")),
    *(ARDN, ROBUST, PINL, "-snes_type newtontr", *BOUNDED),
    "-snes_mf_operator -ksp_type gmres",
    "-snes_lag_jacobian 2",
    *["-ksp_type gmres -pc_type jacobi -ksp_diagonal_scale"] * (PETSc.Sys.getVersion() < (3, 26)),
    "-ksp_type gmres -pc_type none",
    "-ksp_type gmres -pc_type jacobi -snes_ksp_ew",
]


def steep():
    return systems.scalar(lambda x: np.sinh(x / 0.03) - 1, lambda x: np.cosh(x / 0.03) / 0.03, 1.5)


def faint():
    return systems.scalar(lambda x: 1e-12 * (x - 0.5), lambda x: 1e-12, 1.0)


def two_fields(square=360001.1):
    system = System(
        lambda x: np.array([1e4 * (x[0] ** 2 - square), 1e-9 * (x[1] ** 2 - 4)]),
        lambda x: np.diag([2e4 * x[0], 2e-9 * x[1]]),
        [600, 10],
    )
    rows = np.arange(2)[system.rows]
    ardn_petsc.set_places(system.snes, {"x": rows == 0, "y": rows == 1})
    return system


def two_fields_with_noise():
    """No number has this square, so the first equation stays far above the second."""
    root = np.sqrt(square := 360001.3)
    assert all(x * x != square for x in (root, np.nextafter(root, 0), np.nextafter(root, 1e3)))
    return two_fields(square)


def with_bounds(system, solver):
    if solver in BOUNDED:
        system.snes.setVariableBounds(system.vector(-1e3), system.vector(1e4))
    return system


ROOTS = [(steep, 0.03 * np.arcsinh(1)), (faint, 0.5), (two_fields, 2), (two_fields_with_noise, 2)]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("make", "root"), ROOTS)
def test_the_right_values(options, solver, make, root):
    options(f"{TOLERANCES} {solver} {ERROR}")
    system = with_bounds(make(), solver)
    assert system.solve() > 0
    assert system.solution[-1] == pytest.approx(root, rel=2e-6)
    np.testing.assert_array_equal(system.points[-1], system.solution)


@pytest.mark.parametrize(("make", "root"), ROOTS)
def test_petscs_own_test_stops_too_soon_on_them(options, make, root):
    options(TOLERANCES)
    system = make()
    assert system.solve() > 0
    assert abs(system.solution[-1] - root) > 0.2 * root


def test_the_iterates_and_monitors_are_those_of_a_longer_solve_by_bt(options):
    def course(system):
        seen = []
        system.snes.setMonitor(lambda snes, step, norm: seen.append((step, norm)))
        system.solve()
        return seen

    options(f"{TOLERANCES} -snes_atol 1e3")
    tested = systems.arctan()
    ardn_petsc.set_tolerances(tested.snes, floor=1e-9)
    steps = course(tested)
    options("-snes_atol 0 -snes_rtol 0")
    assert abs(tested.solution).max() < 1e-9
    np.testing.assert_allclose(steps, course(systems.arctan())[: len(steps)], atol=1e-12)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("make", [systems.cubic, lambda: systems.arctan([0.3, -0.9, 1e-3])])
def test_it_costs_at_most_one_step(options, solver, make):
    options(f"{solver} -snes_max_it 500")
    without = with_bounds(make(), solver)
    assert without.solve() > 0
    tested = with_bounds(make(), solver)
    ardn_petsc.set_tolerances(tested.snes)
    assert tested.solve() > 0
    assert tested.snes.getIterationNumber() <= without.snes.getIterationNumber() + 1


@pytest.mark.parametrize("solver", [s for s in SOLVERS if "none" not in s])
@pytest.mark.parametrize("offset", [0, 1e3])  # whose rounding J does not show
def test_a_right_answer_never_fails_for_rounding(options, solver, offset):
    options(f"{solver} -snes_rtol 0 -snes_atol 0 -snes_stol 0 {ERROR}")
    squares = np.array([2, 3, 5, 7.0])
    system = systems.scalar(
        lambda x: (x * x + offset) - offset - squares + 3e-17, lambda x: 2 * x, 2
    )
    system.function = lambda x, f=system.function: f(x) + 1e-17 * offset
    assert with_bounds(system, solver).solve() > 0
    assert system.snes.getIterationNumber() < 20
    np.testing.assert_allclose(system.solution, np.sqrt(squares), rtol=1e-9)


@pytest.mark.parametrize("solver", ["", ARDN, ROBUST])
@pytest.mark.parametrize("stol", [0, 1e-8])
def test_a_huge_jacobian_does_not_pass_for_rounding(options, solver, stol):
    options(f"{solver} -snes_stol {stol} {ERROR} -snes_max_it 30")
    foot = systems.scalar(
        lambda x: np.cbrt(x - 1) - 1, lambda x: (abs(x - 1) + 1e-40) ** (-2 / 3) / 3, 1.0
    )
    assert foot.solve() < 0 or foot.solution == pytest.approx(2)


@pytest.mark.parametrize("stol", [0, 1e-8])
@pytest.mark.parametrize("is_rescued", [False, True])
def test_the_rounding_of_an_iterate_that_has_run_away_is_no_excuse(
    options, register, stol, is_rescued
):
    options(
        f"-snes_linesearch_type basic -snes_max_it 12 -snes_stol {stol} {ERROR * (not is_rescued)}"
    )
    options("-ksp_type gmres -pc_type none -snes_max_linear_solve_fail 99")
    register(rescue=is_rescued)
    ring = 900 * (2 * np.eye(9) - np.roll(np.eye(9), 1, 0) - np.roll(np.eye(9), -1, 0))
    system = System(
        lambda x: ring @ x + np.arctan(x) - np.linspace(-1, 1, 9),
        lambda x: ring + np.diag(np.maximum(1 / (1 + x * x), 1e-12)),
        np.full(9, 10),
    )
    has_converged = system.solve() > 0
    assert has_converged == (abs(system.solution).max() < 1)


def test_a_slow_transient_does_not_freeze(options):
    options(f"{TOLERANCES} {ERROR}")
    old = np.ones(4)
    system = systems.scalar(lambda x: 1e-6 * (x - old + 1e-7 * x), lambda x: 1e-6 * (1 + 1e-7), 1.0)
    for _ in range(10):
        assert system.solve() > 0
        old[:] = system.start = system.solution
    np.testing.assert_allclose(1 - old, 1e-6, rtol=1e-3)


@pytest.mark.parametrize("solver", [ERROR, ROBUST])
@pytest.mark.parametrize("power", [2, 3, 5])
def test_a_multiple_root_at_zero(options, solver, power):
    options(f"{solver} -snes_max_it 100")
    system = systems.scalar(lambda x: x**power, lambda x: power * x ** (power - 1), 1.0)
    assert system.solve() > 0
    assert abs(system.solution).max() < 1e-2


def test_a_field_is_not_zero_because_another_was_huge(options):
    options(f"{TOLERANCES} {ERROR} -snes_linesearch_type basic")
    system = System(
        lambda x: np.array([x[0] - 1, np.exp(x[1]) - 2 + 1e-3 * np.tanh(x[0]) * (x[0] - 1)]),
        lambda x: np.array([[1, 0], [1e-3 * np.tanh(x[0]), np.exp(x[1])]]),
        [1e15, 3],
    )
    assert system.solve() > 0
    np.testing.assert_allclose(system.solution, [1, np.log(2)], rtol=2e-6)


def test_a_start_at_the_root_takes_no_step(options):
    options(f"{TOLERANCES} {ERROR}")
    system = systems.scalar(lambda x: x * x - 2, lambda x: 2 * x, np.sqrt(2))
    assert system.solve() == Reason.CONVERGED_FNORM_ABS
    assert system.snes.getIterationNumber() == 0


@pytest.mark.parametrize("solver", [*BOUNDED, ROBUST])
def test_an_active_bound_is_no_error(options, solver):
    options(f"{TOLERANCES} {solver} {ERROR}")
    system = System(
        lambda x: np.array([1e4 * (x[0] + 1), 1e-9 * (x[1] ** 2 - 4 - x[0])]),
        lambda x: np.array([[1e4, 0], [-1e-9, 2e-9 * x[1]]]),
        [3, 10],
    )
    system.snes.setVariableBounds(system.vector(0), system.vector(100))
    for _ in range(2):  # the second finds the KSP as PETSc's solver expects it
        assert system.solve() > 0
        np.testing.assert_allclose(system.solution, [0, 2], atol=2e-6)


def test_a_wrong_jacobian_is_allowed_for_by_the_rate(options):
    options(f"-snes_rtol 1e-2 -snes_max_it 1000 {ERROR}")
    system = systems.scalar(lambda x: x - 1, lambda x: 20.0, 2.0)
    assert system.solve() > 0
    assert 2e-7 < abs(system.solution - 1).max() < 1.1e-6


@pytest.mark.parametrize("solver", ["", ROBUST])
class TestTheHostsTest:
    def test_must_pass_too(self, options, solver):
        options(f"{solver} {ERROR} -snes_linesearch_type basic")
        system = systems.cubic()
        ardn_petsc.set_tolerances(system.snes, floor=10)
        system.snes.setConvergenceTest(lambda snes, step, norms: 2 * (step >= 3))
        assert (system.solve(), system.snes.getIterationNumber()) == (2, 3)

    def test_is_not_enough(self, options, solver):
        options(f"{solver} {ERROR}")
        system = two_fields_with_noise()
        system.snes.setConvergenceTest(lambda snes, step, norms: 3 * (norms[2] < 1))
        assert system.solve() == 3
        assert system.solution[1] == pytest.approx(2, rel=2e-6)

    def test_is_not_overruled_at_rounding(self, options, solver):
        options(f"{solver} {ERROR} -snes_stol 0 -snes_max_it 30")
        system = two_fields_with_noise()
        system.snes.setConvergenceTest(lambda snes, step, norms: 0)
        assert system.solve() < 0

    @pytest.mark.parametrize("before", [0, 2])
    def test_may_end_the_solve(self, options, solver, before):
        options(f"{solver} {ERROR}")
        system = steep()
        system.snes.setConvergenceTest(lambda snes, step, norms: -5 if step >= 4 else before)
        assert (system.solve(), system.snes.getIterationNumber()) == (-5, 4)


@pytest.mark.parametrize("solver", ["", ARDN, ROBUST])
def test_a_solve_that_runs_out_names_the_field(options, said, solver):
    options(f"{TOLERANCES} {solver} {ERROR} -snes_max_it 4")
    assert two_fields().solve() == Reason.DIVERGED_MAX_IT
    assert "the solve was held by y, whose error is" in (text := said())
    assert "by x" not in text


@pytest.mark.parametrize("solver", ["", ROBUST, "-snes_mf_operator"])
def test_the_monitor_shows_each_field_at_each_step_and_changes_nothing(options, said, solver):
    options(f"{TOLERANCES} {solver} {ERROR}")
    (quiet := two_fields()).solve()
    options("-snes_ardn_error_monitor")
    (shown := two_fields()).solve()
    lines = [line.split() for line in said().splitlines()]
    steps = range(shown.snes.getIterationNumber() + 1)
    assert [(int(line[0]), line[2]) for line in lines] == [(n, f) for n in steps for f in "xy"]
    assert float(lines[1][4]) == pytest.approx(9.6e-8)
    assert float(lines[-1][-1]) < 1e-3 < float(lines[3][-1])
    np.testing.assert_array_equal(shown.solution, quiet.solution)


def test_each_field_has_its_own_share_and_floor(options):
    def error(**keywords):
        system = two_fields()
        ardn_petsc.set_tolerances(system.snes, **keywords)
        assert system.solve() > 0
        return abs(system.solution[1] - 2)

    options(TOLERANCES)
    assert error(error={"all": 1e-6, "y": 0.1}) > 1e-3 > error(error={"x": 0.1})
    assert 1e-3 < error(floor={"y": 0.2}) < 0.2
    options("-snes_ardn_error y:1e-9")
    assert error(error=0.1) < 2e-9


def test_a_floor_decides_what_counts_as_zero(options):
    options(TOLERANCES)
    for floor, root in (
        (None, pytest.approx(0, abs=1e-8)),
        (1e-20, pytest.approx(1e-12, abs=2e-18)),
    ):
        system = systems.scalar(lambda x: x * x - 1e-24, lambda x: 2 * x, 1.0)
        ardn_petsc.set_tolerances(system.snes, floor=floor)
        assert system.solve() > 0
        assert system.solution[0] == root
        assert (system.snes.getIterationNumber() < 35) == (floor is None)


def test_it_outlasts_a_change_of_type_and_the_options_being_deleted(options):
    options(f"{TOLERANCES} {ERROR}")
    system = faint()
    system.snes.setFromOptions()
    PETSc.Options().delValue("snes_ardn_error")
    system.snes.setType("newtontr")
    assert system.solve() > 0
    assert system.solution == pytest.approx(0.5)


def test_a_solver_that_is_not_newtons_says_that_it_has_no_effect(options, said):
    options(f"-snes_type qn {ERROR}")
    assert systems.cubic().solve() > 0
    assert "the tolerance on the error has no effect" in said()


def test_a_failure_that_is_not_rounding_stands(options):
    reason = systems.rootless().solve()
    options(ERROR)
    assert systems.rootless().solve() == reason < 0


def test_an_exception_in_the_further_steps_reaches_the_program(options):
    def monitor(snes, step, norm):
        if step == 4:
            raise ZeroDivisionError

    options(f"{TOLERANCES} {ERROR}")
    system = two_fields()
    system.snes.setMonitor(monitor)
    with pytest.raises((ZeroDivisionError, PETSc.Error)) as raised:
        system.solve()
    assert isinstance(cause_of(cause_of(raised.value)), ZeroDivisionError)
    assert system.snes.atol == 1e-10


@pytest.mark.parametrize(
    "keywords",
    [{"error": e} for e in (0, -1, 1, np.nan, "x", {"y": 2}, [1e-6], True)]
    + [{"floor": f} for f in (0, -1, np.inf, {"y": "z"})],
)
def test_a_bad_argument_is_named(keywords):
    with pytest.raises(OptionError, match=f"set_tolerances.*{next(iter(keywords))} must be"):
        ardn_petsc.set_tolerances(faint().snes, **keywords)


@pytest.mark.parametrize("solver", ["", ROBUST])
def test_an_unknown_field_is_refused_before_anything_has_changed(options, solver):
    options(solver)
    system = two_fields()
    ardn_petsc.set_tolerances(system.snes, {"z": 1e-6})
    with pytest.raises((InputError, PETSc.Error)) as raised:
        system.solve()
    assert "the tolerances name the field 'z', but the fields are 'x'" in str(
        cause_of(raised.value)
    )
    assert not system.points


class TestUnasked:
    def test_robust_newton_vouches_once_it_has_left_plain_newton(self, options):
        options(f"{TOLERANCES} {ROBUST}")
        system = steep()
        assert system.solve() > 0
        assert system.solution == pytest.approx(0.026441, rel=2e-4)
        options("-snes_ardn_error off")
        assert system.solve() > 0
        assert system.solution.min() > 0.1

    @pytest.mark.parametrize("make", [faint, two_fields])
    def test_a_plain_solve_is_left_alone(self, options, make):
        options(TOLERANCES)
        (stock := make()).solve()
        options(ROBUST)
        (robust := make()).solve()
        np.testing.assert_array_equal(robust.points, stock.points)

    def test_a_rescue_vouches(self, options, register):
        options(f"{TOLERANCES} -snes_max_it 10")
        register(rescue=True)
        system = steep()
        assert system.solve() > 0
        assert system.solution == pytest.approx(0.026441, rel=2e-4)

    @pytest.mark.parametrize("search", ["bt", "basic", "ardn"])
    def test_a_failure_by_rounding_is_rescued_at_once(self, options, register, said, search):
        options(f"-snes_linesearch_type {search} -snes_rtol 0 -snes_atol 0 -snes_stol 0")
        stock, rescued = (systems.scalar(lambda x: x * x - 2, lambda x: 2 * x, 1.0) for _ in "12")
        assert stock.solve() < 0
        register(rescue=True)
        assert rescued.solve() > 0
        assert "at once, as only rounding is left" in said()
        np.testing.assert_array_equal(rescued.solution, stock.solution)
        assert len(rescued.points) <= len(stock.points) + 5

    def test_a_rescue_goes_on_if_rounding_has_hidden_a_field(self, options, register):
        options("-snes_rtol 0 -snes_atol 0 -snes_stol 0")
        assert (stock := two_fields_with_noise()).solve() < 0
        assert stock.solution[1] != pytest.approx(2, rel=1e-3)
        register(rescue=True)
        assert (rescued := two_fields_with_noise()).solve() > 0
        assert rescued.solution[1] == pytest.approx(2, rel=2e-4)
