"""Acceleration, forced on unchanged loops in DOLFINx and in Firedrake."""

import importlib.util

import launch
import pytest

DOLFINX = """
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
from mpi4py import MPI

square = mesh.create_unit_square(MPI.COMM_WORLD, 16, 16)
space = fem.functionspace(square, ("Lagrange", 1))
u, old, v = fem.Function(space), fem.Function(space), ufl.TestFunction(space)
form = (20 * (u - old) * v + (1 + u * u) * ufl.dot(ufl.grad(u), ufl.grad(v))) * ufl.dx
wall = fem.locate_dofs_geometrical(space, lambda x: x[0] < 1e-9)
condition = fem.dirichletbc(heat := fem.Constant(square, 0.0), wall, space)
problem = NonlinearProblem(
    form, u, bcs=[condition], petsc_options_prefix="heat_", petsc_options=OPTIONS
)
for step in range(1, 31):
    heat.value, old.x.array[:] = np.sin(step / 12), u.x.array
    problem.solve()
    assert problem.solver.getConvergedReason() > 0
print(f"drift {square.comm.allreduce(abs(u.x.array[wall] - heat.value).sum())}")
total = square.comm.allreduce(fem.assemble_scalar(fem.form(u * ufl.dx)))
print(f"total {total}")
"""
FIREDRAKE = """
import numpy as np
from firedrake import *

space = FunctionSpace(UnitSquareMesh(16, 16), "CG", 1)
u, old, v, heat = Function(space), Function(space), TestFunction(space), Constant(0)
form = (20 * (u - old) * v + (1 + u * u) * dot(grad(u), grad(v))) * dx
problem = NonlinearVariationalProblem(form, u, DirichletBC(space, heat, 1))
solver = NonlinearVariationalSolver(problem, solver_parameters=OPTIONS)
for step in range(1, 31):
    heat.assign(np.sin(step / 12))
    old.assign(u)
    solver.solve()
print(f"drift {assemble(abs(u - heat) * ds(1))}")
print(f"total {assemble(u * dx)}")
"""
MUMPS = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


@pytest.mark.parametrize(
    ("options", "ranks"), [(MUMPS, 1), ({"ksp_type": "gmres", "pc_type": "gamg"}, 2)]
)
@pytest.mark.parametrize("framework", ["dolfinx", "firedrake"])
def test_a_loop_has_the_same_answer_with_fewer_jacobians(tmp_path, framework, options, ranks):
    if not importlib.util.find_spec(framework):
        pytest.skip(f"needs {framework}")
    source = DOLFINX if framework == "dolfinx" else FIREDRAKE
    path = launch.script(tmp_path, source.replace("OPTIONS", repr(options)))
    plain = launch.python(path, ranks=ranks)
    forced = "-m", "ardn_petsc", "--force", "-snes_robust_accelerate", path
    fast = launch.python(*forced, ranks=ranks)
    assert launch.figure(fast, "total") == pytest.approx(launch.figure(plain, "total"), rel=1e-5)
    assert launch.figure(fast, "drift") <= max(launch.figure(plain, "drift"), 1e-8)
    assert launch.figure(fast, "it saved about") > 30
