"""Twist one face of a rubber block by 170 degrees in one solve, with DOLFINx and RobustNewton.

There is no loop over loads. Open twisted_block.pvd in ParaView, and apply Warp By Vector.
"""

import contextlib
import sys
from typing import Any

import numpy as np

ANGLE = np.radians(170)
SHEAR_MODULUS, LAME_MODULUS = 1.0, 1.5  # Poisson's ratio is 0.3


def twist(x: Any) -> Any:
    """The displacement that turns the points x about the block's axis."""
    y, z, cos, sin = x[1] - 0.5, x[2] - 0.5, np.cos(ANGLE), np.sin(ANGLE)
    return np.array([0 * y, cos * y - sin * z - y, sin * y + cos * z - z])


def main() -> int:
    """Solve for the displacement, write it to a file, and return the exit status."""
    with contextlib.suppress(ImportError):
        import dolfinx_solver  # noqa: F401  (a DOLFINx from that wheel needs it first)
    import ufl
    from dolfinx import fem, io, mesh
    from dolfinx.fem.petsc import NonlinearProblem
    from mpi4py import MPI
    from petsc4py import PETSc

    block = mesh.create_unit_cube(MPI.COMM_WORLD, 6, 6, 6)
    space = fem.functionspace(block, ("Lagrange", 1, (3,)))
    u, turned = fem.Function(space, name="displacement"), fem.Function(space)
    turned.interpolate(twist)
    left = fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[0], 0))
    right = fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[0], 1))
    bcs = [fem.dirichletbc(fem.Function(space), left), fem.dirichletbc(turned, right)]

    # A neo-Hookean solid. Its stress is not finite in a cell that is turned inside out.
    F = ufl.Identity(3) + ufl.grad(u)
    stress = SHEAR_MODULUS * F + (LAME_MODULUS * ufl.ln(ufl.det(F)) - SHEAR_MODULUS) * ufl.inv(F).T
    form = ufl.inner(stress, ufl.grad(ufl.TestFunction(space))) * ufl.dx(degree=1)

    options = {
        "snes_type": "python",
        "snes_python_type": "ardn_petsc.RobustNewton",
        "ksp_type": "preonly",
        "pc_type": "lu",
    }
    problem = NonlinearProblem(
        form, u, bcs=bcs, petsc_options_prefix="block_", petsc_options=options
    )
    problem.solve()
    if (reason := problem.solver.getConvergedReason()) < 0:
        PETSc.Sys.Print(f"failed with SNESConvergedReason {reason}")
        return 1

    volume_ratio = fem.Function(fem.functionspace(block, ("DG", 0)), name="det_F")
    points = volume_ratio.function_space.element.interpolation_points
    volume_ratio.interpolate(fem.Expression(ufl.det(F), points))
    PETSc.Sys.Print(f"converged in {problem.solver.getIterationNumber()} steps")
    PETSc.Sys.Print(f"min det F {volume_ratio.x.petsc_vec.min()[1]:.4f}")
    with io.VTKFile(block.comm, "twisted_block.pvd", "w") as file:
        file.write_function([u, volume_ratio])
    return 0


if __name__ == "__main__":
    sys.exit(main())
