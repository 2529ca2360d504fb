"""The vectors that the line search keeps."""

from __future__ import annotations

from petsc4py import PETSc

from .._capi.objects import Container, unique_id
from ..reductions import Consensus


class Workspace:
    """The weights, the metric made from them for one step, F(X), and a scratch vector.

    `owner` holds a reference to each vector, so that they go when it goes, on all ranks at once.
    Python's own last reference would leave them waiting for petsc4py's parallel collector.
    """

    def __init__(self, template: PETSc.Vec, owner: Container) -> None:
        self._template_id = unique_id(template)
        self._owner, self._count = owner, 0
        self.weights, self.metric, self.f, self.scratch = (
            self._keep(template.duplicate()) for _ in range(4)
        )
        self.weights.setName("weights")
        self.consensus = Consensus(template.comm)
        if self.consensus.flags:
            self._keep(self.consensus.flags)
        self._on_demand: dict[str, PETSc.Vec] = {}

    def vector(self, name: str) -> PETSc.Vec:
        """A vector that only some solves need. It is made when first asked for, and then kept."""
        if name not in self._on_demand:
            self._on_demand[name] = self._keep(self.scratch.duplicate())
        return self._on_demand[name]

    def _keep(self, vector: PETSc.Vec) -> PETSc.Vec:
        self._owner.keep(f"vector{self._count}", vector)
        self._count += 1
        return vector

    def fits(self, template: PETSc.Vec) -> bool:
        """All ranks answer alike: PETSc replaces its work vectors whenever the layout changes."""
        return unique_id(template) == self._template_id
