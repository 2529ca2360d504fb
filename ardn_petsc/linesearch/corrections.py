"""Further solves with one step's Jacobian, and the points that they lead to."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from .._capi import ksp as c_ksp
from .._capi import pc as c_pc
from .._capi.snes_fields import add, snes_fields
from ..reductions import inner
from .line import Line, Trial

_RIDGE = 1e-12
_EVENT = PETSc.Log.Event("ARDNCorrection")

Step = Sequence[complex]  # X minus a point, as a combination of Y and the defects


class Corrections:
    """On Newton's path the residual at length lambda is (1 - lambda) F.

    The *defect* of a point with residual G is J^-1 (G - (1 - lambda) F). Every point tried lies in
    the span of Y and the defects, so one vector for each solve holds the whole history.
    """

    def __init__(self, line: Line, trial: Trial, mixes_all: bool = True) -> None:
        """Under a steep rise, points at other lengths only mislead: turn `mixes_all` off."""
        self._line, self._mixes_all = line, mixes_all
        self._basis = [line.work.vector("direction")]
        self._gram: list[list[complex]] = [[line.ynorm * line.ynorm]]
        self._steps: list[Step] = [[0.0]]  # of X itself, and of each point measured
        self._lengths = [0.0]
        self.trial = trial  # the point evaluated last
        self.step: Step = [trial.length]

    @property
    def count(self) -> int:
        return len(self._basis) - 1

    @property
    def deviation(self) -> float:
        """The size of the latest defect, relative to the straight step."""
        return math.sqrt(abs(self._gram[-1][-1])) / (self._lengths[-1] * self._line.ynorm)

    def measure(self) -> bool:
        """Solve for the defect of the point evaluated last, if that can be done."""
        line, length = self._line, self.trial.length
        if not line.can_try_another:
            return False
        defect = line.work.vector(f"defect {self.count}")
        with _EVENT:
            line.work.scratch.waxpy(length - 1, line.f, line.residual)
            is_sound = self._solve(line.work.scratch, defect)
            line.extra_solves += 1
            column = line.work.consensus.reduce(*[inner(defect, v) for v in (*self._basis, defect)])
        if not (is_sound and 0 < abs(column[-1]) < 1e200):
            return False
        for row, product in zip(self._gram, column, strict=False):
            row.append(product)
        self._gram.append([product.conjugate() for product in column])
        self._basis.append(defect)
        self._steps.append(self.step)
        self._lengths.append(length)
        return True

    def mixed(self) -> Step:
        """Anderson's next point: it mixes the points so far so as to cancel their defects."""
        count, length = self.count, self._lengths[-1]
        near = [k for k in range(count) if self._mixes_all or self._lengths[k] == length]
        if not near:
            return [*self.step, *[0.0] * (count - len(self.step)), 1.0]
        if count == 1:  # the usual case, which is too small for NumPy to pay
            (yy, yg), (gy, gg) = self._gram
            size = length * length * yy - length * (yg + gy) + gg
            return [length, 1 - (gg - length * yg) / size if size else 1.0]
        defects = np.eye(count + 1, dtype=PETSc.ScalarType)
        defects[:, 0] = [length - each for each in self._lengths]
        differences = defects[near] - defects[-1]
        products = differences.conj() @ np.array(self._gram)
        normal = products @ differences.T
        normal += np.diag(_RIDGE * abs(normal.diagonal()) + 1e-300)
        shares = np.linalg.solve(normal, -products[:, -1])
        for defect, step in zip(defects, self._steps, strict=True):
            defect[: len(step)] += step
        return (defects[-1] + shares @ (defects[near] - defects[-1])).tolist()

    def along_parabola(self, length: float, from_first: bool = False) -> Step:
        """Where the path is at `length`, going by where it is at the latest length or the first."""
        if from_first or self.count == 1:
            known = self._lengths[1]
            step: Step = [known, 1.0]
        else:
            known, step = self._lengths[-1], self.mixed()
        bend = (length / known) ** 2
        return [length + bend * (step[0] - known), *[bend * share for share in step[1:]]]

    def distance(self, step: Step) -> float:
        """From the point evaluated last, relative to Y."""
        move = [a - b for a, b in zip(step, [*self.step, *[0.0] * len(step)], strict=False)]
        square = sum(
            a.conjugate() * product * b
            for a, row in zip(move, self._gram, strict=True)
            for b, product in zip(move, row, strict=True)
        )
        return math.sqrt(abs(square)) / self._line.ynorm

    def try_step(self, step: Step, length: float) -> Trial:
        """Y becomes the direction in which the point lies, so that checks and monitors see it."""
        line = self._line
        line.y.zeroEntries()
        line.y.maxpy([share / length for share in step], self._basis[: len(step)])
        line.run_pre_check()
        self.trial, self.step = line.try_length(length), step
        if line.is_monitored:
            line.say(f"Corrected step, gnorm {self.trial.fnorm:.12e} lambda={length:e}")
        return self.trial

    def settle_on(self, trial: Trial, step: Step) -> Trial:
        """Evaluating again, instead of keeping a copy, leaves the user's state at that point."""
        return trial if trial is self.trial else self.try_step(step, trial.length)

    def _solve(self, right_side: PETSc.Vec, solution: PETSc.Vec) -> bool:
        """With multigrid one cycle serves, since mixing does what a Krylov method would."""
        line = self._line
        if (pc := line.ksp.getPC()).getType() in c_pc.MULTIGRID:
            with line.work.consensus.deferring():
                pc.apply(right_side, solution)
            if null_space := pc.getOperators()[0].getNullSpace():
                null_space.remove(solution)
            return True
        with c_ksp.aside(line.snes) as ksp:
            reason = c_ksp.solve(ksp, right_side, solution)
            steps = ksp.getIterationNumber()
        line.krylov_steps += steps
        ksp.setIterationNumber(line.krylov_steps)
        add(snes_fields().linear_iterations, line.snes, steps)
        return reason > 0
