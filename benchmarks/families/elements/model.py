"""A finite-element problem in DOLFINx, solved through its NonlinearProblem."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
from mpi4py import MPI
from petsc4py import PETSc

from ardn_petsc.app_support.problems.grid import Array

from ...compare.cases import GMRES_WITH_ILU
from ..roots import Model, System

Parameters = dict[str, float]

# Pivoting in a saddle-point problem needs more room than MUMPS expects.
MUMPS = "-ksp_type preonly -pc_type lu -pc_factor_mat_solver_type mumps -mat_mumps_icntl_14 200"


class WeakForm:
    """A residual form on one mesh. Its parameters are constants, so that it compiles once."""

    form: ufl.Form
    bounded = False
    dimension = 2

    def __init__(self, domain: mesh.Mesh, element: object) -> None:
        self.domain = domain
        self.space = fem.functionspace(domain, element)
        self.u = fem.Function(self.space)
        self.bcs: list[fem.DirichletBC] = []
        self._constants: dict[str, fem.Constant] = {}

    def constant(self, name: str) -> fem.Constant:
        self._constants[name] = fem.Constant(self.domain, PETSc.ScalarType(1))
        return self._constants[name]

    def prescribe(self, where: Callable[[Array], Array], part: int | None = None) -> fem.Function:
        """Add a Dirichlet condition, on a `part` of a mixed space. Return its data, zero so far."""
        if part is None:
            data = fem.Function(self.space)
            self.bcs.append(fem.dirichletbc(data, fem.locate_dofs_geometrical(self.space, where)))
        else:
            subspace = self.space.sub(part)
            data = fem.Function(subspace.collapse()[0])
            dofs = fem.locate_dofs_geometrical((subspace, data.function_space), where)
            self.bcs.append(fem.dirichletbc(data, dofs, subspace))
        return data

    def reset(self, parameters: Parameters) -> None:
        """Set the constants, the data and the start."""
        for name, constant in self._constants.items():
            constant.value = parameters[name]
        self.u.x.array[:] = 0

    def advance(self) -> None:
        """Go on to the next step of time or load, if the problem has such steps."""

    def lower_bound(self, parameters: Parameters) -> Array | None:
        return None

    @functools.cached_property
    def compiled(self) -> list[fem.Form]:
        forms = [self.form, ufl.derivative(self.form, self.u)]
        return fem.form(forms, jit_options={"timeout": 600})  # another process may be compiling


@dataclass(frozen=True)
class FiniteElementModel(Model):
    """`path` gives the parameters that differ from `parameters` on the way to them."""

    kind: type[WeakForm]
    cells: int
    parameters: Parameters
    path: Callable[[float], Parameters] = lambda t: {}

    sources = tuple(
        f"benchmarks/families/elements/{name}.py"
        for name in ("drawn", "fields", "fluids", "model", "solids")
    )
    direct = MUMPS
    inexact = f"{GMRES_WITH_ILU} -pc_factor_mat_ordering_type rcm -pc_factor_shift_type nonzero"

    @property
    def bounded(self) -> bool:
        return self.kind.bounded

    @property
    def weak_form(self) -> WeakForm:
        return _built(self.kind, self.cells)

    @contextmanager
    def open(self, t: float | None = None) -> Iterator[System]:
        weak, parameters = self.weak_form, self.parameters | ({} if t is None else self.path(t))
        weak.reset(parameters)
        residual, jacobian = weak.compiled
        problem = NonlinearProblem(
            residual, weak.u, J=jacobian, bcs=weak.bcs, petsc_options_prefix="benchmark_"
        )
        problem.solver.setOptionsPrefix(None)  # so that all sets of cases take the same options
        problem.x.setArray(weak.u.x.array[: problem.x.getLocalSize()])
        if (bound := weak.lower_bound(parameters)) is not None:
            lower, upper = problem.x.duplicate(), problem.x.duplicate()
            lower.setArray(bound)
            upper.set(PETSc.INFINITY)
            problem.solver.setVariableBounds(lower, upper)
        yield System(problem.solver, problem.x, bound)


@functools.lru_cache(maxsize=1)
def _built(kind: type[WeakForm], cells: int) -> WeakForm:
    return kind(cells)


def square(cells: int, graded: bool = False) -> mesh.Mesh:
    """The unit square, in triangles that may be graded toward the walls."""
    domain = mesh.create_unit_square(MPI.COMM_WORLD, cells, cells)
    if graded:
        points = domain.geometry.x[:, :2]
        points[:] = (1 - np.cos(np.pi * points)) / 2
    return domain


def on_walls(x: Array) -> Array:
    return np.isclose(np.abs(x[:2] - 0.5).max(axis=0), 0.5)


def cells_of_degree(degree: int) -> ufl.Measure:
    return ufl.dx(metadata={"quadrature_degree": degree})


# Quadrature at the vertices lumps the mass, which keeps a maximum principle.
AT_VERTICES = {"quadrature_rule": "vertex", "quadrature_degree": 1}
