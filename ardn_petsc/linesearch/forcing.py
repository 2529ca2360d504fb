"""The forcing term (2.5): how accurately each Newton equation is solved."""

from __future__ import annotations

from petsc4py import PETSc

from .._capi import snes as c_snes
from .._capi.objects import note_on, set_note
from ..errors import OptionError
from .settings import SearchSettings

_KEY = "ardn_petsc.forcing"


class ForcingTerm:
    """The KSP's relative tolerance for the step to come, which a monitor of the SNES sets."""

    def __init__(self) -> None:
        self._settings = SearchSettings()
        self._previous_norm = 0.0

    def configure(self, snes: PETSc.SNES, settings: SearchSettings) -> None:
        """Adopt the settings, and take charge of the tolerance if they ask for that."""
        self._settings = settings
        if not settings.forcing:
            return
        if snes.getUseEW():
            prefix = snes.getOptionsPrefix() or ""
            raise OptionError(
                f"-{prefix}{settings.stem}forcing and -{prefix}snes_ksp_ew both set the "
                "tolerance of the KSP; choose one"
            )
        set_note(snes, _KEY, self)
        c_snes.call_as_monitor(snes, _monitor)
        c_snes.call_after_solves(snes, _after_solve)
        # Condition (2.4) is on the true linear residual, not on the preconditioned one.
        ksp = snes.getKSP()
        database = PETSc.Options(ksp.getOptionsPrefix())
        if not (database.hasName("ksp_norm_type") or database.hasName("ksp_pc_side")):
            ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)

    def note_step(self, snes: PETSc.SNES, norm: float) -> None:
        """Note the norm before a step, and set the monitor again if a failure has cancelled it."""
        self._previous_norm = norm
        c_snes.call_as_monitor(snes, _monitor)  # from 3.24.1, under -snes_error_if_not_converged

    def set_tolerance(self, snes: PETSc.SNES, is_first: bool) -> None:
        """Set the tolerance of the next linear solve."""
        settings, ksp, norm = self._settings, snes.getKSP(), snes.getFunctionNorm()
        if not settings.forcing:
            return
        eta = settings.eta0
        if not is_first and norm < settings.beta and self._previous_norm > 0:
            eta = min(abs(norm - ksp.getResidualNorm()) / self._previous_norm, settings.eta_max)
        ksp.setTolerances(rtol=eta)
        self._previous_norm = norm


def _before_step(snes: PETSc.SNES) -> None:
    if (term := note_on(snes, _KEY)) is not None:
        term.set_tolerance(snes, is_first=snes.getIterationNumber() == 0)


def _before_next_solve(snes: PETSc.SNES) -> None:
    if (term := note_on(snes, _KEY)) is not None:
        term.set_tolerance(snes, is_first=True)


_monitor = c_snes.snes_callback(_before_step)
_after_solve = c_snes.ending_callback(_before_next_solve)
