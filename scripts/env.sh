# Source this file, from bash or zsh, to use the environment that scripts/setup.sh made.
# shellcheck shell=bash
ardn_root=$(cd "$(dirname "${BASH_SOURCE[0]:-$0}")/.." && pwd)
export VIRTUAL_ENV="${ARDN_VENV:-$ardn_root/.venv}"
export PATH="$VIRTUAL_ENV/bin:$PATH"
unset ardn_root

# Open MPI needs leave to run as root and to start more ranks than there are cores.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
export OMPI_MCA_rmaps_base_oversubscribe=1                    # Open MPI 4
export PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe   # Open MPI 5

# The ranks use the cores; threads in the BLAS would fight them.
export OMP_NUM_THREADS="${OMP_NUM_THREADS:-1}" OPENBLAS_NUM_THREADS="${OPENBLAS_NUM_THREADS:-1}"
