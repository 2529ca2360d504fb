#!/bin/bash
#SBATCH --job-name=ardn
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --time=00:15:00
#SBATCH --signal=USR1@120
set -eu
export OMP_NUM_THREADS=1

# The first grid is solved by LU on every rank, so keep it small; the sequence ends at 8193 x 8193.
options=(-convdiff_c 140 -snes_grid_sequence 7 -snes_linesearch_ardn_history "history-$SLURM_JOB_ID.csv")

# The signal has the app stop and save, and the next job resumes from that file.
options+=(-ardn_save u.bin)
if [ -e u.bin ]; then options+=(-ardn_load u.bin); fi

if [ -n "${ARDN_IMAGE:-}" ]; then
  srun --mpi=pmi2 apptainer exec "$ARDN_IMAGE" ardn-convdiff "${options[@]}"
else
  module load petsc python # the names are your site's
  srun "$HOME/ardn-env/bin/ardn-convdiff" "${options[@]}"
fi
