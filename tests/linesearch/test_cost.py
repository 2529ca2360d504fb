"""What the search may spend, in counts rather than seconds."""

import re

import launch
import pytest

PROGRAM = """
import ctypes, sys, tracemalloc
import petsc4py
petsc4py.init(sys.argv)
import numpy as np
from petsc4py import PETSc
from ardn_petsc._capi.library import call, outputs
from ardn_petsc._capi.linesearch import LineSearch
import ardn_petsc

ardn_petsc.register()
PETSc.Log.begin()
x = PETSc.Vec().createMPI((100_000, None))
f, y, diagonal = (x.duplicate() for _ in range(3))
matrix = PETSc.Mat().createAIJ([x.getSizes()] * 2, nnz=1)
snes = PETSc.SNES().create()
snes.setFunction(lambda snes, x, f: np.arctan(x.array_r, out=f.array), f)
snes.setJacobian(lambda *_: None, matrix)
snes.getKSP().getPC().setType("jacobi")
snes.setFromOptions()
search = LineSearch.of(snes)

def reductions():
    # Newer versions leave fused reductions out of an event's own count.
    fused, whole = (PETSc.Log.Event(n).getPerfInfo() for n in ("VecReduceComm", "SNESLineSearch"))
    return max(fused["count"], whole["numReductions"])

def petsc_bytes():
    return outputs("PetscMallocGetCurrentUsage", (), ctypes.c_double)[0]

def step(start):
    x.set(start)
    snes.computeFunction(x, f)
    diagonal.set(1 / (1 + start**2))
    matrix.setDiagonal(diagonal)
    snes.getKSP().setOperators(matrix)
    snes.getKSP().solve(f, y)
    fnorm, held = f.norm(), petsc_bytes()
    counts = np.array([snes.getFunctionEvaluations(), reductions()])
    tracemalloc.start()
    call("PetscMallocPushMaximumUsage", 1)
    search.apply(x, f, fnorm, y)
    peak = outputs("PetscMallocPopMaximumUsage", (1,), ctypes.c_double)[0] - held
    peak = max(peak, tracemalloc.get_traced_memory()[1])
    tracemalloc.stop()
    counts = (snes.getFunctionEvaluations(), reductions()) - counts
    vectors = np.array([peak, petsc_bytes() - held]) / x.array_r.nbytes
    PETSc.Sys.Print("step", *counts, *vectors)
    snes.setIterationNumber(snes.getIterationNumber() + 1)

snes.setSolution(x)
snes.setUp()
for start in (0.5, 3.0, 0.1, 1.5, 3.0, 40.0):
    step(start)
"""


@pytest.mark.parametrize("search", ["", "-snes_linesearch_ardn_paper"])
def test_reductions_and_vectors(tmp_path, search):
    arguments = (
        f"-malloc_debug -snes_linesearch_type ardn -snes_linesearch_ardn_reuse 0 {search}".split()
    )
    output = launch.python(launch.script(tmp_path, PROGRAM), *arguments, ranks=2)
    first, first_cut, *later = [
        list(map(float, line.split())) for line in re.findall("step (.*)", output)
    ]
    # The start, the weights, a copy of X, and the two that PETSc gives every line search. The
    # paper's search adds the metric, a scratch vector and a copy of F; ours does at the first cut.
    assert first[3] == pytest.approx(8 if search else 5, abs=0.2)
    assert first_cut[3] < (0.1 if search else 6.5)  # with three for the test of memory
    assert max(trials for trials, *_ in later) > 3
    for trials, reductions, peak_vectors, _ in later:
        assert trials < reductions <= trials + (2 if search else 3)
        assert peak_vectors < 0.1
