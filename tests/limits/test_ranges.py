"""Ranges for fields, and roots at which a field has collapsed onto its limit."""

import numpy as np
import pytest
import systems
from petsc4py import PETSc
from systems import ARDN, CAREFUL, PINL, ROBUST, cause_of, only

import ardn_petsc
from ardn_petsc import InputError, OptionError
from ardn_petsc.fields.kinds import Range, Ranges
from benchmarks.families.physical import KOmega

STAGES = [only(name) for name in ("limited", "ptc", "homotopy", CAREFUL, "lm", "basic")]


def trap(start=0.45):
    """Its roots are 0.9 and, beyond its capacity of 1, 2.2."""
    return systems.scalar(
        lambda s: np.cos(2 * np.pi * s / 3.1) - np.cos(2 * np.pi * 0.9 / 3.1),
        lambda s: -2 * np.pi / 3.1 * np.sin(2 * np.pi * s / 3.1),
        start,
    )


@pytest.mark.any_ranks
class TestWithin:
    @pytest.mark.parametrize("solver", [ARDN, ROBUST, PINL, *STAGES])
    def test_no_point_is_out_of_range(self, options, solver):
        options(f"{solver} -snes_linesearch_ardn_within all:-0.01:1")
        assert (system := trap(0.13)).solve() > 0
        assert system.solution == pytest.approx(0.9, rel=1e-4)
        assert -0.01 <= np.min(system.points) <= np.max(system.points) <= 1

    def test_without_it_the_root_is_the_other(self, options):
        options(ARDN)
        assert (system := trap(0.13)).solve() > 0
        assert system.solution.min() > 1

    def test_a_small_undershoot_is_allowed(self, options):
        options(ARDN)
        system = systems.scalar(lambda x: np.arctan(x + 1e-4), lambda x: 1 / (1 + x * x), 5.0)
        ardn_petsc.set_limits(system.snes, within={"all": (-1e-3, None)})
        assert system.solve() > 0
        assert system.solution == pytest.approx(-1e-4, abs=1e-7)
        assert np.min(system.points) >= -1e-3

    def test_a_root_beyond_it_is_diagnosed(self, options):
        options(ARDN)
        system = systems.scalar(lambda x: x - 2, lambda x: 1, 0.5)
        ardn_petsc.set_limits(system.snes, within=(0, 1))
        assert system.solve() < 0
        cause = ardn_petsc.diagnose(system.snes).causes[0]
        assert cause.name == "limit"
        assert "out of their declared range" in cause.evidence
        assert "a wider range" in cause.advice

    def test_an_answer_beyond_it_is_rescued(self, options, register):
        options("-snes_linesearch_ardn_within 0:1")
        register(rescue=True)
        assert (system := trap(0.13)).solve() > 0
        assert system.solution == pytest.approx(0.9, rel=1e-4)

    @pytest.mark.parametrize(
        ("limits", "words"),
        [
            ({"within": {"index 1": (0.5, 1)}}, "outside their declared range; the furthest is"),
            ({"within": (-2, -1), "positive": True}, "leave no room"),
            ({"within": {"S": (0, 1)}}, "name the field 'S'"),
        ],
    )
    def test_limits_that_do_not_fit_are_refused(self, options, limits, words):
        options(ROBUST)
        ardn_petsc.set_limits((system := trap()).snes, **limits)
        with pytest.raises((InputError, PETSc.Error)) as raised:
            system.solve()
        assert words in str(cause_of(raised.value))
        assert not system.points

    @pytest.mark.parametrize(
        "within", [{"S": (1, 0)}, {"S": (0, 0)}, {"S": 1}, {"S": (0, np.nan)}, (0, 1, 2), "S:0", 3]
    )
    def test_a_malformed_range_is_refused(self, within):
        with pytest.raises(OptionError, match="within must be"):
            ardn_petsc.set_limits(trap().snes, within=within)


def test_the_spellings_of_the_option():
    assert Ranges().convert("S:0:1, c:-1e-3:inf,block 0, component 1::2") == (
        Range("S", 0, 1),
        Range("c", -1e-3, np.inf),
        Range("block 0, component 1", -np.inf, 2),
    )


def channel():
    problem, snes = KOmega(40, 400, speed=0, energy=1, eddy_viscosity=1), PETSc.SNES().create()
    systems.SOLVERS.append(snes)
    x = problem.install(snes, problem.points)
    snes.setFromOptions()
    ardn_petsc.set_limits(snes, positive=["k", "omega"])
    snes.solve(None, x)
    assert snes.getConvergedReason() > 0
    return problem.values(x)[1].max()


def growth():
    """Newton's method goes to the trivial root, and the transient to u = 1."""
    laplacian = 2 * np.eye(4) - np.roll(np.eye(4), 1, 0) - np.roll(np.eye(4), -1, 0)
    return systems.System(
        lambda u: laplacian @ u - u * (1 - u), lambda u: laplacian - np.diag(1 - 2 * u), [0.3] * 4
    )


class TestCollapse:
    def test_a_channel_ends_turbulent(self, options, said):
        options(f"{ROBUST} -pc_type lu")
        assert channel() == pytest.approx(2.686, rel=1e-3)
        assert "collapsed" not in said()

    def test_a_rescue_doubts_a_stock_solve(self, options, register):
        options("-snes_linesearch_ardn_positive all")
        assert (stock := growth()).solve() > 0
        assert stock.solution == pytest.approx(0, abs=1e-6)
        register(rescue=True)
        assert (rescued := growth()).solve() > 0
        assert rescued.solution == pytest.approx(1, rel=1e-4)

    def test_the_search_alone_says_so_and_the_advice_works(self, options, said):
        options(f"{ARDN} -snes_linesearch_ardn_positive all")
        system = growth()
        assert system.solve() > 0
        assert "has collapsed onto its limit everywhere" in said()
        (cause,) = ardn_petsc.diagnose(system.snes).causes
        assert cause.name == "limit"
        options(cause.options)
        assert system.solve() > 0
        assert system.solution == pytest.approx(1, rel=1e-4)

    @pytest.mark.any_ranks
    def test_one_that_stands_is_kept_and_named(self, options, said):
        options(ROBUST)
        system = systems.arctan([5.0, 6.0])
        ardn_petsc.set_limits(system.snes, positive=True)
        assert system.solve() > 0
        assert system.residual_norm < 1e-7
        np.testing.assert_array_equal(system.points[-1], system.solution)
        assert "the stage limited found no other root" in said()

    @pytest.mark.any_ranks
    def test_a_plain_solve_keeps_its_steps(self, options, said):
        (stock := systems.scalar(np.expm1, np.exp, 1.0)).solve()
        options(ROBUST)
        system = systems.scalar(np.expm1, np.exp, 1.0)
        ardn_petsc.set_limits(system.snes, positive=True)
        assert system.solve() > 0
        np.testing.assert_array_equal(system.points, stock.points)
        assert "collapsed onto its limit" in said()
