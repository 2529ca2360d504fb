"""Check whether J is singular, and whether it is so at a point close by too."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ..._capi import inspection
from ..._capi.ksp import PC_FAILED
from ..._capi.pc import DIRECT
from ...spread import Array, write
from ..causes import Cause, Course, foremost, listed, located, rows_text
from ..point import Point
from .progress import dead_end, runaway, stronger_method

_CANCELLED = 1e-13  # of the size of the terms
_PASSES = 3
_MOST_CONSTANTS = 8
_KRYLOV_STEPS = 200
_PUSHING, _DISTANCES = 1e-6, (1e-2, 1.0, 1e2, 1e4)


class Defect(NamedTuple):
    """A sign that J is singular. `test` looks for the same kind of sign at another point."""

    evidence: str
    rows: Array
    advice: str
    test: Callable[[Point], Defect | None]
    lead: str = ""
    is_everywhere: bool = False  # within its fields
    mode: Array | None = None  # the null vector


def singular(point: Point, course: Course, is_suspect: bool) -> Cause | None:
    """Report a singular J: zero rows or columns, a constant null vector, or another null vector.

    `is_suspect` says that the linear solve went badly, which warrants more linear solves.
    """
    if not point.has_jacobian:
        return None
    defect = _zero_lines(point)
    if defect is None and is_suspect:
        defect = _constant(point)
        if defect is not None and _is_harmless(point, defect):
            return None
        if defect is None and not inspection.has_null_space(point.probe.jacobian):
            defect = _null_vector(point)
    if defect is None:
        return None
    evidence, advice = defect.evidence, defect.advice
    if (nearby := point.nearby) is None or not nearby.has_jacobian:
        evidence += f" {course.here}"
    elif not defect.test(nearby):
        if course.steps and not math.isclose(point.norm, course.first_norm):
            evidence += "; at a point close by that is not so"
            return dead_end(point, course, evidence, defect.rows) if is_suspect else None
        evidence += ". Only the start is at fault: at a point close by that is not so"
        advice = "a start that is not so special, such as one with small random values added"
    elif distance := _distance_to_contact(point, defect):
        evidence += (
            f" {course.here}, as for a body out of contact: F pushes that way, and meets "
            f"resistance within a distance of {distance:.0e}"
        )
        advice = f"{stronger_method(point, course)}; or a start that is in contact"
    elif course.steps and _is_saturated(point, defect):
        return runaway(point, course)
    else:
        evidence += f" {course.here}, and at a point close by too"
    return _located(point, "jacobian-singular", evidence, advice, defect)


def not_isolated(point: Point, course: Course) -> Cause | None:
    """Report a root at which J is singular, unless a null space or a mass has chosen it."""
    probe = point.probe
    if not (point.is_finite and probe.can_solve and point.has_jacobian) or probe.has_mass:
        return None
    if any(map(inspection.has_null_space, (probe.jacobian, probe.preconditioning))):
        return None
    if point.spread.any(point.broken_rows):
        return None
    if (defect := _zero_lines(point) or _constant(point) or _null_vector(point)) is None:
        return None
    evidence = (
        f"at this root {defect.evidence}, so there may be other roots beside it, and the way "
        "decides which is reached"
    )
    dash = course.dash
    advice = (
        f"{course.robust_newton} {dash}snes_robust_stages ptc {dash}snes_robust_mass identity, or "
        "your own mass, to end where dX/dt = -F does and keep what that conserves; or "
        "MatSetNullSpace(), if any of these roots will do"
    )
    return _located(point, "not-isolated", evidence, advice, defect)


def _located(point: Point, name: str, evidence: str, advice: str, defect: Defect) -> Cause:
    cause = located(point, name, evidence, advice, defect.rows, defect.lead)
    if defect.is_everywhere:
        return dataclasses.replace(cause, where=f"throughout {listed(cause.fields)}", places=())
    return cause


def _distance_to_contact(point: Point, defect: Defect) -> float:
    """How far X can go along the null vector, as F pushes it, until F pushes back; or 0."""
    if defect.mode is None or abs(point.spread.cosine(defect.mode, point.f)) < _PUSHING:
        return 0.0
    force, size = point.spread.dot(defect.mode, point.f), point.spread.max(defect.mode)
    for distance in _DISTANCES:
        moved = point.x - math.copysign(distance / size, force) * defect.mode
        if point.spread.dot(defect.mode, point.probe.residual(moved)) / force < 0:
            return distance
    return 0.0


def _is_harmless(point: Point, constant: Defect) -> bool:
    """Whether a Krylov method is in use and F has no part in the null space, so it can cope."""
    pc = point.probe.snes.getKSP().getPC()
    if pc.getType() in DIRECT or point.newton is None or point.newton.reason == PC_FAILED:
        return False
    return abs(point.spread.cosine(constant.rows, point.f)) < 1e-8


def _is_saturated(point: Point, defect: Defect) -> bool:
    """Whether the steps have only carried the unknowns so far out that F is flat."""
    if point.spread.max(point.x) < 10:
        return False
    x = np.where(point.held, point.x, point.x / np.maximum(np.abs(point.x), 1))
    tame = point.beside(x, np.ones(len(x)))
    return tame.is_finite and tame.has_jacobian and not defect.test(tame)


def _zero_lines(point: Point) -> Defect | None:
    if point.probe.is_differenced:  # where a change below rounding is a zero
        return None
    rows = point.terms(np.ones(len(point.x))) == 0
    product = point.times_transposed(point.probe.random())
    columns = np.zeros_like(rows) if product is None else product == 0
    kinds = (rows, "rows"), (columns, "columns")
    found = [rows_text(point, mask, noun) for mask, noun in kinds if point.spread.any(mask)]
    if not found:
        return None
    advice = "giving each of those unknowns an equation, or fixing its value"
    return Defect(f"J is zero in {' and '.join(found)}", 1.0 * rows + columns, advice, _zero_lines)


def _constant(point: Point) -> Defect | None:
    """Find a constant null vector of J or of its transpose.

    It comes of pure Neumann conditions, a pressure without a level, or a body that is not held.
    """
    fields, labels = point.places.fields, point.places.labels
    tolerance = 1e-6 if point.probe.is_differenced else _CANCELLED
    groups = [[number] for number in range(len(fields))][:_MOST_CONSTANTS]
    found: list[Defect] = []
    for group in groups + [list(range(len(fields)))] * (len(fields) > 1):
        if found and len(group) > 1:
            break
        ones = 1.0 * (np.isin(labels, group) & (point.diagonal == 0))
        if not point.spread.any(ones):
            continue
        names = listed([fields[number] for number in group])
        size = _relative(point, point.scaled(point.times(ones)), point.scaled(point.terms(ones)))
        evidence = f"adding a constant to {names} is a null vector of J"
        if size > tolerance and (product := point.times_transposed(ones)) is not None:
            terms = [point.times_transposed(ones * point.probe.random()) for _ in range(4)]
            size = _relative(point, product, np.max(np.abs(np.array(terms)), axis=0))
            evidence = f"the rows of {names} sum to zero, so a constant is a null vector of J^T"
        if size <= tolerance:
            advice = "a Dirichlet condition on that field, or MatSetNullSpace() with data that fit"
            if inspection.has_null_space(point.probe.jacobian):
                advice = "making the data compatible: F must have no part along the null space"
            evidence += f" (to {size:.0e} of its terms)"
            found.append(Defect(evidence, ones, advice, _constant, is_everywhere=True, mode=ones))
    return max(found, key=lambda each: abs(point.spread.cosine(each.rows, point.f)), default=None)


def _relative(point: Point, product: Array, terms: Array) -> float:
    size = point.spread.norm(terms)
    return point.spread.norm(product) / size if size else math.inf


def _null_vector(point: Point) -> Defect | None:
    """Find a null vector, as the part of a random w that a solver cannot recover from J w."""
    probe, spread = point.probe, point.spread
    if probe.is_differenced or not probe.can_solve or not point.has_jacobian:
        return None
    w: Array = point.sizes * probe.random()
    with ExitStack() as stack:
        size, ksp = math.inf, None
        for _ in range(_PASSES):
            solve = probe.solve(point.times(w), ksp)
            if ksp is None and (solve.reason < 0 or not math.isfinite(spread.max(solve.solution))):
                solve = probe.solve(point.times(w), ksp := _tolerant_solver(point, stack))
            w = w - solve.solution
            if not 1e-6 < (length := spread.max(w / point.sizes)) < math.inf:
                return None
            w, before = w / length, size
            left, terms = (spread.norm(point.scaled(v)) for v in (point.times(w), point.terms(w)))
            if (size := left / terms if terms else 0.0) <= _CANCELLED:
                return _describe(point, w, size)
            if not size < 1e-2 * before:
                break
    return None


def _describe(point: Point, w: Array, size: float) -> Defect:
    shares = point.by_field(w / point.sizes) ** 2
    names = [point.places.fields[n] for n in np.argsort(-shares) if shares[n] > 0.01 * shares.max()]
    return Defect(
        f"J has a near-null vector in {listed(names)} (J w is {size:.0e} of its terms)",
        foremost(point, w / point.sizes),
        "a condition that fixes that mode, or removing an equation that repeats others",
        _null_vector,
        "largest in",
        mode=w,
    )


def _tolerant_solver(point: Point, stack: ExitStack) -> PETSc.KSP:
    """Make a solver for when the user's fails: its factorisation of a shifted copy, or GMRES."""
    probe = point.probe
    theirs, ksp = probe.snes.getKSP().getPC(), PETSc.KSP().create(probe.snes.comm)
    stack.callback(ksp.destroy)
    ksp.setType("gmres")
    ksp.setGMRESRestart(_KRYLOV_STEPS // 2)
    ksp.setTolerances(rtol=1e-10, max_it=_KRYLOV_STEPS)
    ksp.getPC().setType("none")
    ksp.setOperators(probe.jacobian)
    is_small = probe.jacobian.getSize()[0] <= _KRYLOV_STEPS // 2
    is_direct = theirs.getType() in ("lu", "cholesky", "redundant")
    if is_direct and not is_small and probe.jacobian.getType().endswith("aij"):
        shifted = probe.jacobian.copy()
        stack.callback(shifted.destroy)
        shift = write(shifted.createVecLeft(), 1e-10 * point.row_sizes / point.sizes)
        stack.callback(shift.destroy)
        shifted.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATIONS, True)
        shifted.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        shifted.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATION_ERR, False)
        shifted.setDiagonal(shift, PETSc.InsertMode.ADD_VALUES)
        ksp.setOperators(shifted)
        ksp.setType("preonly")
        ksp.getPC().setType(theirs.getType())
        if theirs.getType() != "redundant" and theirs.getFactorSolverType():
            ksp.getPC().setFactorSolverType(theirs.getFactorSolverType())
    return ksp
