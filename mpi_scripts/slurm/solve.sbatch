#!/usr/bin/env bash
#SBATCH --job-name=nks-solve
#SBATCH --cpus-per-task=1
#SBATCH --time=00:30:00
# One solve: CASE=grid.npz sbatch -n 64 mpi_scripts/slurm/solve.sbatch

scripts=${NKS_SCRIPTS:-mpi_scripts}
# shellcheck source=mpi_scripts/slurm/ranks.sh
source "$scripts/slurm/ranks.sh" || exit
exec bash "$scripts/job.sh" solve
