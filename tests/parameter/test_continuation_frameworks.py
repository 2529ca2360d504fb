"""`continuation` in DOLFINx and Firedrake on two ranks, with Dirichlet data as the parameter."""

import importlib.util

import launch
import pytest

# `make` returns the solver, the solution, the setter, and a function that gives x and u.
DOLFINX = """
import numpy as np
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
from mpi4py import MPI
from ufl import TestFunction, dx, exp, grad, inner
line = mesh.create_unit_interval(MPI.COMM_WORLD, 200)
space = fem.functionspace(line, ("Lagrange", 1))

def make(form, is_moved, options, variant):
    u, data = fem.Function(space), fem.Constant(line, 0.0)
    conditions = [
        fem.dirichletbc(
            data if is_moved(end) else 0.0,
            fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[0], end)),
            space,
        )
        for end in (0, 1)
    ]
    residual, unknown = form(u, TestFunction(space)), u
    if variant == 2:  # blocks
        other = fem.Function(space.clone())
        residual = [residual, inner(other - u, TestFunction(other.function_space)) * dx]
        unknown = [u, other]
    problem = NonlinearProblem(
        residual, unknown, bcs=conditions, petsc_options_prefix="p_", petsc_options=options
    )
    objects = (problem.solver, problem.x) if variant == 1 else (problem, unknown)
    kept.append(problem)
    values = lambda: (space.tabulate_dof_coordinates()[:, 0], u.x.array)
    return *objects, lambda value: setattr(data, "value", value), values
"""
FIREDRAKE = """
import numpy as np
from firedrake import *
line = UnitIntervalMesh(200)
space = FunctionSpace(line, "CG", 1)

def make(form, is_moved, options, variant):
    u, data = Function(space), Constant(0.0)
    conditions = [DirichletBC(space, data if is_moved(end) else 0, end + 1) for end in (0, 1)]
    residual = form(u, TestFunction(space))
    problem = NonlinearVariationalProblem(residual, u, conditions, restrict=variant == 2)
    solver = NonlinearVariationalSolver(
        problem, solver_parameters={"mat_type": "aij", **options}, pre_apply_bcs=variant != 3
    )
    kept.append(solver)
    values = lambda: (line.coordinates.dat.data_ro_with_halos, u.dat.data_ro_with_halos)
    return solver.snes if variant == 1 else solver, u, data.assign, values
"""
CHECKS = """
import ardn_petsc
ardn_petsc.register()
kept = []
direct = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
strict = {**direct, "snes_error_if_not_converged": None, "ksp_error_if_not_converged": None}
robust = {**direct, "snes_type": "python", "snes_python_type": "ardn_petsc.RobustNewton"}
conduction = lambda u, v: inner((1 + u**2) * grad(u), grad(v)) * dx
bratu = lambda u, v: (inner(grad(u), grad(v)) - inner(exp(u), v)) * dx
fold = np.log(3.51383)  # for u = p at both ends

for variant, options in enumerate([strict, robust, direct, strict][:VARIANTS]):
    for arclength in (False, True):
        *arguments, values = make(conduction, lambda end: end == 1, options, variant)
        for point in ardn_petsc.continuation(*arguments, 0, 3, arclength=arclength, values=[1]):
            (x, u), p = values(), point.parameter
            error = abs(u + u**3 / 3 - (p + p**3 / 3) * x).max()
            assert error < (1e-5 if point.is_exact else 1), (variant, point, error)
        assert p == 3

    *arguments, values = make(bratu, lambda end: True, options, variant)
    try:
        for point in ardn_petsc.continuation(*arguments, -1, 2):
            pass
    except ardn_petsc.ContinuationError as error:
        assert error.cause == "fold" and abs(error.parameter - fold) < 1e-3, (variant, error)
        x, u = values()
        shape = -2 * np.log(np.cosh(2.39936 * (x - 0.5)) / np.cosh(1.19968))  # at the fold
        assert abs(u - error.parameter - shape).max() < 0.03, variant
    assert point.parameter < 2
    points = ardn_petsc.continuation(*arguments, 1, 2, arclength=True)
    assert abs(next(each.parameter for each in points if each.is_fold) - fold) < 1e-4, variant
print("done")
"""


@pytest.mark.parametrize(
    ("name", "program", "variants"),
    [("dolfinx", DOLFINX, 3), ("firedrake", FIREDRAKE, 4)],
    ids=[0, 1],
)
def test_dirichlet_data_are_stepped_up_to_a_fold_and_round_it(tmp_path, name, program, variants):
    if not importlib.util.find_spec(name):
        pytest.skip(f"needs {name}")
    script = launch.script(tmp_path, program + CHECKS.replace("VARIANTS", str(variants)))
    assert launch.python(script, ranks=2, timeout=300).count("done") == 2
