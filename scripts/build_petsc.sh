#!/usr/bin/env bash
# Build PETSc and petsc4py from PyPI's sources into a virtual environment.
#
#   scripts/build_petsc.sh VENV [VERSION]      such as 3.19; the default is the current release
#
# It uses the mpicc on the PATH if ARDN_SYSTEM_MPI is set, and otherwise PyPI's MPICH.
set -euo pipefail
export PATH=$1/bin:$PATH
export PETSC_CONFIGURE_OPTIONS=${PETSC_CONFIGURE_OPTIONS:---with-fc=0 --with-debugging=0 COPTFLAGS=-O2}
unset PETSC_DIR PETSC_ARCH
version=${2:-}

# A release needs the build tools of its time. PETSc 3.19 cannot be made into a wheel: pip before
# 23.1 reports that as an error, and then installs it without one.
case $version in
  3.18 | 3.19) tools=("pip<23.1" "setuptools<70" "cython==0.29.36" "numpy<2") ;;
  3.20 | 3.21) tools=(pip "setuptools<70" "cython<3.1" "numpy<2") ;;
  3.22 | 3.23 | 3.24) tools=(pip "setuptools<72" "cython<3.1" numpy) ;;
  *) tools=(pip setuptools cython numpy) ;;
esac
python -m pip install -q --upgrade "${tools[@]}" wheel patchelf
[ -n "${ARDN_SYSTEM_MPI:-}" ] || python -m pip install -q mpich
# mpi4py comes after PETSc: older releases would ask it for mpicc, get no answer from mpi4py 4, and
# silently build without MPI.
python -m pip install -q --no-deps ${version:+--no-build-isolation} "petsc${version:+==$version.*}"
python -m pip install -q ${ARDN_SYSTEM_MPI:+--no-binary mpi4py} mpi4py
python -m pip install -q --no-build-isolation "petsc4py${version:+==$version.*}"
