"""Whether DOLFINx is here. Import this before PETSc: DOLFINx's wheel must load its MPI first."""

from importlib import import_module
from importlib.util import find_spec

if find_spec("dolfinx_solver"):
    import_module("dolfinx_solver")

HAS_DOLFINX = find_spec("dolfinx") is not None
