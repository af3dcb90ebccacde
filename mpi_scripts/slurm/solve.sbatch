#!/usr/bin/env bash
#SBATCH --job-name=nks-solve
#SBATCH --ntasks=64
#SBATCH --cpus-per-task=1
#SBATCH --time=00:30:00
# One solve: CASE=grid.npz sbatch mpi_scripts/slurm/solve.sbatch

export RANKS=$SLURM_NTASKS LAUNCHER=${LAUNCHER:-srun --kill-on-bad-exit=1}
exec bash "${NKS_SCRIPTS:-mpi_scripts}/job.sh" solve
