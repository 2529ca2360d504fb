import importlib.util

import launch
import pytest

pytestmark = pytest.mark.skipif(not importlib.util.find_spec("dolfinx"), reason="needs DOLFINx")

PROGRAM = """
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
from mpi4py import MPI
import ardn_petsc

ardn_petsc.register()
square = mesh.create_unit_square(MPI.COMM_WORLD, 16, 16)
space = fem.functionspace(square, ("Lagrange", 1))
u, v, x = fem.Function(space), ufl.TestFunction(space), ufl.SpatialCoordinate(square)
exact = 1 + x[0] + 2 * x[1]
form = (ufl.atan(u - exact) * v + 1e-3 * ufl.inner(ufl.grad(u - exact), ufl.grad(v))) * ufl.dx
u.x.array[:] = 12
problem = NonlinearProblem(form, u, petsc_options_prefix="flow_", petsc_options=OPTIONS)
problem.solve()
search = ardn_petsc.search_of(problem.solver)
error = square.comm.allreduce(fem.assemble_scalar(fem.form((u - exact) ** 2 * ufl.dx)))
assert problem.solver.getConvergedReason() > 0
assert np.sqrt(error) < 1e-6
assert search.settings.decay == 0.9
assert search.history[0].step_length < 1
print("solved")
"""


@pytest.mark.parametrize("ranks", [1, 2])
def test_configured_through_petsc_options_alone(tmp_path, ranks):
    options = {"snes_linesearch_type": "ardn", "snes_linesearch_ardn_decay": 0.9}
    path = launch.script(tmp_path, PROGRAM.replace("OPTIONS", repr(options)))
    assert launch.python(path, ranks=ranks).count("solved") == ranks


# Nearly incompressible, so a point just off the path has a false pressure that makes J indefinite.
PUNCH = """
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
from mpi4py import MPI

square = mesh.create_unit_square(MPI.COMM_WORLD, 40, 40)
space = fem.functionspace(square, ("Lagrange", 2, (2,)))
u, x = fem.Function(space), ufl.SpatialCoordinate(square)
strain = ufl.Identity(2) + ufl.grad(u)
swelling = ufl.ln(ufl.det(strain))
stored = (ufl.inner(strain, strain) / 2 - swelling + 250 * swelling**2) / 3
traction = ufl.conditional(ufl.And(x[1] > 0.999, x[0] < 0.5), 0.5, 0)
energy = stored * ufl.dx(degree=4) + traction * u[1] * ufl.ds

def hold(component, marker):
    part, facets = space.sub(component), mesh.locate_entities_boundary(square, 1, marker)
    return fem.dirichletbc(0.0, fem.locate_dofs_topological(part, 1, facets), part)

conditions = [hold(1, lambda x: x[1] < 1e-9), hold(0, lambda x: (x[0] < 1e-9) | (x[1] > 0.999))]
options = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
options |= {"snes_type": "python", "snes_python_type": "ardn_petsc.RobustNewton"}
options |= {"snes_robust_stages": "homotopy", "snes_max_it": 200}
form = ufl.derivative(energy, u)
NonlinearProblem(form, u, bcs=conditions, petsc_options_prefix="p_", petsc_options=options).solve()
print("sinks by", -u.x.array.min())
"""


def test_homotopy_presses_a_fine_punch_all_the_way(tmp_path):
    output = launch.python(launch.script(tmp_path, PUNCH))
    assert launch.figure(output, "sinks by") == pytest.approx(0.274, abs=1e-3)
