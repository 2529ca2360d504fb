"""Create an app's DMDA, refusing at once a grid that cannot work, and choose its linear solver."""

from __future__ import annotations

from dataclasses import dataclass

from petsc4py import PETSc

from ...errors import InputError
from ...options import Number, Table, Text, option
from .limits import refuse_if_too_large
from .storage import size_in

_GRID_VIEWERS = ("vtk", "hdf5", "draw", "glvis")
_LU_BYTES = 25  # times n log2(n) is the least that nested dissection fills in, on each rank
_POINTS = Number("[3, inf)", whole=True)
_LEVELS = Number("[0, 30]", whole=True)


@dataclass(frozen=True)
class _GridOptions(Table):
    """PETSc's own options, read ahead of it to learn the size of the finest grid."""

    title = "Grid"
    stem = ""

    da_grid_x: int = option(3, _POINTS, "Points in x, the boundary included")
    da_grid_y: int = option(3, _POINTS, "Points in y, the boundary included")
    da_refine: int = option(0, _LEVELS, "Refinements before the solve")
    snes_grid_sequence: int = option(0, _LEVELS, "Refinements during the solve")
    ardn_load: str | None = option(None, Text("a path"), "The file to start from")


class Grid:
    """The grids that the options ask for.

    Parameters
    ----------
    points
        The default number of points in each direction. Multigrid coarsens no further than this.
    fields
        The names of the unknowns at a point.
    bytes_per_unknown
        What the app's leanest solver needs.
    """

    def __init__(self, points: int, fields: tuple[str, ...], bytes_per_unknown: int) -> None:
        asked = _skip_to_saved_grid(_GridOptions(points, points).with_database(), len(fields))
        self._fields = fields
        self._base = (asked.da_grid_x, asked.da_grid_y)
        self.sequenced = asked.snes_grid_sequence > 0
        self._refinements = asked.da_refine + asked.snes_grid_sequence
        self._coarsenings = 0
        while all(
            (size - 1) % (2 << self._coarsenings) == 0
            and (size - 1) >> (self._coarsenings + 1) >= points - 1
            for size in self._base
        ):
            self._coarsenings += 1
        self._has_hierarchy = self._refinements + self._coarsenings > 0
        mx, my = (((size - 1) << self._refinements) + 1 for size in self._base)
        dof = len(fields)
        what = f"the {mx} x {my} grid"
        if not (self._has_hierarchy or PETSc.Options().hasName("pc_type")):
            what += ", which multigrid cannot coarsen,"
            fill = _LU_BYTES * dof * (mx * my).bit_length()
            bytes_per_unknown += fill * PETSc.COMM_WORLD.size
        refuse_if_too_large(what, mx * my * dof, 5 * dof, bytes_per_unknown)

    def create(self) -> PETSc.DMDA:
        """Create the first grid's DMDA, or raise `InputError` if it is too small for the ranks."""
        da = self._new_da(self._base)
        try:
            da.setFromOptions()
            da.setUp()
        except PETSc.Error as error:
            raise InputError(
                f"the {self._base[0]} x {self._base[1]} grid has too few points to be split over "
                f"{da.comm.size} ranks; use fewer ranks or a larger -da_grid_x and -da_grid_y. "
                f"PETSc says: {str(error).splitlines()[-1]}"
            ) from None
        da.setRefineLevel(da.getRefineLevel() + self._coarsenings)
        # Only viewers need coordinates, and carrying them through a hierarchy is a fifth of a run.
        if any(str(value).startswith(_GRID_VIEWERS) for value in PETSc.Options().getAll().values()):
            da.setUniformCoordinates()
        for number, name in enumerate(self._fields):
            da.setFieldName(number, name)
        return da

    def uses_multigrid(self) -> bool:
        """Whether the user's options leave the solver as Newton's method with our multigrid."""
        database = PETSc.Options()
        return (
            self._has_hierarchy
            and database.getString("pc_type", "mg") == "mg"
            and database.getString("snes_type", "python") in ("newtonls", "python")
            and not database.hasName("snes_mf")
        )

    def preconditioner_options(self) -> dict[str, object]:
        """Return options for multigrid if there is a hierarchy, and else for a direct solve.

        The coarsest grid gets a direct solve too.
        """
        if PETSc.Options().hasName("snes_mf"):
            return {"pc_type": "none"}
        if not self._has_hierarchy:
            return direct_solver_options()
        options: dict[str, object] = {"pc_type": "mg"}
        if self.sequenced:
            # On the first grid multigrid has a single level, which goes by this prefix.
            options["mg_levels_0_ksp_type"] = "preonly"
            options |= {f"mg_levels_0_{k}": v for k, v in direct_solver_options().items()}
        return options

    def _new_da(self, sizes: tuple[int, int]) -> PETSc.DMDA:
        return PETSc.DMDA().create(
            sizes=sizes, dof=len(self._fields), stencil_type="star", stencil_width=1, setup=False
        )


def _skip_to_saved_grid(asked: _GridOptions, dof: int) -> _GridOptions:
    """Have a sequence begin on the grid that the start was saved on, so that a run can resume."""
    saved = size_in(asked.ardn_load) if asked.ardn_load and asked.snes_grid_sequence else 0
    for skipped in range(1, asked.snes_grid_sequence + 1):
        refinements = asked.da_refine + skipped
        mx, my = (((size - 1) << refinements) + 1 for size in (asked.da_grid_x, asked.da_grid_y))
        if mx * my * dof == saved:
            PETSc.Options().setValue("da_refine", refinements)
            PETSc.Options().setValue("snes_grid_sequence", asked.snes_grid_sequence - skipped)
            return asked.with_database()
    return asked


def direct_solver_options() -> dict[str, object]:
    """Return the options for LU on any number of ranks."""
    return {"pc_type": "lu" if PETSc.COMM_WORLD.size == 1 else "redundant"}
