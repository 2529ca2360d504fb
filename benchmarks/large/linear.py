"""The iterative solvers of the large cases: their options, and what a user must give in code."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from ..families.grids import GridModel
from ..families.roots import Model

_KRYLOV = "-ksp_type fgmres -ksp_gmres_restart 100 -ksp_max_it 200 -ksp_rtol 1e-5"
_MULTIGRID = "-pc_type mg -pc_mg_galerkin -mg_levels_ksp_type richardson -mg_levels_pc_type ilu"
_COARSEST = 12  # cells along a side
_OPTIONS = {
    "multigrid": _MULTIGRID,
    # A coarser grid than that would not resolve the flow.
    "multigrid, three levels": "-pc_type mg -pc_mg_levels 3 -mg_levels_ksp_type gmres "
    "-mg_levels_pc_type bjacobi",
    "GAMG": "-pc_type gamg",
    "ASM": "-pc_type asm -pc_asm_overlap 4 -sub_pc_type lu -sub_pc_factor_mat_solver_type mumps",
    "field split": "-pc_type fieldsplit -pc_fieldsplit_type multiplicative",
}


def options(preconditioner: str, model: Model) -> str:
    text = f"{_KRYLOV} {_OPTIONS[preconditioner]}"
    if preconditioner == "multigrid":
        cells, levels = model.points - 1, 1
        while cells % 2 == 0 and cells >= 2 * _COARSEST:
            cells, levels = cells // 2, levels + 1
        text += f" -pc_mg_levels {levels} -mg_levels_pc_type bjacobi"
    if preconditioner == "field split":
        for part in range(model.weak_form.space.num_sub_spaces):
            text += f" -fieldsplit_{part}_pc_type lu"
    return text


def equip(snes: PETSc.SNES, model: Model) -> None:
    """Give GAMG the rigid motions of a solid, and a field split its fields."""
    if isinstance(model, GridModel):
        return
    space, x, pc = model.weak_form.space, snes.getFunction()[0], snes.getKSP().getPC()
    if pc.getType() == "gamg" and (size := space.dofmap.bs) > 1:
        points = space.tabulate_dof_coordinates()[:, :size].ravel()[: x.getLocalSize()]
        coordinates = PETSc.Vec().createWithArray(points, bsize=size, comm=x.comm)
        snes.getJacobian()[0].setNearNullSpace(PETSc.NullSpace().createRigidBody(coordinates))
    if pc.getType() == "fieldsplit":
        first, end = x.getOwnershipRange()
        for part in range(space.num_sub_spaces):
            rows = first + np.unique(space.sub(part).dofmap.list).astype(PETSc.IntType)
            pc.setFieldSplitIS((str(part), PETSc.IS().createGeneral(rows[rows < end], x.comm)))
