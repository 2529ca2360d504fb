"""One solve of a large case, on the ranks of this job. As a program it is one of those ranks.

mpiexec -n 2 python -m benchmarks.large.solve FOLDER 1/twist-7-0 "OPTIONS" MOST_WORK
"""

from __future__ import annotations

import pickle
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

import ardn_petsc
from ardn_petsc._capi.objects import anywhere
from ardn_petsc._capi.snes import reason_name
from ardn_petsc.app_support.driver.solvers import options_set
from ardn_petsc.app_support.problems.grid import Array, owned_coordinates

from ..compare.cases import measured_solve, work_so_far
from ..families.grids import GridModel
from ..families.roots import Model
from . import linear

SECONDS = 180  # that a solve may take


class Share(NamedTuple):
    """A rank's rows of the end of a solve, with what the whole solve has cost."""

    places: Array
    values: Array
    reason: str
    costs: tuple[int, int, int, int, int, float]


def solve(model: Model, options: str, most_work: float) -> Share:
    with options_set(options), model.open() as system:
        snes, before, deadline = system.snes, work_so_far(), time.monotonic() + SECONDS

        def keep_budget(snes: PETSc.SNES, steps: int, norm: float) -> None:
            work = work_so_far() - before + snes.getLinearSolveIterations()
            if anywhere(snes.comm, work > most_work or time.monotonic() > deadline):
                snes.setTolerances(max_it=min(snes.max_it, steps + 1))

        snes.setFromOptions()
        snes.setMonitor(keep_budget)
        linear.equip(snes, model)
        snes.comm.barrier()
        costs = measured_solve(system)
        return Share(places(model, snes), system.x.getArray().copy(), reason_name(snes), costs)


def places(model: Model, snes: PETSc.SNES) -> Array:
    """Return the field and the point of each of this rank's rows, which no partition alters."""
    if isinstance(model, GridModel):
        da = snes.getDM()
        x, y = (each[..., None] for each in owned_coordinates(da))
        keys = np.stack(np.broadcast_arrays(np.arange(da.getDof()), x, y), axis=-1).reshape(-1, 3)
    else:
        space = model.weak_form.space
        keys = np.zeros((len(model.weak_form.u.x.array), 4))
        for field, (part, rows) in enumerate(_scalar_parts(space, np.arange(len(keys)))):
            keys[rows, 0], keys[rows, 1:] = field, part.tabulate_dof_coordinates()
    return np.rint(1e7 * keys[: snes.getFunction()[0].getLocalSize()])


def _scalar_parts(space: object, rows: Array) -> list[tuple[object, Array]]:
    parts = [space.sub(part).collapse() for part in range(space.num_sub_spaces)]
    inner = [_scalar_parts(part, rows[np.ravel(own)]) for part, own in parts]
    return [pair for pairs in inner for pair in pairs] or [(space, rows)]


if __name__ == "__main__":
    from .cases import find

    ardn_petsc.register()
    folder, name, options, most_work = sys.argv[1:]
    share = solve(find(name).model, options, float(most_work))
    Path(folder, str(PETSc.COMM_WORLD.rank)).write_bytes(pickle.dumps(tuple(share)))
