"""A slab of heart muscle that a pressure bends, with fenicsx-pulse and its own solver.

    pulse_slab.py PRESSURE [STEPS]

The slab is incompressible, and clamped at one end. The pressure on its underside, in kPa, rises in
equal steps. The right state is the one that many small steps reach.
"""

import sys

import numpy as np
import pulse
from dolfinx import fem, mesh
from mpi4py import MPI


class Slab:
    def __init__(self):
        box = mesh.create_box(MPI.COMM_WORLD, [[0, 0, 0], [3, 1, 1]], [6, 2, 2])
        faces = [
            pulse.Marker("clamped", 1, 2, lambda x: np.isclose(x[0], 0)),
            pulse.Marker("underside", 2, 2, lambda x: np.isclose(x[2], 0)),
        ]
        self.geometry = geometry = pulse.Geometry(mesh=box, boundaries=faces)
        fibres, sheets = (fem.Constant(box, axis) for axis in np.eye(3)[:2])
        stiffness = pulse.HolzapfelOgden.transversely_isotropic_parameters()
        model = pulse.CardiacModel(
            material=pulse.HolzapfelOgden(f0=fibres, s0=sheets, **stiffness),
            active=pulse.Passive(),
            compressibility=pulse.Incompressible(),
        )

        def clamp(space):
            rows = fem.locate_dofs_topological(space, 2, geometry.facet_tags.find(1))
            return [fem.dirichletbc(fem.Function(space), rows)]

        self.pressure = pulse.Variable(fem.Constant(box, 0.0), "kPa")
        load = pulse.NeumannBC(traction=self.pressure, marker=2)
        conditions = pulse.BoundaryConditions(dirichlet=[clamp], neumann=[load])
        self.problem = pulse.StaticProblem(model=model, geometry=geometry, bcs=conditions)

    def bend(self, pressure, steps):
        """Return whether every step has converged."""
        for value in np.linspace(0, pressure, steps + 1)[1:]:
            self.pressure.assign(value)
            if not self.problem.solve():
                return False
        return True

    def mean_displacement(self):
        parts = (fem.form(part / 3 * self.geometry.dx) for part in self.problem.u)
        return MPI.COMM_WORLD.allreduce(np.array([fem.assemble_scalar(part) for part in parts]))


if __name__ == "__main__":
    slab = Slab()
    has_converged = slab.bend(float(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 1)
    print("converged" if has_converged else "failed", slab.mean_displacement().round(3))
    sys.exit(not has_converged)
