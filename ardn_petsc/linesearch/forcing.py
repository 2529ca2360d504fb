"""The forcing term (2.5): how accurately each Newton equation is solved."""

from __future__ import annotations

from petsc4py import PETSc

from ..errors import OptionError
from .settings import SearchSettings


class ForcingTerm:
    """A SNES monitor that sets the KSP's relative tolerance for the step to come."""

    def __init__(self) -> None:
        self._settings = SearchSettings()
        self._previous_norm = 0.0

    def configure(self, snes: PETSc.SNES, settings: SearchSettings) -> None:
        self._settings = settings
        if not settings.forcing:
            return
        if snes.getUseEW():
            prefix = snes.getOptionsPrefix() or ""
            raise OptionError(
                f"-{prefix}{settings.stem}forcing and -{prefix}snes_ksp_ew both set the "
                "tolerance of the KSP; choose one"
            )
        if not any(monitor is self for monitor, *_ in snes.getMonitor() or ()):
            snes.setMonitor(self)
        # Condition (2.4) is on the true linear residual, not on the preconditioned one.
        ksp = snes.getKSP()
        database = PETSc.Options(ksp.getOptionsPrefix())
        if not (database.hasName("ksp_norm_type") or database.hasName("ksp_pc_side")):
            ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)

    def __call__(self, snes: PETSc.SNES, iteration: int, norm: float) -> None:
        settings, ksp = self._settings, snes.getKSP()
        if not settings.forcing:
            return
        eta = settings.eta0
        if iteration > 0 and norm < settings.beta and self._previous_norm > 0:
            eta = min(abs(norm - ksp.getResidualNorm()) / self._previous_norm, settings.eta_max)
        ksp.setTolerances(rtol=eta)
        self._previous_norm = norm
