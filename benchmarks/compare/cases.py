"""A case, one run of one solver on it, and the fixed sets of cases."""

from __future__ import annotations

import functools
import itertools
import math
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

import ardn_petsc
from ardn_petsc._capi.ksp import ERR_ZERO_PIVOT
from ardn_petsc._capi.snes import reason_name
from ardn_petsc.app_support.driver.solvers import SOLVERS, options_set
from ardn_petsc.app_support.problems.algebraic import BANDED_PROBLEMS
from ardn_petsc.app_support.problems.chemical import chemical_equilibrium
from ardn_petsc.app_support.problems.convdiff import ConvectionDiffusion
from ardn_petsc.app_support.problems.dense import DenseSystem

from ..families import minpack
from ..families.roots import Model, Root, System, is_same_root, reference

PETSc.Log.begin()  # the log does the counting

DIRECT = "-ksp_type preonly -pc_type lu"
_GMRES = "-ksp_type gmres -ksp_pc_side right -ksp_gmres_restart 100 -ksp_max_it 300"
INEXACT = f"{_GMRES} -ksp_rtol 1e-2"
GMRES_WITH_ILU = f"{_GMRES} -ksp_rtol 1e-4 -pc_type ilu -pc_factor_levels 2"
# For problems in one dimension, where ILU of the whole matrix would be a direct solver.
GMRES_WITH_SCHWARZ = f"{_GMRES} -ksp_rtol 1e-4 -pc_type asm -pc_asm_local_blocks 4 -sub_pc_type lu"

DIAGNOSE, RESCUE = "-benchmark_diagnose", "-benchmark_rescue"
COUNTED_EVENTS = ("SNESJacobianEval", "SNESFunctionEval", "KSPSolve")

Install = Callable[[PETSc.SNES], PETSc.Vec]


@dataclass(frozen=True)
class Case:
    """Solved means ||F|| <= max(atol, rtol ||F_0||), recomputed, at a root that `is_right`.

    A case of a `model` has no `install`, and its reference decides the tolerance and what is right.
    """

    name: str
    install: Install | None
    atol: float = 1e-8
    rtol: float = 0.0
    direct: str = DIRECT
    inexact: str = f"{INEXACT} -pc_type none"
    is_right: Callable[[PETSc.SNES], bool] = lambda snes: True
    model: Model | None = None
    family: str = ""
    parameters: str = ""

    @classmethod
    def of(cls, name: str, model: Model, family: str = "", parameters: str = "") -> Case:
        linear = {"direct": model.direct, "inexact": model.inexact}
        return cls(name, None, model=model, family=family, parameters=parameters, **linear)

    @functools.cached_property
    def root(self) -> Root | None:
        return reference(self.model, f"{self.name} {self.parameters}") if self.model else None

    @property
    def bounded(self) -> bool:
        return self.model is not None and self.model.bounded

    def allows(self, solver: str) -> bool:
        """With bounds a line search runs within vinewtonrsls. RobustNewton takes them itself."""
        kinds = [kind for word, kind in itertools.pairwise(solver.split()) if word == "-snes_type"]
        return not self.bounded or kinds[-1:] in ([], ["newtonls"]) or "RobustNewton" in solver

    def open(self) -> AbstractContextManager[System]:
        return self.model.open() if self.model else installed(self.install)

    def run(self, solver: str, max_steps: int, exact: bool = True) -> Result:
        return run_case(self, solver, max_steps, exact)


@dataclass(frozen=True)
class Result:
    solved: bool = False
    wrong_root: bool = False
    reason: str = ""
    steps: int = 0
    jacobians: int = 0
    residuals: int = 0
    linear_solves: int = 0
    krylov_steps: int = 0
    seconds: float = math.nan
    distance: float = math.nan  # from the reference, over its largest unknown
    causes: str = ""  # these two are filled in under DIAGNOSE
    advice: str = ""

    @property
    def work(self) -> int:
        return self.residuals + self.krylov_steps + 5 * self.jacobians


@contextmanager
def installed(install: Install) -> Iterator[System]:
    snes = PETSc.SNES().create()
    yield System(snes, install(snes))
    snes.destroy()
    PETSc.garbage_cleanup()


def square_grid(points: int, dof: int = 1, box: bool = False) -> PETSc.DMDA:
    stencil = "box" if box else "star"
    return PETSc.DMDA().create(sizes=(points,) * 2, dof=dof, stencil_type=stencil, stencil_width=1)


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
}


def solver_options(text: str, known: dict[str, str] = SOLVERS) -> tuple[str, str]:
    """The name and the options of "NAME", "NAME=options" or "NAME=known name and options"."""
    name, is_variant, options = text.partition("=")
    if is_variant and name in known:
        raise ValueError(f"{name} is a solver already; give the variant another name")
    first, _, rest = (options.strip() if is_variant else name).partition(" ")
    if first not in known and not (is_variant and first.startswith("-")):
        raise ValueError(f"no solver {first!r}; there are {', '.join(known)}")
    return name, f"{known.get(first, first)} {rest}".strip()


def tolerances(atol: float, rtol: float, max_steps: int, exact: bool) -> str:
    return (
        f"-snes_atol {atol} -snes_rtol {rtol} -snes_stol 0 -snes_max_it {max_steps} "
        f"-snes_max_funcs 1000000 -snes_max_linear_solve_fail {1 if exact else max_steps}"
    )


def run_case(case: Case, solver: str, max_steps: int, exact: bool = True) -> Result:
    """Solve with the options `solver`. Every solver has the same tolerances and linear solver."""
    root = case.root
    if case.model and root is None:
        raise ValueError(f"{case.name} has no known root")
    atol = root.tolerance if root else case.atol
    options = (
        f"{tolerances(atol, case.rtol, max_steps, exact)} "
        f"{case.direct if exact else case.inexact} {solver} "
        f"{'-snes_type vinewtonrsls' if case.bounded and 'RobustNewton' not in solver else ''}"
    )
    with options_set(options), case.open() as system:
        snes = system.snes
        snes.setFromOptions()
        target = max(atol, case.rtol * system.residual_norm())
        with rescuing() if RESCUE in solver else nullcontext():
            costs = measured_solve(system)
        converged = system.residual_norm() <= target
        solved = converged and bool(case.is_right(snes))
        reason, point = reason_name(snes), system.x.getArray().copy()
        findings = diagnosed(snes) if DIAGNOSE in solver else ()
    if root:
        solved = converged and is_same_root(case.model, root, point)
    distance = root.distance(point) if root else math.nan
    return Result(solved, converged and not solved, reason, *costs, distance, *findings)


@contextmanager
def rescuing() -> Iterator[None]:
    ardn_petsc.register(rescue=True)
    try:
        yield
    finally:
        ardn_petsc.register(rescue=False)


def diagnosed(snes: PETSc.SNES) -> tuple[str, str]:
    """The names of the causes, and the first one's advice."""
    causes = ardn_petsc.diagnose(snes).causes
    return " ".join(cause.name for cause in causes), causes[0].advice if causes else ""


def measured_solve(system: System) -> tuple[int, int, int, int, int, float]:
    def solve() -> tuple[int, int]:
        try:
            system.snes.solve(None, system.x)
        except PETSc.Error as error:
            if error.ierr != ERR_ZERO_PIVOT:  # which dense LU raises on a singular matrix
                raise
            PETSc.Log.Event("KSPSolve").end()
        return system.snes.getIterationNumber(), system.snes.getLinearSolveIterations()

    return measured(solve)


def measured(solve: Callable[[], tuple[int, int]]) -> tuple[int, int, int, int, int, float]:
    """The costs of a `Result`, whoever spent them. `solve` returns its steps and Krylov steps."""
    before, began = _counts(), time.perf_counter()
    steps, krylov_steps = solve()
    seconds = time.perf_counter() - began
    counts = (after - earlier for after, earlier in zip(_counts(), before, strict=True))
    return steps, *counts, krylov_steps, seconds


def work_so_far() -> int:
    """The work of all the residuals and Jacobians in this process."""
    jacobians, residuals, _ = _counts()
    return Result(jacobians=jacobians, residuals=residuals).work


def _counts() -> list[int]:
    return [int(PETSc.Log.Event(name).getPerfInfo()["count"]) for name in COUNTED_EVENTS]
