#!/usr/bin/env bash
# Run the tests that depend on the PETSc build on another one. Further arguments go to pytest.
#
#   scripts/test_on.sh complex    Debian's, with complex scalars
#   scripts/test_on.sh int64      Debian's, with 64-bit indices
#   scripts/test_on.sh dolfinx    conda-forge's, with DOLFINx, FESTIM, dolfinx_mpc and fenicsx-pulse
#   scripts/test_on.sh current    the current release, built from PyPI (10 to 20 minutes)
#   scripts/test_on.sh 3.19       any release from 3.18 on, built from PyPI without optimisation
#   scripts/test_on.sh firedrake  Firedrake, built from PyPI (15 minutes; Python 3.11+)
#
# The last three are built once, into .venv-NAME or ARDN_VENV, by the interpreter PYTHON. It must
# be no newer than the release: 3.19 needs Python 3.11 or earlier.
set -euo pipefail
cd "$(dirname "$0")/.."
# shellcheck source=scripts/system.sh
. scripts/system.sh

use_debian_build() { # PACKAGE FOLDER_PATTERN
  apt_install "$1"
  export ARDN_VENV=$PWD/.venv-debian ARDN_PETSC=debian
  scripts/setup.sh --test
  export PETSC_DIR
  # shellcheck disable=SC2086 # the pattern is to be expanded now that the package is there
  PETSC_DIR=$(printf '%s\n' $2 | tail -n 1)
}

use_own_venv() { # NAME
  export ARDN_VENV=${ARDN_VENV:-$PWD/.venv-$1}
  unset PETSC_DIR PETSC_ARCH
  [ ! -x "$ARDN_VENV/bin/pip" ] || return 0
  local python=${PYTHON:-python3}
  "$python" -c 'import ensurepip' 2>/dev/null || apt_install python3-venv
  "$python" -m venv "$ARDN_VENV"
}

has_module() {
  "$ARDN_VENV/bin/python" -c "import importlib.util as u, sys; sys.exit(not u.find_spec('$1'))"
}

case ${1:-} in
  complex) use_debian_build python3-petsc4py-complex '/usr/lib/petscdir/petsc3*/*-complex' ;;
  int64) use_debian_build python3-petsc4py-64-real '/usr/lib/petscdir/petsc64-*/*-real' ;;
  dolfinx)
    export ARDN_VENV=$PWD/.venv-dolfinx
    unset PETSC_DIR PETSC_ARCH
    if [ ! -d "$ARDN_VENV/conda-meta" ]; then
      conda_program >/dev/null || fail "DOLFINx comes from conda-forge, by micromamba or conda"
      [ ! -e "$ARDN_VENV" ] || fail "$ARDN_VENV is no conda environment: remove it first"
      say "installing DOLFINx, FESTIM and dolfinx_mpc from conda-forge (a minute or two)"
      conda_create "$ARDN_VENV" fenics-dolfinx=0.11 festim=2.1 scifem dolfinx_mpc \
        c-compiler mpich matplotlib-base
    fi
    has_module pulse || "$ARDN_VENV/bin/python" -m pip install -q 'fenicsx-pulse==0.12.*'
    ;;
  current)
    export ARDN_VENV=${ARDN_VENV:-$PWD/.venv-current} ARDN_PETSC=pypi
    unset PETSC_DIR
    ;;
  3.1[89] | 3.[2-9][0-9])
    use_own_venv "$1"
    if ! has_module petsc4py; then
      say "building PETSc $1 from its PyPI source"
      apt_install build-essential python3-dev libblas-dev liblapack-dev libopenmpi-dev openmpi-bin
      PETSC_CONFIGURE_OPTIONS="--with-fc=0 --with-cxx=0 COPTFLAGS=-O0 ${PETSC_CONFIGURE_OPTIONS:-}" \
        CFLAGS="-O0 -g0" ARDN_SYSTEM_MPI=1 PIP_NO_CACHE_DIR=1 \
        scripts/build_petsc.sh "$ARDN_VENV" "$1"
    fi
    ;;
  firedrake)
    use_own_venv firedrake
    has_module firedrake || scripts/build_firedrake.sh "$ARDN_VENV"
    ;;
  *) fail "usage: scripts/test_on.sh complex|int64|dolfinx|current|firedrake|3.NN [pytest's arguments]" ;;
esac
scripts/setup.sh --test
# shellcheck source=scripts/env.sh
. scripts/env.sh
ARDN_TEST_BUILD=$1 exec python -m pytest -m "not once" "${@:2}"
