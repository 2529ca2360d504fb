#!/usr/bin/env bash
# Make a Python environment with petsc4py and this package in it. Safe to run again.
#
#   scripts/setup.sh [--test | --dev]     these add requirements-test.txt or requirements-dev.txt
#
# ARDN_VENV    where to put it (default: .venv)
# ARDN_PETSC   where PETSc comes from: existing, debian, conda or pypi (default: the first
#              that works)
# PYTHON       the interpreter to try first
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
venv=${ARDN_VENV:-$root/.venv}
source=${ARDN_PETSC:-any}
was_there=$([ ! -e "$venv" ] || echo yes)
# shellcheck source=scripts/system.sh
. "$root/scripts/system.sh"

has_petsc() {
  "$1" -c 'import petsc4py, numpy, sys
sys.exit(tuple(map(int, petsc4py.__version__.split(".")[:2])) < (3, 18))' 2>/dev/null
}

make_venv() { # PYTHON [venv's options]
  "$1" -c 'import ensurepip' 2>/dev/null || apt_install python3-venv
  "$1" -m venv "${@:2}" "$venv"
}

use_existing() {
  local python prefix
  for python in "${PYTHON:-python3}" python3 python /usr/bin/python3; do
    has_petsc "$python" || continue
    say "using the petsc4py of $(command -v "$python")"
    prefix=$("$python" -c 'import sys; print(sys.prefix if sys.prefix != sys.base_prefix else "")')
    if [ -n "$prefix" ] && [ ! -e "$venv" ]; then
      ln -sfn "$prefix" "$venv" # one virtual environment cannot see the packages of another
    else
      make_venv "$python" --system-site-packages
    fi
    has_petsc "$venv/bin/python" && return
  done
  return 1
}

use_debian() {
  local builds
  can_apt || return 1
  say "installing Debian's PETSc (about a minute)"
  apt_install python3-petsc4py python3-petsc4py-real python3-mpi4py openmpi-bin python3-venv || return 1
  make_venv /usr/bin/python3 --system-site-packages || return 1
  # Without PETSc's development package, Debian's petsc4py is found only through PETSC_DIR.
  builds=(/usr/lib/petscdir/petsc3*/*-real)
  echo "import os; os.environ.setdefault('PETSC_DIR', '${builds[-1]}')" \
    >"$("$venv/bin/python" -c 'import site; print(site.getsitepackages()[0])')/petsc_dir.pth"
  has_petsc "$venv/bin/python"
}

use_conda() {
  conda_program >/dev/null || return 1
  say "installing conda-forge's PETSc (a minute or two)"
  [ -n "$was_there" ] || rm -rf "$venv" # what an earlier source has left, which conda would refuse
  conda_create "$venv" && has_petsc "$venv/bin/python"
}

use_pypi() {
  say "building PETSc from its PyPI source: this takes 10 to 20 minutes"
  if can_apt; then apt_install build-essential python3-dev libblas-dev liblapack-dev; fi
  make_venv "${PYTHON:-python3}"
  # A PETSc from pip's cache would be linked to the MPI of the environment that built it.
  PIP_NO_CACHE_DIR=1 "$root/scripts/build_petsc.sh" "$venv"
  # Where Open MPI is installed too, the linker takes its libmpi for petsc4py, though all is
  # compiled for MPICH.
  "$venv/bin/patchelf" --replace-needed libmpi.so.40 libmpi.so.12 \
    "$venv"/lib/python*/site-packages/petsc4py/lib/PETSc*.so
}

case $source in any | existing | debian | conda | pypi) ;; *)
  fail "ARDN_PETSC must be existing, debian, conda or pypi; got '$source'" ;;
esac
if ! has_petsc "$venv/bin/python"; then
  case $source in
    any) use_existing || use_debian || use_conda || use_pypi ;;
    existing | debian | conda) "use_$source" || fail "found no petsc4py 3.18 or later from '$source'" ;;
    pypi) use_pypi ;;
  esac
fi

python=$venv/bin/python
# petsc4py was compiled against this numpy, so pip must not replace it.
pip_install() { "$python" -m pip install -q "numpy==$("$python" -c 'import numpy; print(numpy.__version__)')" "$@"; }
"$python" -c 'import mpi4py' 2>/dev/null || pip_install mpi4py
PATH=$venv/bin:$PATH command -v mpiexec >/dev/null || apt_install openmpi-bin

once() { # FILE COMMAND...: run the command unless it has already succeeded for this file
  local stamp=$venv/.ardn-$1 state
  state="$root $(cksum <"$root/$1")"
  [ "$(cat "$stamp" 2>/dev/null)" = "$state" ] || { "${@:2}" && echo "$state" >"$stamp"; }
}
once pyproject.toml pip_install --no-deps -e "$root"
case ${1:-} in
  --test | --dev) once "requirements${1#-}.txt" pip_install -r "$root/requirements${1#-}.txt" ;;
esac
