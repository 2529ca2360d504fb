"""One run of one solver through all the load steps of a solid.

It is right if every step converges to a state with a positive det F that is stable, and if a
crack takes the forces that alternate minimisation gives.
"""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from ardn_petsc._capi.snes import reason_name
from ardn_petsc.app_support.driver.solvers import options_set
from ardn_petsc.app_support.problems.grid import Array

from ..families import cache
from ..families.elements.loaded import Loading
from ..families.elements.model import MUMPS
from ..families.elements.structures import CENTRE, Crack, Structure
from ..families.roots import System
from .cases import DIAGNOSE, Case, Result, diagnosed, measured, measured_solve

TAO = "-benchmark_tao"
_CG_WITH_GAMG = "-ksp_type cg -pc_type gamg -ksp_rtol 1e-6 -ksp_max_it 500"
_SOURCES = ("benchmarks/families/elements/structures.py",)
_RTOL = 1e-7  # of the residual that one step of the load makes in the unloaded body
_SAME_FORCES = 0.05  # of the largest


@dataclass(frozen=True)
class LoadedCase(Case):
    loading: Loading | None = None

    @property
    def bounded(self) -> bool:
        return self.loading.model.bounded

    def allows(self, solver: str) -> bool:
        if TAO in solver:
            return self.loading.model.weak_form.energy is not None
        return self.bounded if "vinewton" in solver else super().allows(solver)

    def run(self, solver: str, max_steps: int, exact: bool = True) -> Result:
        """`max_steps` is for each load step."""
        model, weak = self.loading.model, self.loading.model.weak_form
        has_type = not self.bounded or "RobustNewton" in solver or "vinewton" in solver
        has_cg = weak.energy is not None and not isinstance(weak, Crack)
        options = (
            f"-snes_rtol 0 -snes_stol 0 -snes_max_it {max_steps} -snes_max_funcs 1000000 "
            f"{MUMPS if exact else _CG_WITH_GAMG if has_cg else model.inexact} {solver} "
            f"{'' if has_type else '-snes_type vinewtonrsls'}"
        )
        costs, forces, is_sound, has_converged = [], [], True, True
        with options_set(options), model.open() as opened:
            opened.snes.setFromOptions()
            _give_rigid_motions(opened, weak.space)
            for system in self._load_steps(opened):
                tolerance = system.snes.atol
                if TAO in solver:
                    costs.append(_minimise(system, weak, max_steps))
                else:
                    costs.append(measured_solve(system))
                if not (has_converged := system.residual_norm() <= tolerance):
                    break
                is_sound &= _is_sound(system, weak)
                forces += [weak.force()] if isinstance(weak, Crack) else []
            reason = "" if TAO in solver else reason_name(opened.snes)
            findings = (np.nan, *diagnosed(opened.snes)) if DIAGNOSE in solver else ()
        if has_converged and forces:
            expected = self._reference_forces()
            is_sound &= bool(np.abs(forces - expected).max() <= _SAME_FORCES * expected.max())
        totals = map(sum, zip(*costs, strict=True))
        verdicts = has_converged and is_sound, has_converged and not is_sound
        return Result(*verdicts, reason, *totals, *findings)

    def _load_steps(self, system: System) -> Iterator[System]:
        model, weak, count = self.loading.model, self.loading.model.weak_form, self.loading.steps
        weak.load(1 / count)
        size = system.residual_norm()
        # A stiff penalty would make that size too large, and the rounding of the residual too.
        stiffness = model.parameters.get("penalty", 0)
        system.snes.setTolerances(atol=max(_RTOL * min(size, 1), 1e-16 * stiffness))
        for step in range(1, count + 1):
            weak.load(step / count)
            weak.u.x.array[:] = system.x.getArray(readonly=True)
            if (bound := weak.lower_bound(model.parameters)) is not None:
                system = replace(system, lower_bound=bound)
                _set_bounds(system.snes, system.x, bound, np.inf)
            yield system
            weak.advance()

    def _reference_forces(self) -> Array:
        path = cache.entry(_SOURCES, self.name, self.parameters)
        if not path.exists():
            np.save(content := io.BytesIO(), self._alternate_minimisation())
            cache.store(path, content.getvalue())
        return np.load(path)

    def _alternate_minimisation(self) -> list[float]:
        """Each field is frozen in turn, by bounds that meet."""
        weak, forces = self.loading.model.weak_form, []
        options = (
            "-snes_type vinewtonrsls -snes_linesearch_type basic -snes_rtol 0 -snes_max_it 20 "
            "-ksp_type preonly -pc_type lu -pc_factor_mat_solver_type petsc"
        )
        with options_set(options), self.loading.model.open() as opened:
            opened.snes.setFromOptions()
            for system in self._load_steps(opened):
                x, change = system.x.getArray(), 1.0
                floor = -np.inf if system.lower_bound is None else system.lower_bound
                for condition in weak.bcs:
                    condition.set(x)
                while change > 1e-5:
                    before = x.copy()
                    for frozen in (weak.is_damage, ~weak.is_damage):
                        bounds = np.where(frozen, x, floor), np.where(frozen, x, np.inf)
                        _set_bounds(system.snes, system.x, *bounds)
                        system.snes.solve(None, system.x)
                    change = np.abs(x - before)[weak.is_damage].max()
                forces.append(weak.force())
        return forces


def _vector(template: PETSc.Vec, values: Array | float) -> PETSc.Vec:
    vector = template.duplicate()
    vector.setArray(np.clip(values, PETSc.NINFINITY, PETSc.INFINITY))
    return vector


def _set_bounds(owner: PETSc.SNES, x: PETSc.Vec, lower: Array, upper: Array | float) -> None:
    owner.setVariableBounds(_vector(x, lower), _vector(x, upper))


def _give_rigid_motions(system: System, space: fem.FunctionSpace) -> None:
    if space.dofmap.bs == 2:
        points = space.tabulate_dof_coordinates()[:, :2].ravel()
        coordinates = PETSc.Vec().createWithArray(points, bsize=2, comm=PETSc.COMM_SELF)
        matrix = system.snes.getJacobian()[0]
        matrix.setNearNullSpace(PETSc.NullSpace().createRigidBody(coordinates))


def _is_sound(system: System, weak: Structure) -> bool:
    """The residual has just been evaluated at the solution."""
    if weak.volume_ratio is not None:
        cells = np.arange(weak.domain.topology.index_map(2).size_local, dtype=np.int32)
        if fem.Expression(weak.volume_ratio, CENTRE).eval(weak.domain, cells).min() <= 0:
            return False
    if weak.energy is None or isinstance(weak, Crack):
        return True
    matrix = system.snes.getJacobian()[0]
    system.snes.computeJacobian(system.x, matrix, matrix)
    dense = matrix.convert("dense", PETSc.Mat()).getDenseArray()
    try:
        np.linalg.cholesky(dense + 1e-13 * np.diag(np.abs(dense.diagonal())))
    except np.linalg.LinAlgError:
        return False
    return True


def _minimise(system: System, weak: Structure, max_steps: int) -> tuple:
    """By TAO, from a start that has the Dirichlet data, with the linear solver of the others."""
    snes, x, energy = system.snes, system.x, fem.form(weak.energy)
    for condition in weak.bcs:
        condition.set(x.getArray())

    def objective_and_gradient(tao: PETSc.TAO, point: PETSc.Vec, gradient: PETSc.Vec) -> float:
        snes.computeFunction(point, gradient)
        value = fem.assemble_scalar(energy)
        return value if np.isfinite(value) else np.inf

    tao, matrix = PETSc.TAO().create(x.comm), snes.getJacobian()[0]
    tao.setType("ntr" if system.lower_bound is None else "bntr")
    tao.setObjectiveGradient(objective_and_gradient, x.duplicate())
    tao.setHessian(lambda tao, point, *pair: snes.computeJacobian(point, *pair), matrix)
    if system.lower_bound is not None:
        tao.setVariableBounds(_vector(x, system.lower_bound), _vector(x, np.inf))
    tao.setTolerances(gatol=snes.atol, grtol=0, gttol=0)
    tao.setMaximumIterations(max_steps)
    # A trust region needs its own Krylov method, and a preconditioner that is definite.
    tao.getKSP().getPC().setType("icc" if snes.getKSP().getType() == "preonly" else "gamg")

    krylov_steps = []
    tao.getKSP().setMonitor(lambda ksp, number, norm: krylov_steps.append(number > 0))

    def solve() -> tuple[int, int]:
        with suppress(PETSc.Error):  # its answer to a start whose energy is not finite
            tao.solve(x)
        return tao.getIterationNumber(), sum(krylov_steps)

    return measured(solve)
