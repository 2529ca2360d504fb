"""Find the fields and coordinates of the unknowns in legacy FEniCS.

Its SNES holds nothing that Python can read.
"""

from __future__ import annotations

import gc
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..spread import Array
from .places import Place, Places


def find(snes: PETSc.SNES) -> Places | None:
    """Return the places of the unknowns, or None unless the SNES is legacy FEniCS's. Collective."""
    dolfin = sys.modules.get("dolfin")
    if dolfin is None or snes.getAttr("__function__") or not (function := _unknown(snes, dolfin)):
        return None
    space = function.function_space()
    first, end = space.dofmap().ownership_range()
    labels = np.zeros(end - first, int)
    fields: list[str] = []
    for path, part in _subspaces(space):
        labels[np.array(part.dofmap().dofs(), int) - first] = len(fields)
        fields.append(function.name() + path)

    def locate(row: int) -> Place:
        return Place.at(fields[labels[row]], space.tabulate_dof_coordinates()[row])

    def as_function(values: Array, name: str) -> Any:
        copy = dolfin.Function(space, name=name)
        copy.vector().set_local(values)
        copy.vector().apply("insert")
        return copy

    return Places(fields, labels, locate, as_function)


def _unknown(snes: PETSc.SNES, dolfin: Any) -> Any:
    """The Function that is solved for. DOLFIN copies each point into it, and shares its layout."""
    layout, comm = snes.getFunction()[0].getLGMap().handle, snes.comm.tompi4py()
    functions, likeness = {}, {}
    for each in gc.get_objects():
        if issubclass(type(each), dolfin.Function) and hasattr(each, "_cpp_object"):
            if each.function_space().component():
                continue  # a view of a mixed function has no vector of its own
            vector = dolfin.as_backend_type(each.vector()).vec()
            if vector.getLGMap().handle == layout:
                functions[each.count()], likeness[each.count()] = each, vector.stateGet()
    common = comm.allreduce(set(functions), op=set.intersection)
    return functions.get(comm.bcast(max(common, key=likeness.__getitem__, default=None)))


def _subspaces(space: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    if space.num_sub_spaces() == 0:
        yield path, space
    for number in range(space.num_sub_spaces()):
        yield from _subspaces(space.sub(number), f"{path}.sub({number})")
