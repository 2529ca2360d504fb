"""The vectors of our solvers, which a SNES keeps from step to step and from solve to solve."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from petsc4py import PETSc

from .._capi import snes as c_snes
from .._capi.objects import Container, vector_like
from ..limits.values import Limits
from ..reductions import Consensus
from ..spread import Array

if TYPE_CHECKING:
    from .field_errors import Allowances

_NAME = "ardn_petsc.workspace"


class LazyVector:
    """A vector of the workspace, or of an object that has a `solve`, made when it is first used.

    The workspace keeps its own under their names. Any other lasts until the solve ends.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, holder: Any, owner: type) -> PETSc.Vec:
        is_kept = isinstance(holder, Workspace)
        vector = holder.vector(self._name) if is_kept else holder.solve.new_vector()
        vars(holder)[self._name] = vector
        return vector


class Workspace:
    """Storage and caches for one SNES. Only the `accelerator` steers a later solve.

    It holds no reference to the SNES. `owner` holds one to each vector, so that they go when the
    SNES goes, on all ranks at once, and do not wait for petsc4py's parallel collector.
    """

    weights, metric = LazyVector(), LazyVector()  # of the SNES's own search
    saved_x, saved_f = LazyVector(), LazyVector()  # X and F, while others may write to them
    reference = LazyVector()  # an early iterate, which the test of memory evaluates again
    probe, product = LazyVector(), LazyVector()  # an input and its output, for a side calculation
    misfit = LazyVector()  # what the linear model has missed, on Newton's path
    is_free, free_f = LazyVector(), LazyVector()  # 1 where no bound holds a row, and F there
    origin, first_f = LazyVector(), LazyVector()  # of PETSc's solver, as a search rewrites `start`
    latest = LazyVector()  # the last iterate of PETSc's solver, for the error test
    scratch = LazyVector()  # nothing in it outlasts a call

    accelerator: object = None
    limits: Limits | None = None  # of the latest solve
    allowances: Allowances | None = None  # of the error, in the latest solve
    labels: tuple[object, Array, int] | None = None  # of the fields, with their number
    lone_rows: tuple[object, Array] | None = None  # of the Jacobian, in one state

    def __init__(
        self, template: PETSc.Vec, owner: Container | None = None, layout: int = 0
    ) -> None:
        self._owner, self.layout = owner, layout
        self._kept: dict[str, Any] = {}
        self._sources: dict[str, object] = {}
        self._temporaries: list[Any] = []
        self.notices: set[object] = set()  # what the user has been told
        self.start = self.kept("start", lambda: vector_like(template))  # the first iterate
        self.consensus = Consensus(template.comm)
        if self.consensus.flags:
            self.kept("flags", lambda: self.consensus.flags)

    @classmethod
    def of(cls, snes: PETSc.SNES, x: PETSc.Vec, hint: Workspace | None) -> Workspace:
        """Return that of `snes`, made anew for a new layout. `hint` is from an earlier call."""
        layout = c_snes.layout_of(snes)
        if hint is not None and hint.layout == layout:
            return hint
        if (work := cls.if_any(snes)) is None:
            container = Container.of(snes, _NAME) or Container.create(snes, _NAME)
            earlier, work = container["workspace"], cls(x, container, layout)
            work.notices = earlier.notices if earlier else set()
            container["workspace"] = work
        return work

    @staticmethod
    def if_any(snes: PETSc.SNES) -> Workspace | None:
        """Return that of `snes`, if a solver of ours has worked on its present layout."""
        container = Container.of(snes, _NAME)
        work: Workspace | None = None if container is None else container["workspace"]
        return work if work and work.layout == c_snes.layout_of(snes) else None

    def correction(self, number: int) -> PETSc.Vec:
        """Return the vector for one of a step's further solves."""
        return self.vector(f"correction {number}")

    def off_line(self, number: int) -> PETSc.Vec:
        """Return one of the two vectors for trials off Newton's line."""
        return self.vector(f"off line {number}")

    def vector(self, name: str | None) -> PETSc.Vec:
        """Return the vector of this name, or a `temporary` one for no name."""
        return self.kept(name, lambda: vector_like(self.start)) if name else self.temporary()

    def kept(self, name: str, make: Callable[[], PETSc.Object], source: object = None) -> Any:
        """Return the object of this name. `make` makes it at first, and for each new `source`."""
        if name in self._kept and self._sources[name] != source:
            self._kept.pop(name).destroy()
        if name not in self._kept:
            self._kept[name], self._sources[name] = make(), source
            if self._owner is not None:
                self._owner.keep(name, self._kept[name])
        return self._kept[name]

    def temporary(self) -> PETSc.Vec:
        """Make a vector that lasts until `release`."""
        return self.until_release(vector_like(self.start))

    def until_release(self, thing: Any) -> Any:
        """Return `thing`, which `release` will destroy."""
        self._temporaries.append(thing)
        return thing

    def release(self) -> None:
        """Destroy what is temporary, and all the others if there is no owner. Collective."""
        while self._temporaries:
            self._temporaries.pop().destroy()
        while self._owner is None and self._kept:
            self._kept.popitem()[1].destroy()
