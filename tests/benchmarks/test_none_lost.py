"""A seeded slice of the benchmark, and the inputs that once showed faults."""

import importlib.util
import statistics

import pytest
from systems import ARDN, ROBUST

from ardn_petsc.app_support.problems.cavity import Cavity
from benchmarks.compare import catalogue
from benchmarks.compare.cases import Case, run_case, square_grid
from benchmarks.paper import runs as paper_runs

BT = "-snes_linesearch_type bt"
HAS_DOLFINX = bool(importlib.util.find_spec("dolfinx"))


def assert_none_lost(case, exact=True):
    """Where bt crawls for longer, rounding decides who gets there; docs/losses.md says so."""
    stock = run_case(case, BT, 150, exact)
    for solver in filter(case.allows, (ARDN, ROBUST)):
        ours = run_case(case, solver, 300, exact)
        assert ours.solved or not stock.solved, solver
        assert not ours.wrong_root, solver


@pytest.mark.once
@pytest.mark.slow
@pytest.mark.parametrize("exact", [True, False], ids=["direct", "gmres"])
@pytest.mark.parametrize("case", catalogue.cases("fd", 11, 1), ids=lambda case: case.name)
def test_on_grids(case, exact):
    assert_none_lost(case, exact)


@pytest.mark.skipif(not HAS_DOLFINX, reason="needs DOLFINx")
@pytest.mark.parametrize("family", ["twist", "power_law", "junction", "soap_film"])
def test_on_finite_elements(family):
    assert_none_lost(catalogue.find(f"fe/{family}-11-0"))


@pytest.mark.once
@pytest.mark.parametrize(
    "name",
    ["convdiff(158)-49", "convdiff(250)", "convdiff(400)", "convdiff(-300)", "porous_medium"],
)
@pytest.mark.parametrize("solver", [ARDN, ROBUST], ids=["ardn", "robust"])
def test_named_inputs(name, solver):
    assert run_case(catalogue.find(f"named/{name}"), solver, 300).solved


@pytest.mark.once
@pytest.mark.parametrize("c", [120, 140])
def test_loose_solves_are_not_taken_for_a_bend_in_the_path(c):
    assert paper_runs.run(paper_runs.convdiff(c, 50), "ardn").solved


@pytest.mark.once
def test_exponentials_as_fields_of_their_own():
    assert run_case(catalogue.find("named/boltzmann_fields"), ROBUST, 300).solved


def steps_on_cavity(solver, lid, grashof, points, most):
    def install(snes):
        return Cavity(lid, grashof, 1).install(snes, square_grid(points, 4))

    result = run_case(Case("cavity", install, rtol=1e-8), solver, most)
    return result.steps if result.solved else most


def with_multigrid(levels):
    return f"{ARDN} -ksp_type gmres -ksp_max_it 100 -pc_type mg -pc_mg_levels {levels}"


@pytest.mark.once
def test_the_cavity_of_ex19_takes_few_steps():
    assert steps_on_cavity(with_multigrid(2), 100, 1e4, 33, 40) <= 12


@pytest.mark.once
def test_buoyant_cavities_take_few_steps():
    """Rounding steers each count, so we go by their median."""
    cases = [(300, 4e4, 13), (300, 4e4, 25), (300, 7e4, 13), (300, 7e4, 25), (100, 7e4, 25)]
    assert statistics.median(steps_on_cavity(with_multigrid(3), *each, 40) for each in cases) <= 25


@pytest.mark.once
def test_strong_convection_takes_few_steps():
    assert steps_on_cavity(ROBUST, 0, 1e6, 17, 110) < 110
