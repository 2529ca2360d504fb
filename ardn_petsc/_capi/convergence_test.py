"""Put a Python function before the SNES's convergence test, for the length of a solve."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

from petsc4py import PETSc

from .snes import DIVERGED_NOT_FINITE
from .snes_fields import snes_fields

_PYTHON_TEST = "__converged__"  # where petsc4py keeps a test, with its arguments
# From the step's number, the norm of F and the own test's reason to the reason, or None to leave.
Review = Callable[[int, float, int], int | None]


class ReviewedTest:
    """A context in which `review` has the last word on each verdict of the SNES's own test.

    SNESSetConvergenceTest would destroy the own test's context, so we exchange the pointer alone.
    """

    def __init__(self, snes: PETSc.SNES, review: Review) -> None:
        self._review, self._snes = review, snes
        self._own = snes_fields().convergence_test.get(snes), snes.getAttr(_PYTHON_TEST)

    def __enter__(self) -> None:
        self._install(_petsc4pys_caller(), (self._test, (), {}))

    def __exit__(self, *_: object) -> None:
        # A monitor may have set another test meanwhile, and so destroyed the own test's context.
        test = self._snes.getAttr(_PYTHON_TEST)
        is_ours = snes_fields().convergence_test.get(self._snes) == _petsc4pys_caller()
        if is_ours and test and test[0] == self._test:
            self._install(*self._own)

    def _install(self, address: int | None, python_test: object) -> None:
        snes_fields().convergence_test.set(self._snes, address)
        self._snes.setAttr(_PYTHON_TEST, python_test)

    def _test(self, snes: PETSc.SNES, step: int, norms: tuple[float, float, float]) -> int:
        if math.isnan(sum(norms)):  # petsc4py would refuse it
            return DIVERGED_NOT_FINITE
        self.__exit__()
        own = snes.callConvergenceTest(step, *norms)
        if (reason := self._review(step, norms[2], own)) is None:
            return own
        self.__enter__()
        return reason


@cache
def _petsc4pys_caller() -> int | None:
    scratch = PETSc.SNES().create(PETSc.COMM_SELF)
    try:
        scratch.setConvergenceTest(lambda *_: 0)
        return snes_fields().convergence_test.get(scratch)
    finally:
        scratch.destroy()
