"""Diagnose a SNES where it stands."""

from __future__ import annotations

from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc

from .._capi import bounds as c_bounds
from .._capi import snes as c_snes
from .._capi.objects import vector_like
from ..engine.solve import MOST_STEPS
from ..fields import from_firedrake as places_firedrake
from ..fields.lookup import places_of
from ..launcher.command import command, parse_options
from ..limits.guess import is_inner
from ..reductions import local_values
from ..spread import write
from . import equations
from .causes import Cause, Course, Reason
from .checks.callbacks import changed_since, lost_iterate
from .point import Point
from .probe import Probe
from .report import Diagnosis
from .verdict import causes_at, doubts_at

_WORST = 5  # how many equations a diagnosis names


def examine(
    snes: PETSc.SNES,
    event: str,
    course: Course,
    weights: PETSc.Vec | None,
    obstacles: equations.Ranking,
    is_later: bool = False,
) -> Diagnosis:
    """Run the checks and make the report, whose headline `event` opens. Collective.

    `is_later` tells that the program has had control since the solve.
    """
    template = c_snes.residual_vector(snes)
    with ExitStack() as stack:
        stack.enter_context(places_firedrake.callbacks_ready(snes))
        places = places_of(snes, template)
        probe = stack.enter_context(Probe(snes))
        causes: list[Cause] = []
        if is_lost := c_bounds.has_lost_iterate(snes) and probe.first is None:
            causes, f = [lost_iterate(course)], np.zeros_like(probe.start)
        elif _is_worth_checking(snes, course):
            point = Point(probe, places, probe.start)
            check = doubts_at if course.reason > 0 else causes_at
            changed = changed_since(point, course) if is_later else None
            causes, f = [changed] if changed else check(point, course), point.free_residual
        else:
            f = probe.free(probe.start, local_values(template))
    spread, values = probe.spread, None if weights is None else local_values(weights)
    shares, prefix = equations.squares(spread, f, values), snes.getOptionsPrefix()
    norm = snes.getFunctionNorm() if is_lost else spread.norm(f)
    return Diagnosis(
        f"ARDN diagnosis{f' ({prefix})' if prefix else ''}: {event}, ||F|| = {norm:.3e}",
        tuple(causes),
        equations.named(spread, places, equations.rank(spread, f, shares, _WORST)),
        equations.by_field(spread, places, shares),
        equations.named(spread, places, obstacles),
        write(vector_like(template), f),
        None if values is None else write(vector_like(template), values),
        places,
        _command(snes, causes[0], course) if causes else "",
    )


def _command(snes: PETSc.SNES, cause: Cause, course: Course) -> str:
    """Return the command that follows the advice, if that is a set of options that we can force."""
    options = parse_options(cause.options)
    if not options or is_inner(snes):
        return ""
    if course.robust_newton in cause.options and snes.max_it < MOST_STEPS:
        options[f"{course.dash[1:]}snes_max_it"] = str(MOST_STEPS)  # the program's own would hold
    return command(options, PETSc.COMM_WORLD.size)


def _is_worth_checking(snes: PETSc.SNES, course: Course) -> bool:
    # While vinewtonssls runs, the SNES's function is not the one that J belongs to.
    is_disguised = snes.getType() == "vinewtonssls" and course.reason == Reason.ITERATING
    return course.reason != Reason.CONVERGED_ITS and not is_disguised
