"""Callbacks that a C program can set and petsc4py cannot. Keep what each function returns."""

import ctypes

import numpy as np
from petsc4py import PETSc

from ardn_petsc._capi.library import Bool, Pointer, call, wrap
from ardn_petsc._capi.linesearch import LineSearch


def set_post_check(snes, check):
    """`check(x, y, w)` returns whether it changed y, and whether w."""
    flag = ctypes.POINTER(Bool)

    @ctypes.CFUNCTYPE(ctypes.c_int, *[Pointer] * 4, flag, flag, Pointer)
    def callback(search, x, y, w, changed_y, changed_w, context):
        changed_y[0], changed_w[0] = check(*(wrap("Vec", each) for each in (x, y, w)))
        return 0

    call("SNESLineSearchSetPostCheck", LineSearch.of(snes), callback, None)
    return callback


def set_solve_hook(snes, name, hook):
    """`name` is Pre or Post, and `hook` takes the right-hand side and the solution.

    It fails if it returns an error code.
    """

    @ctypes.CFUNCTYPE(ctypes.c_int, *[Pointer] * 4)
    def callback(ksp, b, x, context):
        return hook(wrap("Vec", b), wrap("Vec", x)) or 0

    call(f"KSPSet{name}Solve", snes.getKSP(), callback, None)
    return callback


def overwrite(vector, values):
    """Write to a callback's read-only argument behind PETSc's back, as Fortran can."""
    array = vector.getArray(readonly=True)
    values = np.ascontiguousarray(values, PETSc.ScalarType)
    ctypes.memmove(array.ctypes.data, values.ctypes.data, array.nbytes)
