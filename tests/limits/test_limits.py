"""Declared limits hold in every solver, and make solves succeed."""

import numpy as np
import pytest
import systems
from hooks import set_post_check
from petsc4py import PETSc
from systems import ARDN, PAPER, PINL, ROBUST, System, by_complex_step, cause_of, only

import ardn_petsc
from ardn_petsc import InputError, OptionError, set_limits
from ardn_petsc.solvers.robust.catalogue import NAMES

pytestmark = pytest.mark.any_ranks
WORLD = PETSc.COMM_WORLD
WITH_STOCK_SEARCH = f"{ROBUST} -snes_linesearch_type bt"
EVERY_SOLVER = [ARDN, PAPER, ROBUST, WITH_STOCK_SEARCH, PINL, *map(only, NAMES)]


def two_roots(n=3):
    """Each pair has the roots (2, 2) and (-1, -1). Newton's first step heads for the second."""

    def function(x):
        a, b = x[0::2], x[1::2]
        return np.column_stack([a * a - b - 2, 2 * (b - a)]).ravel()

    return System(function, by_complex_step(function), [0.3, 0.3] * n)


def logarithm(start=(20.0, 50.0, 9.0, 0.1)):
    return systems.scalar(np.log, lambda x: 1 / x, start)


def moves_of(system):
    """As a post-check sees them, which it does for a return to an earlier iterate too."""
    moves = []

    def check(x, y, w):
        moves.append((systems.whole(w) - systems.whole(x)).real)
        return False, False

    system.check = set_post_check(system.snes, check)
    return moves


def refusal(system):
    with pytest.raises((InputError, PETSc.Error)) as caught:
        system.solve()
    assert np.array_equal(system.solution, system.start)
    assert str(cause_of(caught.value)) in str(caught.value)  # from 3.22, that is a PETSc.Error
    return str(cause_of(caught.value))


@pytest.mark.parametrize("solver", EVERY_SOLVER)
@pytest.mark.parametrize("seed", range(2))
def test_no_evaluation_and_no_step_breaks_the_limits(options, solver, seed):
    """The root may be within them or not."""
    options(f"{solver} -snes_max_it 25 -snes_robust_patience 2 -snes_pinl_snapshots 3")
    generator = np.random.default_rng(seed)
    root, coupling = generator.uniform(0.1 - seed, 2, 5), 0.02 * generator.normal(size=(5, 5))
    coupling += coupling.T  # for descent
    system = System(
        lambda x: np.arctan(3 * (x - root)) + coupling @ (x - root),
        lambda x: np.diag(3 / (1 + 9 * (x - root) ** 2)) + coupling,
        generator.uniform(2, 4, 5),
    )
    set_limits(
        system.snes,
        positive=[0, 1, "index 2"],
        max_change={0: 0.5, 3: 0.7},
        valid=lambda x: (np.abs(x.array_r) < 5).all(),
    )
    system.snes.setFromOptions()
    moves = moves_of(system)
    system.solve(configure=False)
    points = np.array([*system.points, system.solution])
    assert points[:, :3].min() >= 0
    assert np.abs(points).max() < 5
    if solver != PINL:  # whose subspace is left without a move
        assert (np.abs(moves).max(axis=0)[[0, 3]] <= np.array([0.5, 0.7]) + 1e-12).all()


@pytest.mark.parametrize("solver", [ARDN, PAPER, ROBUST, PINL, only("limited"), only("basic")])
def test_max_change_holds_between_the_iterates(options, solver):
    options(f"{solver} -snes_linesearch_ardn_max_change 0.5 -snes_pinl_snapshots 3")
    system, iterates = systems.scalar(lambda x: x + x**3 / 50, lambda x: 1 + 0.06 * x * x, 6.0), []
    system.snes.setMonitor(lambda *_: iterates.append(system.solution))
    assert system.solve() > 0
    assert np.abs(np.diff(iterates, axis=0)).max() == pytest.approx(0.5)


def test_the_search_trusts_a_step_that_the_limits_have_cut(options):
    options(ARDN)
    steps = []
    for limits in ({}, {"positive": True}):
        system = logarithm(np.geomspace(3, 1e4, 12))
        set_limits(system.snes, **limits)
        assert system.solve() > 0
        assert system.solution == pytest.approx(1)
        steps.append(system.snes.getIterationNumber())
    assert steps[1] < steps[0]


def test_limits_lead_to_the_physical_root(options):
    options(ROBUST)
    system = two_roots()
    assert system.solve() > 0
    assert system.solution == pytest.approx(-1)
    set_limits(system.snes, positive=True)
    assert system.solve() > 0
    assert system.solution == pytest.approx(2)


@pytest.mark.parametrize("solver", [ARDN, ROBUST])
@pytest.mark.parametrize("reuse", [False, True])
def test_limits_that_never_bind_change_no_step(options, solver, reuse):
    options(f"{solver} {'-snes_linesearch_ardn_reuse' * reuse}")
    plain, limited = systems.cubic(), systems.cubic()
    set_limits(limited.snes, positive=True, max_change=10, valid=lambda x: True)
    assert plain.solve() > 0
    assert limited.solve() > 0
    assert np.array(limited.points) == pytest.approx(np.array(plain.points))
    assert (plain.snes.getLinearSolveIterations() > plain.snes.getIterationNumber()) == reuse


@pytest.mark.parametrize("solver", [ARDN, only("limited")])
def test_a_positive_unknown_may_start_at_zero_stay_there_or_go_there(options, solver):
    options(solver)
    system = systems.scalar(lambda x: x - np.array([4, 0, 0, 2]), lambda x: 1, [0, 0, 3, 1])
    set_limits(system.snes, positive=True)
    assert system.solve() > 0
    assert system.solution == pytest.approx([4, 0, 0, 2], abs=1e-7)


@pytest.mark.parametrize("solver", [ARDN, ROBUST, PINL])
@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({"positive": ["index 1"]}, "below zero; the lowest is component 0, index 1, with -2"),
        ({"positive": ["k"]}, "'k', but the fields are 'index 0' (0), 'index 1' (1)"),
        ({"max_change": {2: 1}}, "the field '2'"),
        ({"valid": lambda x: WORLD.rank < WORLD.size - 1}, "`valid` of the limits rejects it"),
    ],
)
def test_a_start_or_a_field_that_does_not_fit_is_refused_each_time(options, solver, limits, words):
    options(solver)
    system = systems.arctan([1.0, -2.0])
    set_limits(system.snes, **limits)
    assert words in refusal(system)
    assert words in refusal(system)
    set_limits(system.snes)
    assert system.solve() > 0


@pytest.mark.parametrize(
    "limits",
    [
        *({"max_change": bad} for bad in (0, -1, np.nan, "much", {"S": 0}, {"S": None}, True, [1])),
        *({"positive": bad} for bad in (1.5, ["k", None], "k,,omega")),
        {"valid": 3},
    ],
)
def test_bad_arguments_are_refused_on_all_ranks(limits):
    with pytest.raises(OptionError, match=next(iter(limits))):
        set_limits(systems.cubic().snes, **(limits if WORLD.rank == 0 else {}))


@pytest.mark.parametrize("value", ["S:0", "S:", ":1", "S:0.2,p", "-3"])
def test_a_bad_option_is_refused(options, value):
    options(f"-snes_linesearch_ardn_max_change {value}")
    with pytest.raises(OptionError, match="max_change must be a positive number"):
        ardn_petsc.attach(systems.cubic().snes)


def test_options_override_the_call_and_names_keep_their_case(options, shared_path):
    options(f"{ROBUST} -snes_linesearch_ardn_max_change S:0.25,s:1e5")
    options(f"-snes_view ascii:{shared_path}/view -snes_linesearch_monitor ascii:{shared_path}/log")
    system = logarithm([2.0, 2.0, 2.0, 2.0])
    rows = np.arange(4)[system.rows]
    ardn_petsc.set_places(system.snes, {"S": rows < 1, "s": rows >= 1})
    set_limits(system.snes, positive="s", max_change=1e-9)
    assert system.solve() > 0
    assert system.points[1] == pytest.approx([1.75, *[2 - 2 * np.log(2)] * 3])
    system.snes.destroy()
    WORLD.barrier()
    view = (shared_path / "view").read_text()
    assert "limits: positive=s, max_change=S:0.25,s:100000, valid=none" in view
    assert "Limits bind in S (1)" in (shared_path / "log").read_text()


def test_fields_of_a_grid_by_name_and_by_number(options):
    options(f"{ARDN} -pc_type jacobi -snes_linesearch_ardn_positive k,2")
    da, lowest = PETSc.DMDA().create(sizes=(6,), dof=3), []
    da.setFieldName(1, "k")

    def residual(snes, x, f):
        lowest.append([x.strideMin(field)[1] for field in range(3)])
        f.setArray(np.arctan(x.array_r.real - 1))

    def jacobian(snes, x, operator, matrix):
        diagonal = x.duplicate()
        diagonal.setArray(1 / (1 + (x.array_r - 1) ** 2))
        matrix.setDiagonal(diagonal)

    snes, x = PETSc.SNES().create(), da.createGlobalVec()
    snes.setDM(da)
    snes.setFunction(residual, None)
    snes.setJacobian(jacobian)
    snes.setFromOptions()
    x.set(3)
    snes.solve(None, x)
    assert snes.getConvergedReason() > 0
    assert list(np.min(lowest, axis=0) < 0) == [True, False, False]


def test_an_exception_in_valid_reaches_every_rank(options):
    options(ARDN)
    system = systems.cubic()

    def valid(x):
        if WORLD.rank == 0 and len(system.points) > 1:
            raise KeyError("mine")
        return True

    set_limits(system.snes, valid=valid)
    with pytest.raises((KeyError, RuntimeError)) as caught:
        system.solve()
    assert isinstance(cause_of(caught.value), KeyError if WORLD.rank == 0 else RuntimeError)


@pytest.mark.parametrize("solver", [ARDN, ROBUST])
@pytest.mark.parametrize("limit", ["positive", "valid"])
def test_the_diagnosis_names_the_unknown_that_is_pressed(options, solver, limit):
    options(f"{solver} -snes_max_it 40")
    system = systems.scalar(lambda x: x - np.array([1, 2, -1, 3]), lambda x: 1, 2.0)
    limits = {"positive": True, "valid": lambda x: (x.array_r.real > 0).all()}
    set_limits(system.snes, **{limit: limits[limit]})
    assert system.solve() < 0
    cause = ardn_petsc.diagnose(system.snes).causes[0]
    assert (cause.name, cause.fields) == ("limit", ("index 2",))
    assert np.min(system.points) >= 0


def test_the_diagnosis_says_when_max_change_has_used_up_the_steps(options):
    options(f"{ARDN} -snes_max_it 5")
    system = systems.scalar(lambda x: x, lambda x: 1, [0.1, 90.0])
    set_limits(system.snes, max_change=1)
    assert system.solve() < 0
    cause = ardn_petsc.diagnose(system.snes).causes[0]
    assert (cause.name, cause.fields) == ("limit", ("index 1",))


def test_a_stock_solver_is_said_to_ignore_them(capfd):
    system = systems.cubic()
    set_limits(system.snes, positive=True)
    assert system.solve() > 0
    assert system.solve() > 0
    assert capfd.readouterr().out.count("the limits had no effect") == (WORLD.rank == 0)


def test_with_nothing_declared_the_stage_guesses_and_says_so(options, capfd):
    options(only("limited"))
    system = two_roots(1)
    assert system.solve() > 0
    assert system.solution == pytest.approx(2)
    assert system.snes.getPythonContext().guessed == ["index 0", "index 1"]
    assert ("Guessing" in capfd.readouterr().out) == (WORLD.rank == 0)


def test_a_wrong_guess_loses_no_root(options):
    options(only("limited,newton"))
    system = systems.scalar(lambda x: x + x**3 + 2, lambda x: 1 + 3 * x * x, 1.0)
    assert system.solve() > 0
    assert system.solution == pytest.approx(-1)
