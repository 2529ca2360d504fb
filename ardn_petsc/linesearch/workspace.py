"""The vectors that the line search keeps."""

from __future__ import annotations

from petsc4py import PETSc

from .._capi.objects import Container, unique_id, vector_like
from ..reductions import Consensus


class Workspace:
    """The weights, the metric made from them for one step, and a scratch vector.

    `owner` holds a reference to each vector, so that they go when it goes, on all ranks at once.
    Python's own last reference would leave them waiting for petsc4py's parallel collector.
    """

    def __init__(self, template: PETSc.Vec, owner: Container) -> None:
        self._template_id = unique_id(template)
        self.weights, self.metric, self.scratch = (vector_like(template) for _ in range(3))
        self.weights.setName("weights")
        self.consensus = Consensus(template.comm)
        vectors = (self.weights, self.metric, self.scratch, self.consensus.flags)
        for number, vector in enumerate(vectors):
            owner.keep(f"vector{number}", vector)

    def fits(self, template: PETSc.Vec) -> bool:
        """All ranks answer alike: PETSc replaces its work vectors whenever the layout changes."""
        return unique_id(template) == self._template_id
