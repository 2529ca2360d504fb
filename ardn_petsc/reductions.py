"""Several norms and dot products in one global reduction."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from ._capi.objects import anywhere, keep_communicator

_NEST = PETSc.Vec.Type.NEST


class Term(NamedTuple):
    """A number to reduce: `begin` does the local work, and `end` yields the result."""

    begin: Callable[[], object]
    end: Callable[[], float]


def leaves(vector: PETSc.Vec) -> list[PETSc.Vec]:
    """The plain vectors that `vector` is made of."""
    if vector.getType() != _NEST:
        return [vector]
    return [leaf for part in vector.getNestSubVecs() for leaf in leaves(part)]


def local_values(vector: PETSc.Vec) -> NDArray[Any]:
    """A copy of this rank's entries, a nest's block after block."""
    return np.concatenate([part.getArray(readonly=True) for part in leaves(vector)])


def set_local_values(vector: PETSc.Vec, values: NDArray[Any]) -> None:
    """Set this rank's entries, in the order of `local_values`."""
    for part in leaves(vector):
        size = part.getLocalSize()
        part.setArray(values[:size])
        values = values[size:]


# The terms go leaf by leaf because a nest's own split-phase norm counts each entry once per rank.
def norm(vector: PETSc.Vec) -> Term:
    """The Euclidean norm."""
    if vector.getType() != _NEST:
        return Term(vector.normBegin, vector.normEnd)
    parts = leaves(vector)
    return Term(
        lambda: [part.normBegin() for part in parts],
        lambda: math.hypot(*[part.normEnd() for part in parts]),
    )


def largest(vector: PETSc.Vec) -> Term:
    """The largest magnitude of an entry."""
    kind = PETSc.NormType.INFINITY
    if vector.getType() != _NEST:
        return Term(lambda: vector.normBegin(kind), lambda: vector.normEnd(kind))
    parts = leaves(vector)
    return Term(
        lambda: [part.normBegin(kind) for part in parts],
        lambda: max([part.normEnd(kind) for part in parts]),
    )


def inner(left: PETSc.Vec, right: PETSc.Vec) -> Term:
    """The inner product right^H left, which is complex in a complex build."""
    if left.getType() != _NEST:
        return Term(lambda: left.dotBegin(right), lambda: left.dotEnd(right))
    pairs = list(zip(leaves(left), leaves(right), strict=True))
    return Term(
        lambda: [a.dotBegin(b) for a, b in pairs],
        lambda: sum([a.dotEnd(b) for a, b in pairs]),
    )


def dot(left: PETSc.Vec, right: PETSc.Vec) -> Term:
    """The real part of the inner product."""
    term = inner(left, right)
    return Term(term.begin, lambda: term.end().real)


def after(prepare: Callable[[], object], term: Term) -> Term:
    """The same term, of a vector that `prepare` fills just in time. So terms can share a vector."""
    return Term(lambda: (prepare(), term.begin()), term.end)


def reduce(*terms: Term) -> list[float]:
    """Evaluate the terms with a single reduction."""
    for term in terms:
        term.begin()
    return [term.end() for term in terms]


class RaisedElsewhere(RuntimeError):
    """The news of an exception that a callback has raised on another rank."""


class Consensus:
    """Reductions that also spread the news of an exception, so that all ranks raise together.

    `run` holds back an exception from the user's code until the next `reduce`. Each callback
    needs a `run` of its own, or its rank would skip the next, which may be collective. All
    ranks must make the same runs.
    """

    def __init__(self, comm: PETSc.Comm) -> None:
        # One entry a rank, since a rank that owns no rows has no other place to put a flag.
        self._is_alone = comm.size == 1
        self.flags = PETSc.Vec()
        if not self._is_alone:
            self.flags.createMPI((1, comm.size), comm=comm)
        self._error: BaseException | None = None
        self._has_run = False  # since the last reduction
        if self._is_alone and hasattr(operator, "call"):  # the same, without a Python frame
            vars(self).update(run=operator.call, together=operator.call)

    def run(self, callback: Callable[..., Any], *arguments: Any) -> Any:
        """Return what the user's `callback` does, or None if it raises and others must know."""
        self._has_run = True
        try:
            return callback(*arguments)
        except BaseException as error:
            if self._is_alone:
                raise
            self._error = self._error or error
            return None

    def together(self, callback: Callable[..., Any], *arguments: Any) -> Any:
        """Return what the user's `callback` does, or raise on all ranks if it has on any."""
        if self._is_alone:
            return callback(*arguments)
        result = self.run(callback, *arguments)
        self.reduce()
        return result

    def norm(self, vector: PETSc.Vec) -> float:
        """Return the norm of `vector`. PETSc then has none cached that rounds unlike VecNorm."""
        if self._is_alone:
            return vector.norm()
        (size,) = self.reduce(norm(vector))
        vector.stateIncrease()
        return size

    def all_agree(self, opinion: bool) -> bool:
        """Tell whether `opinion` is true on every rank."""
        return opinion if self._is_alone else not self.reduce(self._greatest(not opinion))[0]

    def _greatest(self, number: float) -> Term:
        """Return the term for the largest of the ranks' numbers, none of which is negative."""
        return after(partial(self.flags.setArray, float(number)), largest(self.flags))

    def reduce(self, *terms: Term) -> list[float]:
        """Evaluate the terms with a single reduction, and raise any exception held back."""
        if self._is_alone or not self._has_run:
            return reduce(*terms) if terms else []
        self._has_run, own = False, 0 if self._error is None else self.flags.comm.rank + 1
        *values, failed_rank = reduce(*terms, self._greatest(own))
        if failed_rank:
            keep_communicator(self.flags.comm)
            elsewhere = f"a callback raised an exception on rank {failed_rank - 1:g}"
            try:
                raise self._error or RaisedElsewhere(elsewhere)
            finally:
                self._error = None
        return values


def exception_anywhere(
    action: Callable[[], object], comm: PETSc.Comm, passes: type[Exception] | tuple[()] = ()
) -> str:
    """Run `action`, and describe the exception that it has raised on some rank, if any.

    An interruption is raised on all ranks. So is one of the kind that `passes`, by all ranks alike.
    """
    message, is_own = "", False
    interrupts: list[BaseException] = []  # a variable would tie it to its own traceback
    try:
        action()
    except passes:
        raise
    except BaseException as error:
        message, is_own = _describe(error.__cause__ or error, interrupts)
    if not anywhere(comm, message):
        return ""
    news = comm.tompi4py().allreduce((bool(interrupts), is_own, message), op=max)
    if news[0]:
        raise interrupts.pop() if interrupts else KeyboardInterrupt(news[2])
    return news[2]


def _describe(error: BaseException, interrupts: list[BaseException]) -> tuple[str, bool]:
    """Return its last line, and whether it is this rank's own. Note it if it is an interruption."""
    if not isinstance(error, Exception):
        interrupts.append(error)
    lines, name = str(error).strip().splitlines(), type(error).__name__
    return f"{name}: {lines[-1]}" if lines else name, not isinstance(error, RaisedElsewhere)
