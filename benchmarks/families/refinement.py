"""The same problem on a finer or a coarser mesh."""

from __future__ import annotations

import dataclasses

from .grids import GridModel
from .roots import Model
from .transport import Electrolyte


def refined(model: Model, size: float) -> Model:
    """Return the model with about `size` times its unknowns."""
    if isinstance(model, GridModel):
        factor = size if isinstance(model.problem, Electrolyte) else size**0.5
        return dataclasses.replace(model, points=2 * round((model.points - 1) * factor / 2) + 1)
    factor = size ** (1 / model.kind.dimension)
    return dataclasses.replace(model, cells=round(model.cells * factor))
