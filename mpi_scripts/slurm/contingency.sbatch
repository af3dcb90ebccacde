#!/usr/bin/env bash
#SBATCH --job-name=nks-contingency
#SBATCH --ntasks=64
#SBATCH --cpus-per-task=1
#SBATCH --time=01:00:00
# Every single branch outage: CASE=case9241pegase sbatch mpi_scripts/slurm/contingency.sbatch

export RANKS=$SLURM_NTASKS LAUNCHER=${LAUNCHER:-srun --kill-on-bad-exit=1}
exec bash "${NKS_SCRIPTS:-mpi_scripts}/job.sh" contingency
