"""Check that J is positive definite, if the linear solver needs that."""

from __future__ import annotations

import numpy as np

from ..._capi.ksp import INDEFINITE
from ...spread import Array
from ..causes import Cause, Course, foremost, located
from ..point import Point

_METHODS = ("cg", "pipecg", "groppcg", "fcg", "cholesky", "icc")
_SKEW = 1e-4  # of J, which may come from differences
_PRODUCTS = 300
_NEGATIVE = 1e-10  # of the diagonal: less is the rounding of a singular matrix


def indefinite(point: Point, course: Course) -> Cause | None:
    """Report a symmetric, indefinite J under a solver such as CG or Cholesky."""
    ksp = point.probe.snes.getKSP()
    methods = [name for name in (ksp.getType(), ksp.getPC().getType()) if name in _METHODS]
    if not methods or not point.has_jacobian or point.probe.has_bounds:
        return None
    sizes = np.where(point.diagonal == 0, point.terms(np.ones(len(point.x))), 0)
    if not point.spread.any(sizes):  # J is diagonal
        sizes = np.abs(point.diagonal)
    scales = np.where(sizes > 0, 1 / np.sqrt(sizes), 0)
    if not _is_symmetric(point, scales) or _has_constraints(point, sizes):
        return None
    if point.probe.is_differenced:  # products are dear, so the solver's word must do
        mode = point.f if course.linear_reason in INDEFINITE else None
    else:
        mode = _negative_mode(point, scales)
    if mode is None:
        return None
    evidence = (
        f"{methods[0]} needs a positive definite matrix, but J {course.here} is symmetric and "
        "indefinite: the state is unstable, as in buckling"
    )
    advice = f"{course.robust_newton} {course.dash}snes_robust_stages descent"
    return located(point, "indefinite", evidence, advice, foremost(point, mode), "most of all in")


def _is_symmetric(point: Point, scales: Array) -> bool:
    u, v = (scales * point.probe.random() for _ in range(2))
    of_u, of_v = point.times(u), point.times(v)
    skew = point.spread.dot(v, of_u) - point.spread.dot(u, of_v)
    return abs(skew) <= _SKEW * point.spread.norm(scales * of_u)


def _has_constraints(point: Point, sizes: Array) -> bool:
    """Whether J has a zero on the diagonal of a row that is not empty.

    Such a saddle point is indefinite by design, and has no minimum to go down to.
    """
    entries = point.probe.diagonal()
    return entries is not None and point.spread.any((entries == 0) & (sizes > 0))


def _negative_mode(point: Point, scales: Array) -> Array | None:
    """Find a direction of negative curvature by conjugate gradients, or return None."""
    dot = point.spread.dot
    residual = direction = (scales > 0) * point.probe.random()
    square = first = dot(residual, residual)
    for _ in range(_PRODUCTS):
        product = scales * point.times(scales * direction)
        curvature, least = dot(direction, product), _NEGATIVE * dot(direction, direction)
        if not curvature > least:
            return scales * direction if curvature < -least else None
        residual = residual - square / curvature * product
        square, before = dot(residual, residual), square
        if square < _NEGATIVE**2 * first:
            break
        direction = residual + square / before * direction
    return None
