"""Find the fields and coordinates of the unknowns in Firedrake.

They come from the function space that the SNES's DM stands for.
"""

from __future__ import annotations

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..errors import InputError
from ..spread import Array, write
from .places import Place, Places

_NODAL = ("Lagrange", "Discontinuous Lagrange", "Q", "DQ")


def module_of(snes: PETSc.SNES) -> Any:
    """Return the module firedrake, if this SNES is one of its own."""
    firedrake = sys.modules.get("firedrake")
    return firedrake if firedrake and snes.getDM().getAttr("__fs_info__") else None


def solver_of(snes: PETSc.SNES) -> Any:
    """Return the NonlinearVariationalSolver of one of Firedrake's SNES objects. Collective."""
    # Nothing leads from a SNES back to its solver.
    kind = sys.modules["firedrake"].NonlinearVariationalSolver
    solvers = (each for each in gc.get_objects() if issubclass(type(each), kind))
    solver = next((each for each in solvers if getattr(each, "snes", None) == snes), None)
    if snes.comm.tompi4py().allreduce(solver is None):
        raise InputError("Firedrake's solver is gone: keep it for as long as you use its SNES")
    return solver


@contextmanager
def callbacks_ready(snes: PETSc.SNES, solver: Any = None) -> Iterator[None]:
    """Make Firedrake's callbacks usable outside a solve. Do nothing for any other SNES.

    They find their problem on the DM, which holds it only within a solve.
    """
    firedrake = module_of(snes)
    if firedrake is None or firedrake.dmhooks.get_appctx(snes.getDM()) is not None:
        yield
        return
    solver = solver or solver_of(snes)
    with (
        solver.inserted_options(),
        firedrake.dmhooks.add_hooks(snes.getDM(), solver, appctx=solver._ctx),
    ):
        yield


def find(snes: PETSc.SNES) -> Places | None:
    """Return the places of the unknowns, or None unless the SNES is Firedrake's. Collective."""
    if (firedrake := module_of(snes)) is None:
        return None
    whole = firedrake.dmhooks.get_function_space(snes.getDM())
    fields: list[str] = []
    labels, nodes, locators = [], [], []
    for number, space in enumerate(whole):
        name = space.name or (f"sub({number})" if len(whole) > 1 else "u")
        node, component = np.divmod(
            np.arange(space.dof_dset.size * space.block_size), space.block_size
        )
        labels.append(len(fields) + component)
        nodes.append(node)
        fields += [name + f"[{i}]" * (space.block_size > 1) for i in range(space.block_size)]
        locators += [_locator(firedrake, space)] * space.block_size
    label, node = np.concatenate(labels), np.concatenate(nodes)

    def locate(row: int) -> Place:
        return locators[label[row]](fields[label[row]], node[row])

    def as_function(values: Array, name: str) -> Any:
        function = firedrake.Function(whole, name=name)
        with function.dat.vec_wo as vector:
            write(vector, values)
        return function

    return Places(fields, label, locate, as_function)


def _locator(firedrake: Any, space: Any) -> Callable[[str, int], Place]:
    """A node's own point if it is a value at a point; else the middle of a cell that has it."""
    mesh, element = space.mesh(), space.ufl_element()
    scalar = element.sub_elements[0] if space.block_size > 1 else element
    if all(factor.family() in _NODAL for factor in getattr(scalar, "factor_elements", [scalar])):
        points = firedrake.Function(firedrake.VectorFunctionSpace(mesh, scalar))
        values = points.interpolate(firedrake.SpatialCoordinate(mesh)).dat.data_ro.copy()
        return lambda field, node: Place.at(field, np.atleast_1d(values[node]))
    if mesh.extruded:
        return lambda field, node: Place(f"{field} at local node {node}", field)
    cells = space.cell_node_map().values_with_halo
    corners = mesh.coordinates.cell_node_map().values_with_halo
    vertices = mesh.coordinates.dat.data_ro_with_halos.copy()

    def near(field: str, node: int) -> Place:
        if not len(owners := np.argwhere(cells == node)):
            return Place(field, field)
        return Place.at(field, np.atleast_1d(vertices[corners[owners[0, 0]]].mean(axis=0)), "near")

    return near
