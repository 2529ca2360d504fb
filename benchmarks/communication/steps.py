"""Count the calls of MPI in each kind of step. Run it on any ranks, with count_calls.c preloaded.

The problem is a chain of springs with a force that saturates. Its linear solver makes no reductions
and is alike on any ranks. So the steps are alike too, and the counts are the nonlinear solver's.
"""

from __future__ import annotations

import ctypes
import json
import time

import numpy as np
from petsc4py import PETSc

import ardn_petsc
from ardn_petsc.app_support.driver.solvers import SOLVERS, options_set

_POINTS, _COUPLING = 960, 1e-4
_NEAR, _FAR = 0.9, 12.0  # heights of the start
_JACOBI = "-{0}ksp_type richardson -{0}ksp_max_it 6 -{0}ksp_norm_type none -{0}pc_type jacobi"
_STAGE = f"{SOLVERS['robust']} -snes_robust_stages"
KINDS = {
    "`bt`, no trouble": (SOLVERS["bt"], _NEAR),
    "`ardn`, no trouble": (SOLVERS["ardn"], _NEAR),
    "RobustNewton, no trouble": (SOLVERS["robust"], _NEAR),
    "`bt`, in trouble": (SOLVERS["bt"], _FAR),
    "`ardn`, in trouble": (SOLVERS["ardn"], _FAR),
    "`newton`": (f"{_STAGE} newton,basic", _FAR),
    "`descent`": (SOLVERS["robust"], _FAR),
    "`descent`, when it comes first": (f"{_STAGE} descent", _FAR),
    **{f"`{name}`": (f"{_STAGE} {name}", _FAR) for name in ("homotopy", "ptc", "lm")},
    "`limited`": (f"{_STAGE} limited -snes_linesearch_ardn_max_change 1", _FAR),
}


def _chain() -> tuple[PETSc.SNES, PETSc.Vec]:
    da = PETSc.DMDA().create(sizes=(_POINTS,), stencil_width=1)
    springs, slopes = da.createMat(), da.createGlobalVec()
    rows = np.arange(*slopes.getOwnershipRange(), dtype=PETSc.IntType)[:, None]
    near = np.hstack([rows - 1, rows, np.where(rows + 1 < _POINTS, rows + 1, -1)])
    springs.setValuesRCV(rows, near, _COUPLING * np.tile([-1, 2, -1], (len(rows), 1)))
    springs.assemble()

    def residual(snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        springs.mult(x, f)
        f.array += np.arctan(x.array_r)

    def jacobian(snes: PETSc.SNES, x: PETSc.Vec, operator: PETSc.Mat, matrix: PETSc.Mat) -> None:
        slopes.setArray(2 * _COUPLING + 1 / (1 + x.array_r**2))
        matrix.setDiagonal(slopes)

    snes = PETSc.SNES().create()
    snes.setFunction(residual, slopes.duplicate())
    snes.setJacobian(jacobian, springs.duplicate(copy=True))
    shape = slopes.duplicate()
    shape.setArray(0.6 + 0.4 * np.sin(rows.ravel() / 7))
    return snes, shape


def _counts() -> list[float]:
    names, process = ("collectives", "messages"), ctypes.CDLL(None)
    return [*(ctypes.c_long.in_dll(process, name).value for name in names), time.perf_counter()]


def per_step(options: str, height: float) -> list[float]:
    """Return the collectives, the other calls and the seconds of a second solve, over its steps."""
    linear = " ".join(_JACOBI.format(prefix) for prefix in ("", "snes_robust_lm_"))
    with options_set(f"{linear} -snes_max_it 25 {options}"):
        snes, shape = _chain()
        snes.setFromOptions()
        for _ in range(2):  # the first sets up
            x, before = height * shape, _counts()
            snes.solve(None, x)
        spent, steps = np.subtract(_counts(), before), snes.getIterationNumber()
    snes.destroy()
    return [*(spent / steps).tolist(), steps]


if __name__ == "__main__":
    ardn_petsc.register()
    PETSc.Sys.Print(json.dumps({kind: per_step(*how) for kind, how in KINDS.items()}))
