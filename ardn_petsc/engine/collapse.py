"""Doubt a root at which a field lies on its limit everywhere, as k = 0 does in a laminar flow."""

from __future__ import annotations

from ..reductions import local_values
from .side_effects import notify
from .solve import Solve


def collapsed_fields(solve: Solve) -> list[str]:
    """Name the fields that have gone from their start to one of their limits. Collective."""
    if solve.limits is None:
        return []
    start, x = local_values(solve.work.start), local_values(solve.x)
    return solve.limits.collapsed(start, x, solve.snes.comm)


def tell_of_collapse(solve: Solve, has_tried: bool = False) -> None:
    """Name them to the user, once. `has_tried` tells that the stage `limited` found no other."""
    if fields := collapsed_fields(solve):
        outlook = "found no other root" if has_tried else "of RobustNewton may find another root"
        notify(
            solve,
            f"{', '.join(fields)} has collapsed onto its limit everywhere, so check that this is "
            f"the state you want; the stage limited {outlook}",
        )
