"""Solve the benchmark's cases as they are and with faults planted, and diagnose each failure.

`benchmarks.plant` runs this on each number of ranks. It prints a line of JSON for each solve.
Faults go into the cases that `ardn` or `bt` solves, with direct solves, and sound cases also run
with `basic`. The one-dimensional families and DOLFINx's cases run on one rank only.
"""

from __future__ import annotations

import copy
import dataclasses
import functools
import json
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from petsc4py import PETSc

import ardn_petsc
from ardn_petsc.app_support.driver.solvers import options_set
from ardn_petsc.reductions import local_values

from ..compare import catalogue
from ..compare.cases import Case
from ..families.grids import GridModel
from ..families.roots import SAME_ROOT, Model
from ..families.transport import Electrolyte
from .faults import FAULTS, KEEP_THE_ROOT, Host, Reference, Unsuitable
from .following import Followed, options_in, steps_with

_SEARCHES = ("ardn", "bt", "basic")  # faults are planted under the first two
_COMMON = "-snes_rtol 1e-8 -snes_stol 0 -snes_max_it 40 -snes_max_funcs 100000"
_EVENTS = {"residuals": "SNESFunctionEval", "jacobians": "SNESJacobianEval", "solves": "KSPSolve"}
_MOST_POINTS, _MOST_POINTS_ON_A_LINE, _MOST_CELLS = 15, 61, 8

Record = dict[str, Any]
Plant = Callable[[PETSc.SNES, PETSc.Vec], str]


def study(
    set_name: str, seed: int, draws: int, families: list[str], follows_advice: bool = False
) -> Iterator[Record]:
    ardn_petsc.register()
    for case in catalogue.cases(set_name, seed, draws):
        if (not families or case.family in families) and (model := _small(case)) is not None:
            for record in _study_case(case, model, follows_advice):
                yield {"case": f"{set_name}/{case.name}", **record}


def _small(case: Case) -> Model | None:
    """The case on a coarser grid; None if it cannot run on this many ranks."""
    model = case.model
    if not isinstance(model, GridModel):
        return dataclasses.replace(model, cells=min(model.cells, _MOST_CELLS))
    if not isinstance(model.problem, Electrolyte):
        return dataclasses.replace(model, points=min(model.points, _MOST_POINTS))
    if PETSc.COMM_WORLD.size > 1:
        return None
    return dataclasses.replace(model, points=min(model.points, _MOST_POINTS_ON_A_LINE))


def _study_case(case: Case, model: Model, follows_advice: bool) -> Iterator[Record]:
    """A fault is the cause only if the same search solves the problem without it."""
    references = {}
    for search in _SEARCHES:
        record, references[search] = _solve(model, search)
        yield {"planted": "", "fault": "", **record}
    searches = [search for search in _SEARCHES[:2] if references[search]]
    if not searches or model.bounded:
        return
    peak = 0.0
    if (unlimited := _solve(model, "basic -snes_divergence_tolerance 1e300", False)[1]) is not None:
        peak = unlimited.peak
    for cause, faults in FAULTS.items():
        draw = np.random.default_rng(zlib.crc32(f"{case.name} {cause}".encode()))
        search, fault = draw.choice(searches), faults[draw.integers(len(faults))]
        reference = dataclasses.replace(references[search], peak=peak)

        plant = functools.partial(_plant, fault, reference, draw)
        with suppress(Unsuitable):
            record = _solve(model, search, plant=plant)[0]
            if follows_advice and record["failed"] and cause in KEEP_THE_ROOT:
                name, options = (
                    f"{case.name}, {search}, {fault.__name__}",
                    options_in(record["advice"]),
                )
                after = options and _outcome(model, search, plant, options, reference)
                record["followed"] = Followed(name, "failure", record["causes"], options, after)
            yield {"planted": cause, "fault": fault.__name__, **record}


def _plant(
    fault: Callable[[Host], None],
    reference: Reference,
    draw: np.random.Generator,
    snes: PETSc.SNES,
    x: PETSc.Vec,
) -> str:
    """The same fault every time."""
    fault(host := Host(snes, x, reference, copy.deepcopy(draw)))
    host.wrap()
    return host.options


def _outcome(model: Model, search: str, plant: Plant, options: str, reference: Reference) -> str:
    budget = f"-snes_max_it {steps_with(options)} " * ("RobustNewton" in options)
    if (found := _solve(model, search, False, plant, budget + options)[1]) is None:
        return "failure"
    distance = np.abs(found.solution - reference.solution).max() / np.abs(reference.solution).max()
    return "right root" if distance <= 10 * SAME_ROOT else "wrong root"


def _solve(
    model: Model,
    search: str,
    diagnose: bool = True,
    plant: Plant = lambda snes, x: "",
    advised: str = "",
) -> tuple[Record, Reference | None]:
    options = f"{_COMMON} {model.direct} -snes_linesearch_type {search}"
    options += " -snes_type vinewtonrsls" * model.bounded
    with options_set(options), model.open() as system:
        snes, norms = system.snes, []
        snes.setFromOptions()
        with options_set(f"{plant(snes, system.x)} {advised}"):
            snes.setFromOptions()
            snes.setMonitor(lambda snes, step, norm: norms.append(norm))
            snes.solve(None, system.x)
        record = {"search": search, "failed": snes.getConvergedReason() < 0}
        if not record["failed"]:
            peak = max(norms) / (norms[0] or 1)
            return record, Reference(local_values(system.x), snes.getIterationNumber(), peak)
        if diagnose:
            before = _counts()
            diagnosis = ardn_petsc.diagnose(snes)
            record |= {name: count - before[name] for name, count in _counts().items()}
            record["causes"] = [cause.name for cause in diagnosis.causes]
            record["advice"] = diagnosis.causes[0].advice if diagnosis.causes else ""
            record["report"] = "\n".join([diagnosis.headline, *map(str, diagnosis.causes)])
        return record, None


def _counts() -> dict[str, int]:
    return {name: PETSc.Log.Event(event).getPerfInfo()["count"] for name, event in _EVENTS.items()}


if __name__ == "__main__":
    for each in study(**json.loads(sys.argv[1])):
        if PETSc.COMM_WORLD.rank == 0:
            print(json.dumps(each), flush=True)
