#!/usr/bin/env bash
# Build Firedrake and its PETSc from PyPI's sources, on Debian's Open MPI, HDF5 and MUMPS.
# It is for tests: nothing is optimised. If interrupted, it resumes at the package that it was on.
#
#   scripts/build_firedrake.sh VENV
set -euo pipefail
# shellcheck source=scripts/system.sh
. "$(dirname "$0")/system.sh"
firedrake=2026.10.0 petsc=3.26.0 # each release of Firedrake requires one release of PETSc

apt_install build-essential gfortran pkg-config python3-dev libblas-dev liblapack-dev \
  openmpi-bin libopenmpi-dev libhdf5-openmpi-dev libmumps-dev libscalapack-openmpi-dev \
  libptscotch-dev zlib1g-dev
export PATH=$1/bin:$PATH
unset PETSC_DIR PETSC_ARCH
# What pip's cache holds may be linked to another environment's MPI or PETSc.
pip_install() { python -m pip install -q --no-cache-dir "$@"; }

hdf5=/usr/lib/$(gcc -print-multiarch)/hdf5/openmpi
export PETSC_CONFIGURE_OPTIONS="--with-debugging=0 COPTFLAGS=-O0 CXXOPTFLAGS=-O0 FOPTFLAGS=-O0
  --with-fortran-bindings=0 --with-x=0 --with-zlib --with-hdf5-dir=$hdf5
  --with-scalapack-lib=-lscalapack-openmpi --with-mumps-include=/usr/include
  --with-mumps-lib=[libdmumps.so,libsmumps.so,libmumps_common.so,libpord.so]
  --with-ptscotch-include=/usr/include/scotch
  --with-ptscotch-lib=[libptesmumps.so,libptscotch.so,libptscotcherr.so,libesmumps.so,libscotch.so]
  ${PETSC_CONFIGURE_OPTIONS:-}"
export CFLAGS="-O0 -g0"

pip_install --upgrade pip setuptools wheel
pip_install cython numpy patchelf pkgconfig pybind11
pip_install --no-build-isolation "petsc==$petsc"
pip_install --no-build-isolation "petsc4py==$petsc"
pip_install mpi4py
CC=mpicc HDF5_MPI=ON HDF5_DIR=$hdf5 pip_install --no-build-isolation --no-binary h5py h5py
pip_install petsctools firedrake-rtree libsupermesh rtree loopy "islpy<2026.2"
CC=mpicc CXX=mpicxx HDF5_DIR=$hdf5 pip_install --no-build-isolation "firedrake==$firedrake"
