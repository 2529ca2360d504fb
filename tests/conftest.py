import importlib.util
import os
import subprocess

import pytest

# On a busy machine a rank that spins takes the core from the rank that it is waiting for.
os.environ.setdefault("OMPI_MCA_mpi_yield_when_idle", "1")

if importlib.util.find_spec("dolfinx_solver"):
    import dolfinx_solver  # noqa: F401  (that wheel must load its MPI before petsc4py)

import petsc4py

petsc4py.init(["pytest"])

# Open MPI adds variables behind os.environ's back; a child that inherits them cannot start MPI.
for entry in subprocess.check_output(["env", "-0"], text=True).split("\0"):
    if (name := entry.partition("=")[0]) and name not in os.environ:
        os.unsetenv(name)

from petsc4py import PETSc

import ardn_petsc

ardn_petsc.register()


@pytest.fixture(autouse=True)
def options():
    """Set PETSc options for one test, as in options("-snes_max_it 3")."""
    database = PETSc.Options()
    before = set(database.getAll())
    yield database.insertString
    for name in set(database.getAll()) - before:
        database.delValue(name)


@pytest.fixture
def shared_path(tmp_path):
    """A temporary folder that is the same on all ranks."""
    return PETSc.COMM_WORLD.tompi4py().bcast(tmp_path)


def pytest_collection_modifyitems(items):
    if os.environ.get("ARDN_TEST_UNDER_MPIEXEC") and PETSc.COMM_WORLD.size == 1:
        pytest.exit("mpiexec does not belong to the MPI that PETSc was built with", 1)


def pytest_report_header():
    version = ".".join(map(str, PETSc.Sys.getVersion()))
    return f"PETSc {version}, {PETSc.ScalarType.__name__} scalars, {PETSc.IntType.__name__} indices"
