"""Benchmarks. Run each from the root of the checkout, as `python -m benchmarks.NAME`."""

import importlib.util

if importlib.util.find_spec("dolfinx_solver"):
    import dolfinx_solver  # noqa: F401  (that wheel must load its MPI before petsc4py)
