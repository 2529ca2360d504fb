"""The error test and marching in DOLFINx and Firedrake, on two ranks."""

import importlib.util

import launch
import pytest

# Heat, and a trace species whose equation is 1e-15 times smaller. Both are uniform at the root.
FORM = """
def residual(T, c, s, d):
    heat = inner(grad(T), grad(s)) + inner(T**3 - 8, s)
    return (1e6 * heat + 1e-9 * (inner(grad(c), grad(d)) + inner(c**2 - 2 * T, d))) * dx

# A and B turn into each other and diffuse, so the integral of their sum is kept.
def exchange(a, b, s, d):
    return (inner(grad(a), grad(s)) + inner(grad(b), grad(d)) + inner(a**2 - b, s - d)) * dx
"""
DOLFINX = """
import basix.ufl, numpy as np
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem, assemble_matrix
from mpi4py import MPI
from ufl import TestFunctions, TrialFunctions, dx, grad, inner, split
import ardn_petsc
ardn_petsc.register()
square = mesh.create_unit_square(MPI.COMM_WORLD, 6, 6)
space = fem.functionspace(square, basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))

def solve(form, first, second, options, has_mass=False):
    w, tests = fem.Function(space), TestFunctions(space)
    w.interpolate(lambda x: [first + (x[0] - 0.5) * has_mass, second + 0 * x[0]])
    problem = NonlinearProblem(
        form(*split(w), *tests), w, petsc_options_prefix=f"p{len(options)}_", petsc_options=options
    )
    if has_mass:
        mass = assemble_matrix(fem.form(sum(map(inner, TrialFunctions(space), tests)) * dx))
        mass.assemble()
        problem.solver.setType("python")
        problem.solver.setPythonContext(ardn_petsc.RobustNewton(mass=mass))
    problem.solve()
    assert problem.solver.getConvergedReason() > 0
    return w.x.array.real.reshape(-1, 2)
"""
FIREDRAKE = """
import numpy as np
from firedrake import *
import ardn_petsc
ardn_petsc.register()
square = UnitSquareMesh(6, 6)
space = FunctionSpace(square, "CG", 1) * FunctionSpace(square, "CG", 1)

def solve(form, first, second, options, has_mass=False):
    w, tests = Function(space), TestFunctions(space)
    w.sub(0).interpolate(first + (SpatialCoordinate(square)[0] - 0.5) * int(has_mass))
    w.sub(1).assign(second)
    problem = NonlinearVariationalProblem(form(*split(w), *tests), w)
    solver = NonlinearVariationalSolver(problem, solver_parameters={"mat_type": "aij", **options})
    if has_mass:
        mass = assemble(sum(map(inner, TrialFunctions(space), tests)) * dx, mat_type="aij")
        solver.snes.setType("python")
        solver.snes.setPythonContext(ardn_petsc.RobustNewton(mass=mass.petscmat))
    solver.solve()
    return np.transpose([part.dat.data_ro.real for part in w.subfunctions])
"""
CHECKS = """
direct = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
krylov = {"ksp_type": "gmres", "pc_type": "jacobi", "ksp_gmres_restart": 100, "ksp_rtol": 1e-8}
assert abs(solve(residual, 2.1, 50, direct)[:, 1] - 2).max() > 1
for linear in (direct, krylov):
    tested = {**linear, "snes_ardn_error": 1e-6, "snes_linesearch_type": "bt"}
    np.testing.assert_allclose(solve(residual, 2.1, 50, tested), 2, rtol=2e-6)
np.testing.assert_allclose(solve(exchange, 6, 0, direct, True) / [2, 4], 1, rtol=1e-5)
"""


@pytest.mark.parametrize("framework", ["dolfinx", "firedrake"])
def test_in_a_framework(tmp_path, framework):
    if not importlib.util.find_spec(framework):
        pytest.skip(f"needs {framework}")
    code = DOLFINX if framework == "dolfinx" else FIREDRAKE
    launch.python(launch.script(tmp_path, code + FORM + CHECKS), ranks=2, timeout=300)
