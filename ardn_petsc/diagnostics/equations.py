"""Find the largest entries of a residual, and name the equations that they belong to."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from ..reductions import leaves


class Equation(NamedTuple):
    magnitude: float  # of the weighted residual; infinite for a NaN too
    residual: float
    name: str


class Shares(NamedTuple):
    """How a weighted residual's sum of squares divides up."""

    fields: dict[str, float]
    worst: list[tuple[Equation, float]]


class Layout:
    """Names equations by field and grid position on a DMDA; else by component and global index."""

    def __init__(self, snes: PETSc.SNES, template: PETSc.Vec) -> None:
        self._comm = template.comm.tompi4py()
        self._parts = [
            (leaf.getBlockSize(), leaf.getOwnershipRange()[0]) for leaf in leaves(template)
        ]
        dm = snes.getDM()
        self._da = dm if dm.getType() == PETSc.DM.Type.DA and len(self._parts) == 1 else None
        if self._da is not None:
            self._parts = [(dm.getDof(), 0)]

    def shares(self, residual: PETSc.Vec, weights: PETSc.Vec | None, count: int) -> Shares:
        """Collective. Each rank contributes a sum for each field and `count` equations."""
        plain = [np.abs(leaf.getArray(readonly=True)) for leaf in leaves(residual)]
        weighted = [values.copy() for values in plain]
        for values, leaf in zip(weighted, leaves(weights) if weights else (), strict=False):
            with np.errstate(all="ignore"):
                values *= leaf.getArray(readonly=True).real
        candidates = []
        for part, values in enumerate(weighted):
            values[~np.isfinite(values)] = np.inf
            for row in _largest(values, count):
                candidates.append(Equation(values[row], plain[part][row], self._name(part, row)))
        worst = self._comm.allreduce(candidates, op=lambda a, b: sorted(a + b)[-count:])
        worst = [equation for equation in sorted(worst)[::-1][:count] if equation.magnitude > 0]
        if not worst:
            return Shares({}, [])

        def squares(values: Any) -> Any:
            """Relative to the largest. If any is infinite, only those count."""
            top = worst[0].magnitude
            return np.isinf(values) * 1.0 if np.isinf(top) else np.square(values / top)

        names, sums = [], []
        for part, values in enumerate(weighted):
            width = self._parts[part][0]
            names += [self._field(part, component) for component in range(width)]
            sums += list(squares(values).reshape(-1, width).sum(axis=0))
        totals = self._comm.allreduce(np.array(sums))
        return Shares(
            dict(zip(names, totals / totals.sum(), strict=True)),
            [(equation, squares(equation.magnitude) / totals.sum()) for equation in worst],
        )

    def _field(self, part: int, component: int) -> str:
        if self._da is not None:
            return self._da.getFieldName(component) or f"field {component}"
        return f"block {part}, " * (len(self._parts) > 1) + f"component {component}"

    def _name(self, part: int, row: int) -> str:
        width, first_row = self._parts[part]
        point, component = divmod(row, width)
        if self._da is None:
            return f"{self._field(part, component)}, index {first_row + row}"
        corner, extent = self._da.getCorners()
        position = np.add(corner, np.unravel_index(point, extent, order="F"))
        place = ", ".join(f"{axis}={index}" for axis, index in zip("ijk", position, strict=False))
        return f"{self._field(part, component)} at ({place})"


def _largest(values: NDArray[Any], count: int) -> list[int]:
    if len(values) <= count:
        return list(range(len(values)))
    return np.argpartition(values, -count)[-count:].tolist()
