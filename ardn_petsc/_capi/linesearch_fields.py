"""The functions of a SNESLineSearch for which PETSc has no setter, or no getter."""

from __future__ import annotations

import ctypes
from functools import cache
from typing import NamedTuple

from petsc4py import PETSc

from .fields import Field, at, holding, not_found
from .library import Pointer, Real, call, comm_handle, has_symbol, outputs, wrap

_MARKER = 0x2A5D17C3


class LineSearchFields(NamedTuple):
    """The private fields of a line search that we use."""

    apply: Field
    function: Field
    projection: Field
    norm: Field


@cache
def linesearch_fields() -> LineSearchFields:
    """Return the fields, which the first call finds on a scratch line search."""
    scratch = _scratch()
    try:
        markers = range(_MARKER, _MARKER + 4)
        call("SNESLineSearchSetPreCheck", scratch, Pointer(markers[0]), None)
        call("SNESLineSearchSetFunction", scratch, Pointer(markers[1]))
        call("SNESLineSearchSetVIFunctions", scratch, *map(Pointer, markers[2:]), None)
        pre_check, *others = (holding(scratch, Pointer, marker) for marker in markers)
        apply = at(scratch, Pointer, pre_check.offset - ctypes.sizeof(Pointer))
        was_set = apply.get(scratch)
        call("SNESLineSearchSetType", scratch, b"shell")
        if was_set or not apply.get(scratch):
            raise not_found(scratch)
        return LineSearchFields(apply, *others)
    finally:
        scratch.destroy()


@cache
def is_alpha_unchecked() -> bool:
    """Tell whether SNESLineSearchBTSetAlpha writes over a shell's callback, as before 3.24.1."""
    getter, scratch = "SNESLineSearchShellGetApply", _scratch()
    try:
        call("SNESLineSearchSetType", scratch, b"shell")
        call("SNESLineSearchBTSetAlpha", scratch, Real(0.5))
        getter = getter if has_symbol(getter) else "SNESLineSearchShellGetUserFunc"
        return outputs(getter, (scratch,), Pointer, Pointer)[0] is not None
    finally:
        scratch.destroy()


def _scratch() -> PETSc.Object:
    address = outputs("SNESLineSearchCreate", (comm_handle(PETSc.COMM_SELF),), Pointer)[0]
    scratch = wrap("Object", address)
    scratch.decRef()
    return scratch
