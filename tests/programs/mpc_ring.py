"""Heat on a ring, periodic by dolfinx_mpc, with the line search `none` as DOLFINx's demo has it."""

import dolfinx_mpc
import numpy as np
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

OPTIONS = {
    "snes_linesearch_type": "none",
    "snes_max_it": 30,
    "snes_rtol": 1e-10,
    "snes_atol": 1e-12,
    "snes_error_if_not_converged": True,
    "ksp_error_if_not_converged": True,
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
}


class Ring:
    def __init__(self):
        ring = mesh.create_unit_interval(MPI.COMM_WORLD, 64)
        space = fem.functionspace(ring, ("Lagrange", 1))
        self.constraint = dolfinx_mpc.MultiPointConstraint(space)
        self.constraint.create_periodic_constraint_geometrical(
            space, lambda x: np.isclose(x[0], 1), lambda x: np.array([x[0] - 1, x[1], x[2]]), []
        )
        self.constraint.finalize()
        self.heat = fem.Function(self.constraint.function_space)
        self.v, (self.x,) = ufl.TestFunction(space), ufl.SpatialCoordinate(ring)
        self.trial, self.step = ufl.TrialFunction(space), fem.Constant(ring, 1e-3)

    def problem(self, form):
        jacobian = ufl.derivative(form, self.heat, self.trial)
        return dolfinx_mpc.NonlinearProblem(
            form,
            self.heat,
            self.constraint,
            J=jacobian,
            petsc_options_prefix="ring_",
            petsc_options=OPTIONS,
        )

    def largest(self, values):
        return MPI.COMM_WORLD.allreduce(abs(values).max(), op=MPI.MAX)


def level_out():
    """u' = ((1 + u^2) u_x)_x tends to its mean, 1. Return the counts, and the distance from it."""
    ring = Ring()
    u, old, v = ring.heat, ring.heat.copy(), ring.v
    u.interpolate(lambda x: 1 + np.sin(2 * np.pi * x[0]))
    problem = ring.problem(((u - old) / ring.step * v + (1 + u**2) * u.dx(0) * v.dx(0)) * ufl.dx)
    time, counts = 0.0, []
    while time < 1:
        old.x.array[:] = u.x.array
        counts.append(problem.solve()[2])
        time += float(ring.step.value)
        ring.step.value *= 2 if counts[-1] <= 3 else 1.2
    return counts, ring.largest(u.x.array - 1)


def saturate():
    """Solve -u'' + 9 arctan(u) = f from 10, where f makes u = sin(2 pi x). Return the error."""
    ring = Ring()
    u, v, exact = ring.heat, ring.v, ufl.sin(2 * np.pi * ring.x)
    u.x.array[:] = 10
    source = 4 * np.pi**2 * exact + 9 * ufl.atan(exact)
    ring.problem((u.dx(0) * v.dx(0) + (9 * ufl.atan(u) - source) * v) * ufl.dx).solve()
    points = u.function_space.tabulate_dof_coordinates()[:, 0]
    return ring.largest(u.x.array - np.sin(2 * np.pi * points))
