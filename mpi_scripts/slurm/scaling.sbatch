#!/usr/bin/env bash
#SBATCH --job-name=nks-scaling
#SBATCH --ntasks=64
#SBATCH --cpus-per-task=1
#SBATCH --time=04:00:00
#SBATCH --exclusive
# A strong and weak scaling sweep: CASE=case9241pegase sbatch mpi_scripts/slurm/scaling.sbatch

export RANKS=$SLURM_NTASKS LAUNCHER=${LAUNCHER:-srun --kill-on-bad-exit=1}
exec bash "${NKS_SCRIPTS:-mpi_scripts}/job.sh" scaling
