import atexit
import os
import random
import shutil
import subprocess
import tempfile
from collections import defaultdict
from pathlib import Path

import pytest

# On a busy machine a rank that spins takes the core from the rank that it is waiting for.
os.environ.setdefault("OMPI_MCA_mpi_yield_when_idle", "1")
# Hundreds of processes are started. Each would look for a network, and perhaps compile us anew.
for name, value in {"pml": "ob1", "btl": "self,vader", "ess_singleton_isolated": "1"}.items():
    os.environ.setdefault(f"OMPI_MCA_{name}", value)
# A job of Open MPI that ends removes the folder in which one of another test may be starting.
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ.update(OMPI_MCA_orte_tmpdir_base=(own := tempfile.mkdtemp(prefix="ompi")))
    atexit.register(shutil.rmtree, own, ignore_errors=True)
if os.environ.pop("PYTHONDONTWRITEBYTECODE", None):
    os.environ["PYTHONPYCACHEPREFIX"] = str(Path(__file__).parents[1] / ".pytest_cache/bytecode")

import petsc4py

petsc4py.init(["pytest"])

# Open MPI adds variables behind os.environ's back; a child that inherits them cannot start MPI.
for entry in subprocess.check_output(["env", "-0"], text=True).split("\0"):
    if (name := entry.partition("=")[0]) and name not in os.environ:
        os.unsetenv(name)

import systems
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


@pytest.fixture(autouse=True)
def _destroy_solvers():
    """Python cannot collect them, and they would use up MPICH's 2000 or so communicators."""
    yield
    while systems.SOLVERS:
        systems.SOLVERS.pop().destroy()


@pytest.fixture(autouse=True, scope="session")
def _no_summary_of_acceleration():
    yield
    from ardn_petsc.solvers.robust.acceleration import ledger

    atexit.unregister(ledger._report)


@pytest.fixture
def register():
    """Call `ardn_petsc.register` for one test, whose rescues are then left out of the summary."""
    from ardn_petsc.interception import summary

    yield ardn_petsc.register
    ardn_petsc.register(rescue=False, force="")
    summary._records.clear()


@pytest.fixture(scope="session")
def counter(tmp_path_factory):
    """A library that counts the calls of MPI, once it is preloaded."""
    from benchmarks.communication.counting import build_counter

    if not shutil.which("mpicc"):
        pytest.skip("needs mpicc")
    return build_counter(tmp_path_factory.mktemp("counter"))


@pytest.fixture
def said(capfd):
    """Return what the first rank has printed since the last call."""
    return lambda: PETSc.COMM_WORLD.tompi4py().bcast("".join(capfd.readouterr()))


@pytest.fixture
def shared_path(tmp_path):
    """A temporary folder that is the same on all ranks."""
    return PETSc.COMM_WORLD.tompi4py().bcast(tmp_path)


def drawn_cases(items, most):
    """At most `most` cases of each test: the same on all ranks, but others on another build."""
    tests = defaultdict(list)
    for item in items:
        tests[item.nodeid.partition("[")[0]].append(item)
    build, drawn = os.environ.get("ARDN_TEST_BUILD", ""), set()
    for name, cases in tests.items():
        drawn.update(random.Random(build + name).sample(cases, min(most, len(cases))))
    return [item for item in items if item in drawn]


@pytest.hookimpl(trylast=True)  # so that we draw from what -m and -k have left
def pytest_collection_modifyitems(items):
    if os.environ.get("ARDN_TEST_UNDER_MPIEXEC") and PETSc.COMM_WORLD.size == 1:
        pytest.exit("mpiexec does not belong to the MPI that PETSc was built with", 1)
    if most := os.environ.get("ARDN_TEST_CASES"):
        items[:] = drawn_cases(items, int(most))


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    # Most launches have two ranks, and only those of Open MPI can share a core without crawling.
    from mpi4py import MPI

    cores_each = 1 if MPI.get_vendor()[0] == "Open MPI" else 2
    return min(4, max(1, os.cpu_count() // cores_each))


def pytest_report_header():
    version = ".".join(map(str, PETSc.Sys.getVersion()))
    return f"PETSc {version}, {PETSc.ScalarType.__name__} scalars, {PETSc.IntType.__name__} indices"
