"""The parts of PETSc's C interface that petsc4py lacks.

Nothing outside this package uses ctypes or knows one PETSc version from another.
"""
