"""The settings of the user's solver that the search changes from one step to the next."""

from __future__ import annotations

from petsc4py import PETSc

from .._capi import ksp as c_ksp
from .._capi import pc as c_pc
from .._capi.snes_fields import snes_fields
from .line import Line

_LOOSE_RTOL = 1e-2


class Overrides:
    """Each holds for the next Newton equation only. `lift` puts back what the user had."""

    def __init__(self) -> None:
        self.has_own_rtol = False  # whether the options gave the KSP a tolerance
        self._failure_settings: tuple[int, int, list[PETSc.KSP]] | None = None
        self._is_loose = False

    def tolerate_failure(self, line: Line) -> None:
        """A singular Jacobian at a provisional point must lead back, and not end the solve."""
        snes, ksp = line.snes, line.ksp
        if line.type == "newtonls":
            failures = snes.getKSPFailures()
            self._failure_settings = (failures, snes.getMaxKSPFailures(), c_ksp.silence(ksp))
            snes.setMaxKSPFailures(failures + 2)

    def loosen(self, line: Line) -> None:
        """Multigrid need not solve finely for a step that will be cut."""
        is_free = not (self.has_own_rtol or line.snes.getUseEW() or line.has_bounds)
        if (
            is_free
            and line.ksp.rtol == c_ksp.DEFAULT_RTOL
            and line.ksp.pc.getType() in c_pc.MULTIGRID
        ):
            line.ksp.setTolerances(rtol=_LOOSE_RTOL)
            self._is_loose = True

    def lift(self, snes: PETSc.SNES) -> None:
        if self._failure_settings is not None:
            failures, most, silenced = self._failure_settings
            snes_fields().linear_failures.set(snes, min(failures, snes.getKSPFailures()))
            snes.setMaxKSPFailures(most)
            for ksp in silenced:
                ksp.setErrorIfNotConverged(True)
            self._failure_settings = None
        if self._is_loose:
            snes.getKSP().setTolerances(rtol=c_ksp.DEFAULT_RTOL)
            self._is_loose = False
