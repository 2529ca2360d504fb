"""Find the fields and coordinates of the unknowns in DOLFINx.

They come from the function that the residual's callback holds.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..reductions import local_values
from ..spread import Array
from . import package_names
from .places import Place, Places


def unknowns_of(snes: PETSc.SNES) -> list[Any]:
    """The functions that are solved for, if DOLFINx assembles the residual; else none."""
    fem = sys.modules.get("dolfinx.fem")
    if fem is None or (context := snes.getFunction()[1]) is None:
        return []
    callback, arguments, keywords = context
    # NonlinearProblem passes `u` along; older programs have a class of their own that keeps it.
    candidates = [
        keywords.get("u"),
        getattr(callback, "keywords", {}).get("u"),
        getattr(getattr(callback, "__self__", None), "u", None),
        *getattr(callback, "args", ()),
        *arguments,
    ]
    for candidate in candidates:
        parts = list(candidate) if isinstance(candidate, list | tuple) else [candidate]
        if parts and all(isinstance(part, fem.Function) for part in parts):
            return parts
    return []


def owned_arrays(functions: list[Any]) -> list[Array]:
    """Return views of this rank's own values in the functions, in the order of the SNES's rows."""
    return [each.x.array[: _owned(each.function_space)] for each in functions]


def residual_arguments(snes: PETSc.SNES) -> dict[str, Any] | None:
    """Return the keyword arguments of the residual, if it is DOLFINx's own with Dirichlet data."""
    module = sys.modules.get("dolfinx.fem.petsc")
    callback = snes.getFunction()[1] if module else None
    if not callback or callback[0] is not getattr(module, "assemble_residual", None):
        return None
    context: dict[str, Any] = callback[2]
    return context if context.get("bcs") and "residual" in context else None


def dirichlet_rows(template: PETSc.Vec, context: dict[str, Any]) -> Array:
    """Return a mask of this rank's Dirichlet rows, given the `residual_arguments`."""
    fem, conditions = sys.modules["dolfinx.fem"], context["bcs"]
    marks = template.duplicate()
    marks.set(1)
    if isinstance(context["residual"], Sequence):
        conditions = fem.bcs_by_block(fem.extract_function_spaces(context["residual"]), conditions)
        marks.setAttr("_blocks", context.get("_blocks"))
    fem.petsc.set_bc(marks, conditions, alpha=0.0)
    rows = local_values(marks) == 0
    marks.destroy()
    return rows


def find(snes: PETSc.SNES) -> Places | None:
    """Return the places of the unknowns, or None unless DOLFINx assembles the residual."""
    functions = unknowns_of(snes)
    if not functions:
        return None
    sizes = [_owned(function.function_space) for function in functions]
    starts = np.cumsum([0, *sizes])
    labels = np.zeros(starts[-1], int)
    fields: list[str] = []
    homes = []
    for number, function in enumerate(functions):
        name = _distinct([other.name for other in functions], number)
        for path, space in _subspaces(function.function_space):
            dofs = space.dofmap.list.ravel()
            labels[starts[number] + dofs[dofs < sizes[number]]] = len(fields)
            fields.append(name + path)
            homes.append((space, starts[number]))

    def locate(row: int) -> Place:
        space, start = homes[labels[row]]
        return _place(fields[labels[row]], space, row - start)

    def as_function(values: Array, name: str) -> Any:
        copies = [function.copy() for function in functions]
        for function, copy, part in zip(
            functions, copies, np.split(values, starts[1:-1]), strict=True
        ):
            copy.name = name if len(copies) == 1 else f"{name}_{function.name}"
            copy.x.array[: len(part)] = part
            copy.x.scatter_forward()
        return copies[0] if len(copies) == 1 else copies

    return Places(fields, labels, locate, as_function)


def better_names(snes: PETSc.SNES) -> list[str]:
    """Return a name for each field of `find`: a package's or a part's own, where there is one."""
    functions = unknowns_of(snes)
    found, names = package_names.find(functions), []
    wholes = [found.get((number, ""), each.name) for number, each in enumerate(functions)]
    for number, function in enumerate(functions):
        found[number, ""] = _distinct(wholes, number)
        for path, _ in _subspaces(function.function_space):
            head = max((p for n, p in found if n == number and path.startswith(p)), key=len)
            names.append(found[number, head] + path.removeprefix(head))
    return [_distinct(names, number, "field") for number in range(len(names))]


def _distinct(names: list[str], number: int, noun: str = "block") -> str:
    name = names[number]
    return f"{name} ({noun} {number})" if names.count(name) > 1 else name


def _owned(space: Any) -> int:
    return int(space.dofmap.index_map.size_local * space.dofmap.index_map_bs)


def _subspaces(space: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """The spaces that have no subspaces, each with the calls that lead to it."""
    if space.num_sub_spaces == 0:
        yield path, space
    for number in range(space.num_sub_spaces):
        yield from _subspaces(space.sub(number), f"{path}.sub({number})")


def _place(field: str, space: Any, dof: int) -> Place:
    """The dof's own point if it is a value at a point; else the middle of a cell that has it."""
    cell, node = np.argwhere(space.dofmap.list == dof)[0]
    geometry = space.mesh.geometry
    nodes = geometry.dofmaps[0] if hasattr(geometry, "dofmaps") else geometry.dofmap
    corners = geometry.x[nodes[cell], : geometry.dim]
    if not space.element.interpolation_ident:
        return Place.at(field, corners.mean(axis=0), "near")
    mapping = geometry.cmaps[0] if hasattr(geometry, "cmaps") else geometry.cmap
    points = space.element.interpolation_points
    points = points() if callable(points) else points
    return Place.at(field, mapping.push_forward(points[node : node + 1], corners)[0])
