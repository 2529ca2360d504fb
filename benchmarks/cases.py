"""The sets of cases, and one run of one solver on one case."""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ardn_petsc._capi.ksp import ERR_ZERO_PIVOT
from ardn_petsc.driver.solvers import options_set
from ardn_petsc.problems.algebraic import BANDED_PROBLEMS
from ardn_petsc.problems.chemical import chemical_equilibrium
from ardn_petsc.problems.convdiff import ConvectionDiffusion
from ardn_petsc.problems.dense import DenseSystem
from ardn_petsc.problems.stencil import StencilProblem

from . import minpack, pdes

PETSc.Log.begin()  # the log counts the linear solves

DIRECT = "-ksp_type preonly -pc_type lu"
INEXACT = "-ksp_type gmres -ksp_rtol 1e-2 -ksp_pc_side right -ksp_gmres_restart 100 -ksp_max_it 300"


@dataclass(frozen=True)
class Case:
    """Solved means ||F|| <= max(atol, rtol ||F_0||), recomputed, at a root that `is_right`."""

    name: str
    install: Callable[[PETSc.SNES], PETSc.Vec]
    atol: float = 1e-8
    rtol: float = 0.0
    direct: str = DIRECT
    inexact: str = f"{INEXACT} -pc_type none"
    is_right: Callable[[PETSc.SNES], bool] = lambda snes: True


@dataclass(frozen=True)
class Result:
    solved: bool
    steps: int
    evaluations: int
    linear_solves: int
    seconds: float


def square_grid(points: int, dof: int = 1, box: bool = False) -> PETSc.DMDA:
    stencil = "box" if box else "star"
    return PETSc.DMDA().create(sizes=(points,) * 2, dof=dof, stencil_type=stencil, stencil_width=1)


def pde_case(name: str, problem: StencilProblem, points: int) -> Case:
    return Case(
        name,
        lambda snes: problem.install(snes, square_grid(points, len(problem.fields), problem.box)),
        atol=1e-10,
        rtol=1e-8,
        inexact=f"{INEXACT} -pc_type ilu -pc_factor_levels 2",
    )


def convdiff_case(c: float, interior: int) -> Case:
    problem = ConvectionDiffusion(c, scaled=False)
    return Case(
        f"convdiff({c:g})-{interior}",
        lambda snes: problem.install(snes, square_grid(interior + 2)),
        rtol=1e-10,
        inexact=f"{INEXACT} -pc_type ilu -pc_factor_levels 2",
        # The discrete system has other roots. The right one is within 0.01 of the solution.
        is_right=lambda snes: problem.max_error(snes.getDM(), snes.getSolution()) < 0.02,
    )


def paper_cases() -> Iterator[Case]:
    # The chemical system starts where its Jacobian is singular, so LU needs a shift.
    for name, complete in (("chemical", False), ("chemical-complete", True)):
        yield Case(
            name, chemical_equilibrium(complete).install, direct="-ksp_type preonly -pc_type svd"
        )
    for c, interior in ((80, 50), (100, 50), (120, 50), (140, 50), (100, 63), (140, 63)):
        yield convdiff_case(c, interior)
    for name, n in (("p1", 60), ("p2", 6000), ("p3", 60), ("p4", 100), ("p5", 1200)):
        direct = f"{DIRECT} -pc_factor_mat_ordering_type natural"
        yield Case(f"{name}-{n}", BANDED_PROBLEMS[name](n).install, rtol=1e-12, direct=direct)


def plateau_cases() -> Iterator[Case]:
    """arctan(x_i) = 0 from scattered starts: a step that suits most x_i can fling one far away."""
    generator = np.random.default_rng(1)
    for reach, n, draw in itertools.product((3, 5, 10, 20), (4, 20), range(5)):
        system = DenseSystem(np.arctan, generator.uniform(-reach, reach, n))
        yield Case(f"arctan({reach})-{n}-{draw}", system.install)


SETS: dict[str, Callable[[], list[Case]]] = {
    "paper": lambda: list(paper_cases()),
    "minpack": lambda: [Case(name, s.install) for name, s in minpack.systems()],
    "scaled": lambda: [Case(name, s.install) for name, s in minpack.scaled_systems(seed=0)],
    "plateaus": lambda: list(plateau_cases()),
    "pde": lambda: [pde_case(*case) for case in pdes.cases()],
    "held-out": lambda: [pde_case(*case) for case in pdes.held_out_cases()],
}


def run_case(case: Case, solver: str, max_steps: int, exact: bool = True) -> Result:
    """Solve with the options `solver`. Every solver has the same tolerances and linear solver."""
    shared = (
        f"-snes_atol {case.atol} -snes_rtol {case.rtol} -snes_stol 0 -snes_max_it {max_steps} "
        f"-snes_max_funcs 1000000 -snes_max_linear_solve_fail {1 if exact else max_steps}"
    )
    with options_set(f"{shared} {case.direct if exact else case.inexact} {solver}"):
        snes = PETSc.SNES().create()
        x = case.install(snes)
        snes.setFromOptions()
        f = x.duplicate()
        snes.computeFunction(x, f)
        target = max(case.atol, case.rtol * f.norm())
        solves, began = _linear_solves(), time.perf_counter()
        try:
            snes.solve(None, x)
        except PETSc.Error as error:
            if error.ierr != ERR_ZERO_PIVOT:  # which dense LU raises on a singular matrix
                raise
            PETSc.Log.Event("KSPSolve").end()
        seconds, solves = time.perf_counter() - began, _linear_solves() - solves
    evaluations = snes.getFunctionEvaluations()
    snes.computeFunction(x, f)
    solved = f.norm() <= target and case.is_right(snes)
    result = Result(solved, snes.getIterationNumber(), evaluations, solves, seconds)
    snes.destroy()
    PETSc.garbage_cleanup()
    return result


def _linear_solves() -> int:
    """Each of our correction tests applies the preconditioner twice, which counts as two."""
    solves, tests = (
        PETSc.Log.Event(n).getPerfInfo()["count"] for n in ("KSPSolve", "ARDNCorrection")
    )
    return int(solves + 2 * tests)
