"""The paper's experiments: its stated settings, our reading of the unstated ones, and one run."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

import ardn_petsc
from ardn_petsc.app_support.driver.solvers import SOLVERS, options_set
from ardn_petsc.app_support.problems.algebraic import BANDED_PROBLEMS, FiveDiagonal
from ardn_petsc.app_support.problems.chemical import chemical_equilibrium

from ..compare.cases import convdiff_case

ardn_petsc.register()

MAX_STEPS = 200
PERTURBATION = 1e-12
_OURS = "-snes_linesearch_ardn_"
# SciPy's GMRES, which the paper uses, hands back its last iterate whether or not it converged.
_STATED = (
    "-snes_atol 1e-8 -snes_stol 0 -snes_divergence_tolerance 1e300 -snes_max_funcs 1000000 "
    "-snes_max_linear_solve_fail 1000 -ksp_type gmres -pc_type none "
    f"-ksp_max_it 1000 {_OURS}forcing {_OURS}eta0 0.25"
)


@dataclass(frozen=True)
class Reading:
    """What the paper leaves open. `variant` chooses the other form of the chemical system or P4."""

    beta: float
    eta_max: float = 0.9
    decay: float = 0.99
    learning_rate: float = 0.24
    subspace_rtol: float = 1e-3
    variant: bool = False
    differences: bool = False  # for the Jacobian
    exact: bool = False  # whether GMRES runs to the end, as it nearly must on five unknowns


# One for each of the paper's three families; benchmarks.paper_search found them.
READINGS = {
    "chemical": Reading(beta=math.inf, decay=0.6, variant=True, differences=True),
    "convdiff": Reading(beta=math.inf, decay=0.99, learning_rate=100, subspace_rtol=0.9),
    "algebraic": Reading(beta=math.inf, decay=0.8, learning_rate=1),
}


@dataclass(frozen=True)
class Experiment:
    family: str
    install: Callable[[PETSc.SNES, Reading], PETSc.Vec]
    g_max: int
    threshold: float = 1e-6
    rtol: float = 1e-12
    is_right: Callable[[PETSc.SNES], bool] = lambda snes: True
    restart: int = 50


@dataclass(frozen=True)
class Run:
    """For PIN^L the counts are those of the global phase, as in the paper."""

    solved: bool
    steps: int
    stagnations: int
    residuals: list[float]
    jumped: bool = False


def chemical(g_max: int) -> Experiment:
    return Experiment(
        "chemical", lambda snes, r: chemical_equilibrium(r.variant).install(snes), g_max
    )


def convdiff(c: float, interior: int) -> Experiment:
    case = convdiff_case(c, interior)
    return Experiment(
        "convdiff", lambda snes, _: case.install(snes), 24, 1e-2, 1e-10, case.is_right
    )


def algebraic(name: str, n: int) -> Experiment:
    def install(snes: PETSc.SNES, reading: Reading) -> PETSc.Vec:
        problem = FiveDiagonal(n, reading.variant) if name == "p4" else BANDED_PROBLEMS[name](n)
        return problem.install(snes)

    # P2's blocks are all alike, so its Krylov spaces have four dimensions. The largest size fits in
    # memory only if rounding cannot lead GMRES on to 50.
    restart = 8 if name == "p2" else 50
    threshold = 1e-2 if name in ("p1", "p5") else 1e-6
    return Experiment("algebraic", install, 12, threshold, restart=restart)


def run(
    experiment: Experiment,
    search: str,
    pinl: tuple[int, int] | None = None,
    seed: int = 0,
    reading: Reading | None = None,
    **keywords: float,
) -> Run:
    """Solve with the search "inb", "paper" or "ardn". A `seed` other than 0 perturbs the start.

    Our default, "ardn", shares the tolerances and the linear solver, and keeps its own constants.
    """
    reading = reading or READINGS[experiment.family]
    values = {"beta": reading.beta, "eta_max": reading.eta_max}
    values["stagnation_threshold"] = experiment.threshold
    options = f"{_STATED} {SOLVERS[search]} -snes_rtol {experiment.rtol}"
    options += f" -ksp_gmres_restart {experiment.restart}"
    options += (
        f" -snes_max_it {MAX_STEPS + (pinl[0] if pinl else 0)}" + " -snes_fd" * reading.differences
    )
    if reading.exact:
        values |= {"beta": 0, "eta0": 1e-14}
        options += " -ksp_max_it 5"
    if search != "ardn":
        values |= {"decay": reading.decay, "learning_rate": reading.learning_rate} | keywords
        options += f" -snes_linesearch_max_it {experiment.g_max}"
    if pinl:
        options += (
            f" {SOLVERS['pinl']} -snes_pinl_snapshots {pinl[0]} -snes_pinl_components {pinl[1]}"
        )
        options += f" -snes_pinl_subspace_rtol {reading.subspace_rtol}"
    with options_set(options + "".join(f" {_OURS}{k} {v}" for k, v in values.items())):
        snes = PETSc.SNES().create()
        x = experiment.install(snes, reading)
        if seed:
            start = x.getArray()
            start += PERTURBATION * np.random.default_rng(seed).uniform(-1, 1, start.size)
        snes.setFromOptions()
        snes.solve(None, x)
    result = _measure(experiment, snes)
    x.destroy()
    PETSc.garbage_cleanup()  # or the largest runs would pile up
    return result


def _measure(experiment: Experiment, snes: PETSc.SNES) -> Run:
    history = ardn_petsc.search_of(snes).history
    counted = [step for step in history if step.stage in ("newton", "global")]
    residual = snes.getFunction()[0]
    snes.computeFunction(snes.getSolution(), residual)
    target = max(1e-8, experiment.rtol * history[0].previous_residual) if history else 1e-8
    solved = residual.norm() <= target and experiment.is_right(snes)
    stagnations = sum(step.stagnated for step in counted)
    jumped = any(step.stage == "subspace" for step in history)
    snes.destroy()
    return Run(solved, len(counted), stagnations, history.residuals, jumped)
