import importlib.util
import os

import launch
import numpy as np
import pytest
from petsc4py import PETSc

pytestmark = pytest.mark.skipif(
    "ARDN_TEST_BUILD" not in os.environ, reason="no particular build was asked for"
)


def test_the_build_is_the_one_asked_for():
    version = PETSc.Sys.getVersion()
    builds = {
        "complex": PETSc.ScalarType is np.complex128,
        "int64": np.dtype(PETSc.IntType).itemsize == 8,
        "dolfinx": all(map(importlib.util.find_spec, ("festim", "dolfinx_mpc", "pulse"))),
        "current": version >= (3, 26),
        "firedrake": importlib.util.find_spec("firedrake") is not None,
        f"{version[0]}.{version[1]}": True,
    }
    assert builds.get(os.environ["ARDN_TEST_BUILD"]), f"this is PETSc {version}"


def test_petsc_mpi4py_and_mpiexec_share_one_mpi(tmp_path):
    source = "from petsc4py import PETSc\nprint(f'<{PETSc.COMM_WORLD.tompi4py().allreduce(1)}>')"
    assert launch.python(launch.script(tmp_path, source), ranks=2).count("<2>") == 2
