"""Keep a cut step near Newton's path, going by two successive directions. It costs no solve.

Along the path dx/ds = -J^-1 F the residual keeps its shape. A step that cuts across a bend may
lower the norm all the same, and yet lead to where J is singular.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..reductions import dot
from .line import Line, Trial
from .merit import Merit

_DEEP_CUT = 0.3  # longer steps are left alone, unless the root is receding
_SHORTEST = 0.4  # share of the length that passed
_STEEP = 2.3  # a power of the length


def straight_length(line: Line) -> float:
    """The length at which the direction should have turned or grown by as much as itself.

    It is NaN unless the last step was cut. A direction that only shrinks is no danger.
    """
    past = line.past
    if not past.cut_length:
        return math.nan
    (overlap,) = line.work.consensus.reduce(dot(line.y, line.work.vector("direction")))
    cosine = min(overlap / line.ynorm / past.cut_ynorm, 1.0)
    growth = line.ynorm / past.cut_ynorm
    change = math.hypot(math.sqrt(2 - 2 * cosine), max(growth - 1 + past.cut_length, 0.0))
    return past.cut_length / max(growth, 1.0) / max(change, 1e-300)


def is_receding(line: Line) -> bool:
    """Whether Y has shrunk by less than half of the last cut step, or there has been none.

    So it is on the way to a singular Jacobian, as in a flow at a high Reynolds number.
    """
    past = line.past
    return not past.cut_length or line.ynorm > (1 - past.cut_length / 2) * past.cut_ynorm


def is_cut_by_curvature(merit: Merit, failed: Sequence[Trial]) -> bool:
    """Whether the norm grows as the square of the length. Under a steeper rise the path is slow."""
    full, shorter = failed[0], failed[min(1, len(failed) - 1)]
    return merit.of(full) <= merit.of(shorter) * (full.length / shorter.length) ** _STEEP < math.inf


def keep_to_path(line: Line, merit: Merit, cut: Trial) -> Trial:
    """Shorten a cut step that would reach beyond the straight part of the path."""
    length = max(_SHORTEST * cut.length, line.minlambda)
    if line.straight_length > length:
        length = line.straight_length
    is_safe = cut.length > _DEEP_CUT and not is_receding(line)
    if is_safe or length > 0.7 * cut.length or not line.can_try_another:
        return cut
    trial = line.try_length(length)
    return trial if merit.accepts(trial) else line.try_length(cut.length)
