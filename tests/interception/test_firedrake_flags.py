"""The two flags in Firedrake, whose solvers take full steps and make up their prefixes."""

import importlib.util

import launch
import pytest
from systems import ROBUST

pytestmark = pytest.mark.skipif(not importlib.util.find_spec("firedrake"), reason="needs Firedrake")

PROGRAM = """
import firedrake as fd

space = fd.FunctionSpace(fd.UnitSquareMesh(8, 8), "CG", 1)
u, v = fd.Function(space), fd.TestFunction(space)
form = (1e-3 * fd.inner(fd.grad(u), fd.grad(v)) + fd.atan(u - 1) * v) * fd.dx
for start, kind in [(1.5, "aij"), (10, "aij"), (10, "matfree")]:
    u.assign(start)
    options = {"mat_type": kind, "ksp_type": "gmres", "pc_type": "none", "snes_max_it": 30}
    fd.solve(form == 0, u, fd.DirichletBC(space, 1, 1), solver_parameters=options)
    assert fd.errornorm(fd.Function(space).assign(1), u) < 1e-6
"""


def test_it_fails_by_itself(tmp_path):
    assert "ConvergenceError" in launch.python(launch.script(tmp_path, PROGRAM), status=1)


@pytest.mark.parametrize("forced", ["", "-snes_linesearch_type ardn", ROBUST])
def test_each_flag_cures_it(tmp_path, forced):
    flags = ["--force", forced] if forced else ["--rescue"]
    output = launch.python("-m", "ardn_petsc", *flags, launch.script(tmp_path, PROGRAM), ranks=2)
    assert output.count("rescued solve") == (0 if forced else 2)
    assert forced or "firedrake_N_  3  " in output
