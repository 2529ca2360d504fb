import os

import numpy as np
import pytest
from petsc4py import PETSc


@pytest.mark.skipif("ARDN_TEST_BUILD" not in os.environ, reason="no particular build was asked for")
def test_the_build_is_the_one_asked_for():
    assert {
        "complex": PETSc.ScalarType is np.complex128,
        "int64": np.dtype(PETSc.IntType).itemsize == 8,
        "dolfinx": PETSc.Sys.getVersion()[:2] == (3, 25),
        "current": PETSc.Sys.getVersion() >= (3, 26),
    }[os.environ["ARDN_TEST_BUILD"]]
