"""What a move of the iterate must pass: the user's pre-check, post-check, bounds and limits.

The pre-check sees every direction before it is tried. The post-check sees each move once, as it is
made, so a program that adds up W - X always knows where the iterate is.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from petsc4py import PETSc

from .._capi.library import call
from .._capi.trap_switch import with_traps
from ..reductions import dot, local_values, norm, set_local_values
from ..spread import Spread
from . import bounds, linear
from .rounding import ROUNDING

if TYPE_CHECKING:
    from .solve import Solve


def confine(solve: Solve, point: PETSc.Vec, x: PETSc.Vec | None = None) -> str:
    """Bring `point` within the bounds, and within the limits for a step from `x` or the iterate.

    Return the fields in which a limit binds, if one does.
    """
    bounds.project(solve, point)
    if solve.projection:
        solve.consensus.together(call, solve.projection, solve.snes, point)
    if (limits := solve.limits) is None:
        return ""
    start, end = local_values(x or solve.x), local_values(point)
    move = end - start
    excess = limits.excess(start, move)
    is_bound = (excess > 1) | limits.is_outside(end)
    if solve.consensus.all_agree(not is_bound.any()):
        return ""
    binding = limits.names(excess > 1, point.comm)
    if linear.constrains_moves(solve):
        excess = np.maximum(excess, Spread(point.comm).max(excess[excess < np.inf]))
    end = np.where(excess > 1, start + move / excess, end)
    set_local_values(point, limits.clipped(end))
    return binding


def pre_check(solve: Solve, y: PETSc.Vec) -> None:
    """Run the pre-check on a direction, and hold back its exception until the next reduction."""
    solve.consensus.run(with_traps(solve.line_search.pre_check), solve.x, y)


def aim(solve: Solve, point: PETSc.Vec, y: PETSc.Vec) -> None:
    """Move `point` to where the pre-check lets a step go. `y` is overwritten.

    A check may lengthen a step, as PETSc's for Picard iteration does. Like any line search we may
    go only part of the way, so we stop where `point` is nearest.
    """
    if not solve.has_pre_check:
        return
    y.waxpy(-1.0, point, solve.x)
    asked, reduce = y.copy(solve.work.scratch), solve.consensus.reduce
    pre_check(solve, y)
    size, square, overlap = reduce(norm(asked), dot(y, y), dot(y, asked))
    if overlap < square:
        y.scale(max(overlap, 0.0) / square)
    asked.axpy(-1.0, y)
    if not reduce(norm(asked))[0] <= ROUNDING * size:  # or the point is kept to the last bit
        point.waxpy(-1.0, y, solve.x)


def post_check(solve: Solve, y: PETSc.Vec, point: PETSc.Vec, length: float) -> bool:
    """Announce the move to `point`, which is X - `length` y. Return whether it has changed."""
    solve.line_search.set_length(length)
    check = with_traps(solve.line_search.post_check)
    changed_y, changed_point = solve.consensus.together(check, solve.x, y, point)
    if changed_y and not changed_point:
        point.waxpy(-length, y, solve.x)
    if changed_y or changed_point:
        confine(solve, point)
    return changed_y or changed_point


def travel(solve: Solve, target: PETSc.Vec) -> None:
    """Move X to `target` without a step of the SNES. Evaluate there next.

    Checks that shorten a move get as many as the solve has had steps, to undo those.
    """
    x, has_checks = solve.x, solve.has_pre_check or solve.has_post_check
    if not (has_checks and math.isfinite(x.norm())):  # from there, no step leads back
        target.copy(x)
        return
    y, point = solve.work.probe, solve.work.product
    for _ in range(solve.snes.getIterationNumber() + 1):
        if x.equal(target):
            break
        aim(solve, target.copy(point), y)
        if solve.has_post_check:
            confine(solve, point)
            y.waxpy(-1.0, point, x)
            post_check(solve, y, point, 1.0)
        if x.equal(point):
            break
        point.copy(x)
