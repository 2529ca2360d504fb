"""On drawn cases, the answer depends on the units of no field and no equation."""

import dataclasses

import launch
import numpy as np
import pytest
from petsc4py import PETSc
from systems import System, by_complex_step

import ardn_petsc
from ardn_petsc.app_support.driver.solvers import SOLVERS
from benchmarks import stopping
from benchmarks.families.draws import Draw
from benchmarks.families.units import FAMILIES, Ageing


def drawn(family, seed, points):
    return dataclasses.replace(family(Draw(f"test-{seed}")), points=points)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", FAMILIES)
def test_no_solver_is_wrong(monkeypatch, family, seed):
    monkeypatch.setattr(Ageing, "time_steps", 4)
    root = stopping.reference(problem := drawn(family, seed, 30))
    for kind, linear in stopping.LINEAR.items():
        for solver in ("bt", "ardn", "robust"):
            options = f"{stopping.TOLERANCES} {linear} {SOLVERS[solver]} {stopping.ERROR_TEST}"
            outcome = stopping.outcome(problem, stopping.run(problem, options), root)
            # Far from the root, GMRES and a search on the norm may fail together in such units.
            assert outcome == "right" or (outcome, kind) == ("failed", "GMRES")
            assert outcome == "right" or solver != "robust"


@pytest.mark.any_ranks
@pytest.mark.parametrize("linear", ["", "-ksp_type gmres -pc_type jacobi"])
@pytest.mark.parametrize("family", FAMILIES)
def test_on_any_ranks(options, family, linear):
    def solution(problem, more):
        def residual(x):
            return problem.equations(x.reshape(-1, 3).T, grid).T.ravel()

        options(f"{stopping.TOLERANCES} {linear} {more}")
        system = System(residual, by_complex_step(residual), problem.start(grid).T.ravel())
        labels = (np.arange(len(system.start)) % 3)[system.rows]
        ardn_petsc.set_places(system.snes, {f: labels == n for n, f in enumerate(problem.fields)})
        assert system.solve() > 0
        return system.solution.reshape(-1, 3) / problem.sizes

    problem, grid = drawn(family, 5, 6), np.linspace(0, 1, 6)
    pivots = "-pc_factor_zeropivot 1e-200 -redundant_pc_factor_zeropivot 1e-200"
    plain = solution(problem.in_plain_units(), "-snes_ardn_error 1e-9")
    np.testing.assert_allclose(
        solution(problem, f"{stopping.ERROR_TEST} {pivots}"), plain, atol=1e-5
    )


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    return launch.compile_c(launch.ROOT / "tests/programs/units.c", tmp_path_factory.mktemp("c"))


@pytest.mark.once
@pytest.mark.skipif(PETSc.ScalarType != np.float64, reason="the program is real")
@pytest.mark.parametrize(("start", "ranks"), [("petsc", 2), ("mpi", 1)])
def test_a_compiled_program(compiled, start, ranks):
    def y(*options):
        output = launch.python("-m", "ardn_petsc", compiled, start, *options, ranks=ranks)
        assert "no effect" not in output
        return launch.figure(output, "y =")

    assert y("-my_snes_ardn_error", "1e-6") == pytest.approx(2, rel=2e-6)
    assert ranks > 1 or y() > 2.5
