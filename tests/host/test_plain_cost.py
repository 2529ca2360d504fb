"""A solve without trouble allocates and communicates next to nothing of ours."""

import inspect
import re
import sys

import launch
import pytest
import systems
from petsc4py import PETSc
from systems import ARDN, ROBUST

pytestmark = pytest.mark.once
BT = "-snes_linesearch_type bt"
PROGRAM = """
import ctypes, sys
import petsc4py
petsc4py.init(sys.argv)
from petsc4py import PETSc
import ardn_petsc
from ardn_petsc._capi.library import outputs

ardn_petsc.register()
x = PETSc.Vec().createMPI((100_000, None))
f, diagonal = x.duplicate(), x.duplicate()
matrix = PETSc.Mat().createAIJ([x.getSizes()] * 2, nnz=1)

def jacobian(snes, x, operator, matrix):
    diagonal.setArray(1 + 3 * x.array_r**2)
    matrix.setDiagonal(diagonal)

snes = PETSc.SNES().create()
snes.setFunction(lambda snes, x, f: f.setArray(x.array_r + x.array_r**3 - 1), f)
snes.setJacobian(jacobian, matrix)
snes.setFromOptions()
counter = ctypes.c_long.in_dll(ctypes.CDLL(None), "collectives")
for _ in range(2):  # the first solve sets up
    x.set(2)
    before = counter.value
    snes.solve(None, x)
steps, peak = snes.getIterationNumber(), outputs("PetscMallocGetMaximumUsage", (), ctypes.c_double)
PETSc.Sys.Print("cost", steps, counter.value - before, peak[0] / x.array_r.nbytes)
"""


@pytest.mark.parametrize("linear", ["-ksp_type preonly", "-ksp_type gmres"])
def test_two_more_collectives_a_step_and_three_more_vectors(tmp_path, counter, linear):
    def cost(solver):
        options = f"{solver} {linear} -pc_type jacobi -malloc_debug".split()
        command = ["env", f"LD_PRELOAD={counter}", sys.executable, launch.script(tmp_path, PROGRAM)]
        output = launch.run([*command, *options], ranks=2)
        return map(float, re.search("cost (.*)", output)[1].split())

    steps, collectives, vectors = cost(BT)
    assert collectives >= 4 * steps > 12
    for solver, at_start in ((ARDN, 0), (ROBUST, 2)):
        our_steps, our_collectives, our_vectors = cost(solver)
        assert our_steps == steps
        assert our_collectives <= collectives + 2 * steps + at_start
        assert our_vectors <= vectors + 3.1


@pytest.mark.skipif(
    not inspect.isbuiltin(PETSc.Vec().getArray), reason="the profiler is blind to this petsc4py"
)
@pytest.mark.parametrize("solver", [ARDN, ROBUST])
def test_no_vectors_array_is_touched_before_there_is_trouble(options, solver):
    def touches(system):
        calls = []

        def note(frame, event, function):
            is_ours = frame.f_globals.get("__name__", "").startswith("ardn_petsc")
            if is_ours and event == "c_call" and "Array" in function.__name__:
                calls.append(function.__name__)

        sys.setprofile(note)
        try:
            assert system.solve() > 0
        finally:
            sys.setprofile(None)
        return calls

    options(solver)
    assert touches(systems.cubic()) == []
    assert touches(systems.arctan()) != []
