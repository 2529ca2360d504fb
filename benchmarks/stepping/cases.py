"""The seeded families, with the path of each as its parameter, on meshes of any size."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from petsc4py import PETSc

from ardn_petsc._capi.ksp_fields import ksp_fields
from ardn_petsc.app_support.driver.solvers import SOLVERS, options_set

from ..compare import catalogue
from ..compare.cases import Case, Result, measured
from ..families.grids import GridModel
from ..families.refinement import refined
from ..families.roots import Model, System, is_same_root
from ..families.transport import Electrolyte
from .methods import METHODS, NotApplicable

SetParameter = Callable[[float], None]
NOT_APPLICABLE = "does not apply"


@dataclass(frozen=True)
class SteppedCase(Case):
    """Its solver is a method of stepping and a line search, such as "halving bt", or "robust"."""

    def run(self, solver: str, max_steps: int, exact: bool = True) -> Result:
        if solver == "robust":
            return super().run(SOLVERS[solver], max_steps, exact)
        (method, search), root = solver.split(), self.root
        options = (
            f"{self.direct if exact else self.inexact} {SOLVERS[search]} -snes_max_it {max_steps} "
            f"-snes_atol {root.tolerance} -snes_max_linear_solve_fail {1 if exact else max_steps} "
            + "-snes_type vinewtonrsls"
            * self.bounded
        )
        with options_set(options), _at_start(self.model) as (system, set_parameter):
            snes, endings, budget = system.snes, [], _jacobians() + max_steps
            snes.setFromOptions()

            def set_within_budget(t: float) -> None:
                if _jacobians() > budget:
                    raise _OverBudget
                set_parameter(t)

            def solve() -> tuple[int, int]:
                try:
                    endings.append(METHODS[method](system, set_within_budget, root))
                except _OverBudget:
                    endings.append("over budget")
                set_parameter(1.0)
                if not endings[0] and system.residual_norm() > root.tolerance:
                    snes.setTolerances(rtol=0, stol=0)  # every method must end equally near
                    snes.solve(None, system.x)
                return 0, 0 if exact else ksp_fields().total_iterations.get(snes.getKSP())

            try:
                costs = measured(solve)
            except NotApplicable:
                return Result(reason=NOT_APPLICABLE)
            converged = not endings[0] and system.residual_norm() <= root.tolerance
            point = system.x.getArray().copy()
        solved = converged and is_same_root(self.model, root, point)
        return Result(solved, converged and not solved, endings[0], *costs, root.distance(point))


class _OverBudget(Exception):
    """The run has had its Jacobians."""


def _jacobians() -> int:
    return int(PETSc.Log.Event("SNESJacobianEval").getPerfInfo()["count"])


def find(name: str) -> SteppedCase:
    """Make a case such as 30/fd/bratu-7-2, which has 30 times the usual number of unknowns."""
    size, _, label = name.partition("/")
    case = catalogue.find(label)
    suffix = "" if size == "1" else f" x {size}"
    model = refined(case.model, int(size))
    return SteppedCase.of(case.name + suffix, model, case.family, case.parameters)


@contextmanager
def _at_start(model: Model) -> Iterator[tuple[System, SetParameter]]:
    """The easy problem, and a function that moves it along its path, from 0 to 1."""
    with model.open(0.0) as system:
        snes = system.snes

        def on_grid(t: float) -> None:
            problem = model.path(t)
            is_line = isinstance(problem, Electrolyte)
            snes.setFunction(problem._residual if is_line else problem.residual, None)
            snes.setJacobian(problem._jacobian if is_line else problem.jacobian)

        def on_mesh(t: float) -> None:
            model.weak_form.reset(parameters := model.parameters | model.path(t))
            if model.bounded:
                system.lower_bound[:] = model.weak_form.lower_bound(parameters)
                lower, upper = snes.getVariableBounds()
                lower.setArray(system.lower_bound)
                snes.setVariableBounds(lower, upper)

        yield system, on_grid if isinstance(model, GridModel) else on_mesh
