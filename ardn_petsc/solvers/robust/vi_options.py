"""The options of vinewtonrsls, whose place RobustNewton takes on a SNES with bounds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ..._capi import bounds as c_bounds
from ..._capi import snes as c_snes
from ..._capi.objects import over_ranks
from ..._capi.printing import say
from ..._capi.snes_fields import snes_fields
from ...options import Flag, Number, Table, option
from ...reductions import local_values

_VIEWS = ("snes_vi_monitor_residual", "snes_vi_monitor_active")


@dataclass(frozen=True)
class VISettings(Table):
    """The options ``-snes_vi_*``. PETSc reads them only for its own solvers."""

    title = "SNES RobustNewton with bounds"
    stem = ""

    zero_tolerance: float = option(
        1e-8,
        Number("[0, inf)"),
        "Distance within which an unknown is on its bound",
        "snes_vi_zero_tolerance",
    )
    monitor: bool = option(
        False, Flag(), "Print how many bounds are active at each step", "snes_vi_monitor"
    )


def heed_vi_options(snes: PETSc.SNES) -> None:
    """Do as the options database asks, or say that we cannot."""
    prefix = snes.getOptionsPrefix() or ""
    values = VISettings.in_database(prefix)
    VISettings(**values).print_help(prefix, snes.comm)
    if "zero_tolerance" in values:
        snes_fields().zero_tolerance.set(snes, values["zero_tolerance"])
    if values.get("monitor"):
        c_snes.call_as_monitor(snes, _monitor)
    for name in filter(PETSc.Options(prefix).hasName, _VIEWS):
        say(snes, f"RobustNewton: Ignoring -{prefix}{name}, which needs vinewtonrsls")


@c_snes.snes_callback
def _monitor(snes: PETSc.SNES) -> None:
    """Print the line of ``-snes_vi_monitor``, as scripts that read it expect it."""
    if not c_bounds.are_ready(snes):
        return
    vectors = snes.getSolution(), c_snes.residual_vector(snes), *c_bounds.vectors(snes)
    x, f, lower, upper = (local_values(vector).real for vector in vectors)
    tolerance, bounded = snes_fields().zero_tolerance.get(snes), snes_fields().bounded.get(snes)
    is_low, is_high = x <= lower + tolerance, x >= upper - tolerance
    masks = is_low & (f > 0), is_low, is_high & (f < 0), is_high & ~is_low
    counts = over_ranks(snes.comm, np.count_nonzero(masks, axis=1))
    active = counts[0] + counts[2]
    line = (
        f"{snes.getIterationNumber():3d} SNES VI Function norm {_real(snes.getFunctionNorm())} "
        f"Active lower constraints {counts[0]}/{counts[1]} "
        f"upper constraints {counts[2]}/{counts[3]} "
        f"Percent of total {_real(active / vectors[0].getSize())} "
        f"Percent of bounded {_real(active / bounded if bounded else 0)}"
    )
    say(snes, line, indent=0)


def _real(number: float) -> str:
    """Format as PETSc does, which gives a whole number a point."""
    return f"{text}." if (text := f"{number:g}").isdigit() else text
