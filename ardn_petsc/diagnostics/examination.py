"""Diagnose a SNES where it stands."""

from __future__ import annotations

from contextlib import ExitStack

from petsc4py import PETSc

from .._capi import snes as c_snes
from .._capi.objects import vector_like
from . import equations, places_firedrake
from .causes import Cause, Course, Reason
from .gazetteer import places_of
from .point import Point
from .probe import Probe
from .report import Diagnosis
from .spread import read, write
from .verdict import causes_at

_WORST = 5  # how many equations a diagnosis names
_HARMLESS = ("rounding", "budget", "nonlinearity")


def examine(
    snes: PETSc.SNES,
    event: str,
    course: Course,
    weights: PETSc.Vec | None,
    obstacles: equations.Ranking,
) -> Diagnosis:
    """Collective. `event` opens the headline."""
    template = c_snes.residual_vector(snes)
    with ExitStack() as stack:
        stack.enter_context(places_firedrake.callbacks_ready(snes))
        places = places_of(snes, template)
        probe = stack.enter_context(Probe(snes))
        causes: list[Cause] = []
        if _is_worth_checking(snes, course):
            point = Point(probe, places, probe.start)
            causes, f = causes_at(point, course), point.free_residual
        else:
            f = probe.free(probe.start, read(template))
    if course.reason > 0:
        causes = [cause for cause in causes if cause.name not in _HARMLESS]
    spread, values = probe.spread, None if weights is None else read(weights)
    shares, prefix = equations.squares(spread, f, values), snes.getOptionsPrefix()
    return Diagnosis(
        f"ARDN diagnosis{f' ({prefix})' if prefix else ''}: {event}, ||F|| = {spread.norm(f):.3e}",
        tuple(causes),
        equations.named(spread, places, equations.rank(spread, f, shares, _WORST)),
        equations.by_field(spread, places, shares),
        equations.named(spread, places, obstacles),
        write(vector_like(template), f),
        None if values is None else write(vector_like(template), values),
        places,
    )


def _is_worth_checking(snes: PETSc.SNES, course: Course) -> bool:
    if course.reason == Reason.CONVERGED_SNORM_RELATIVE:
        # PETSc calls a step that is too short to count convergence, wherever it leaves F.
        return bool(snes.getFunctionNorm() > 1e-3 * course.first_norm)
    # While vinewtonssls runs, the SNES's function is not the one that J belongs to.
    is_disguised = snes.getType() == "vinewtonssls" and course.reason == Reason.ITERATING
    return course.reason <= 0 and not is_disguised
