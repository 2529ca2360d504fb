"""The settings of a TS for which PETSc has no getter."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

from petsc4py import PETSc

from .fields import Field, holding
from .library import Int

_MARKER = 0x2A5D17C3


class TSFields(NamedTuple):
    """The private fields of a TS that we use. A negative limit is none."""

    most_failures: Field
    most_rejections: Field


@cache
def ts_fields() -> TSFields:
    """Return the fields, which the first call finds on a scratch TS."""
    ts = PETSc.TS().create(PETSc.COMM_SELF)
    try:
        ts.setMaxSNESFailures(_MARKER)
        ts.setMaxStepRejections(_MARKER + 1)
        return TSFields(holding(ts, Int, _MARKER), holding(ts, Int, _MARKER + 1))
    finally:
        ts.destroy()
