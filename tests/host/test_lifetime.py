"""No leaks, and a clean exit."""

import gc
import re
import weakref

import launch
import pytest
import systems

ROBUST = "-snes_type python -snes_python_type ardn_petsc.RobustNewton"
SETUP = """
import gc, sys
import petsc4py
petsc4py.init(sys.argv)
import numpy as np
from petsc4py import PETSc
import ardn_petsc

x = PETSc.Vec().createMPI(4)
f, diagonal = x.duplicate(), x.duplicate()
matrix = PETSc.Mat().createAIJ([x.getSizes()] * 2, nnz=1)

def jacobian(snes, x, operator, matrix):
    diagonal.setArray(1 / (1 + x.array_r**2))
    matrix.setDiagonal(diagonal)

def create():
    snes = PETSc.SNES().create()
    snes.setFunction(lambda snes, x, f: f.setArray(np.arctan(x.array_r)), f)
    snes.setJacobian(jacobian, matrix)
    snes.getKSP().setType("preonly")
    snes.getKSP().getPC().setType("jacobi")
    snes.setTolerances(rtol=0.5)
    search = ardn_petsc.attach(snes)
    snes.setFromOptions()
    return snes, search

def solve(snes):
    x.set(2)
    snes.solve(None, x)
    assert snes.getConvergedReason() > 0
"""

LOOPS = """
import ctypes
from ardn_petsc._capi.library import outputs

def usage():
    sys._clear_type_cache()  # it keeps some hundreds of names, by chance
    gc.collect()
    return sys.getallocatedblocks(), outputs("PetscMallocGetCurrentUsage", (), ctypes.c_double)[0]

def growth(action, count):
    for _ in range(20):
        action()
    before = usage()
    for _ in range(count):
        action()
    PETSc.Sys.Print("growth", before[1], *np.subtract(usage(), before))

def lifetime():
    snes = create()[0]
    solve(snes)
    snes.destroy()

kept, _ = create()
growth(lambda: solve(kept), 3000)
growth(lifetime, 600)
"""


@pytest.mark.parametrize(
    ("ranks", "solver"), [(2, ""), pytest.param(1, ROBUST, marks=pytest.mark.once)]
)
def test_nothing_leaks(tmp_path, ranks, solver):
    path = launch.script(tmp_path, SETUP + LOOPS)
    output = launch.python(path, "-malloc_dump", *solver.split(), ranks=ranks, timeout=300)
    measured = re.findall(r"growth (\S+) (\S+) (\S+)", output)
    assert len(measured) == 2
    for petsc_bytes, more_python_blocks, more_petsc_bytes in measured:
        assert float(petsc_bytes) > 0
        assert float(more_python_blocks) < 500
        assert float(more_petsc_bytes) < 8000


@pytest.mark.parametrize(
    "ending",
    [
        "del search; gc.collect(); solve(snes)",
        "del snes; gc.collect(); assert search.weights.norm() > 0",
        "snes.destroy(); assert search.history",
        "snes.setAttr('cycle', (snes, search)); del snes, search; gc.collect()",
        "cycle = [snes, search]; cycle.append(cycle); sys.kept = cycle",
        "PETSc._finalize()",
        "pass",
    ],
)
@pytest.mark.parametrize("solver", ["", ROBUST], ids=["newtonls", "python"])
def test_any_order_of_collection(tmp_path, ending, solver):
    source = SETUP + f"snes, search = create()\nsolve(snes)\n{ending}\n"
    assert launch.python(launch.script(tmp_path, source), *solver.split(), ranks=2) == ""


IN_A_TIME_STEPPER = """
class Decay:
    def function(self, ts, t, u, udot, f):
        f.setArray(udot.array_r + u.array_r)

    def jacobian(self, ts, t, u, udot, shift, operator, matrix):
        diagonal.set(shift + 1)
        matrix.setDiagonal(diagonal)

problem = Decay()
problem.ts = ts = PETSc.TS().create()  # a cycle through PETSc, which outlives Python
ts.setType("beuler")
ts.setIFunction(problem.function, f)
ts.setIJacobian(problem.jacobian, matrix)
ts.setFromOptions()
x.set(1)
ts.solve(x)
assert ts.getSNES().getPythonContext().history
"""


@pytest.mark.parametrize("ending", ["pass", "del problem.ts", "del problem.ts, problem, ts"])
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_time_stepper_at_exit(tmp_path, ending, ranks):
    path = launch.script(tmp_path, SETUP + IN_A_TIME_STEPPER + ending)
    arguments = f"{ROBUST} -ts_max_steps 2 -ts_exact_final_time stepover".split()
    assert launch.python(path, *arguments, ranks=ranks) == ""


@pytest.mark.parametrize("solver", [systems.ARDN, systems.ROBUST])
def test_a_solve_within_an_except_block_does_not_keep_the_exception(options, solver):
    """Its traceback may hold the SNES, which could then never go, or would go twice."""

    class Retry(Exception):
        pass

    options(solver)
    system = systems.arctan()
    try:
        raise Retry
    except Retry as error:
        reference = weakref.ref(error)
        assert system.solve() > 0
    gc.collect()
    assert reference() is None
