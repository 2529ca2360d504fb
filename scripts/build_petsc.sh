#!/usr/bin/env bash
# Build the current PETSc and petsc4py from PyPI's sources into a virtual environment.
#
#   scripts/build_petsc.sh VENV
#
# It uses the mpicc on the PATH if ARDN_SYSTEM_MPI is set, and otherwise PyPI's MPICH.
set -euo pipefail
export PATH=$1/bin:$PATH
export PETSC_CONFIGURE_OPTIONS=${PETSC_CONFIGURE_OPTIONS:---with-fc=0 --with-debugging=0 COPTFLAGS=-O2}
unset PETSC_DIR PETSC_ARCH

python -m pip install -q --upgrade pip setuptools wheel cython numpy patchelf
if [ -n "${ARDN_SYSTEM_MPI:-}" ]; then
  python -m pip install -q --no-binary mpi4py mpi4py
else
  python -m pip install -q mpich mpi4py
fi
python -m pip install -q petsc
python -m pip install -q --no-build-isolation petsc4py
