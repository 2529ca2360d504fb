"""The ways to tell a solver which states are physical, chosen by the option -benchmark_limits."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

import ardn_petsc
from ardn_petsc.app_support.driver.solvers import SOLVERS

from ..families.physical import PhysicalProblem

_HOW = "-benchmark_limits"
LIMITED_SOLVERS = {
    "robust+limits": f"{SOLVERS['robust']} {_HOW} declared",
    "ardn+limits": f"{SOLVERS['ardn']} {_HOW} declared",
    "bt+clipping": f"{SOLVERS['bt']} {_HOW} pre-check",
    "basic+clipping": f"{SOLVERS['basic']} {_HOW} pre-check",
    "vinewtonrsls": f"-snes_type vinewtonrsls {_HOW} bounds",
    "vinewtonssls": f"-snes_type vinewtonssls {_HOW} bounds",
}
_KEPT = 0.1  # of a positive unknown, by the pre-check


def install(problem: PhysicalProblem, snes: PETSc.SNES) -> PETSc.Vec:
    x = problem.install(snes, problem.points)
    how, limits = PETSc.Options().getString(_HOW[1:], ""), problem.limits
    names = np.tile(problem.fields, problem.points)
    is_positive = np.isin(names, limits["positive"])
    most = np.array([limits.get("max_change", {}).get(name, np.inf) for name in names])

    def clip(x: PETSc.Vec, y: PETSc.Vec) -> bool:
        """What a user would write."""
        step = np.clip(y.getArray(readonly=True).real, -most, most)
        room = np.where(is_positive, (1 - _KEPT) * x.getArray(readonly=True).real, np.inf)
        y.setArray(np.minimum(step, room))
        return True

    if how == "declared":
        ardn_petsc.set_limits(snes, **limits)
    elif how == "pre-check":
        snes.setLineSearchPreCheck(clip)
    elif how == "bounds":
        lower, upper = x.duplicate(), x.duplicate()
        lower.setArray(np.where(is_positive, 0, PETSc.NINFINITY))
        upper.set(PETSc.INFINITY)
        snes.setVariableBounds(lower, upper)
    return x
