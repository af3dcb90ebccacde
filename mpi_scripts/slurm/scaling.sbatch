#!/usr/bin/env bash
#SBATCH --job-name=nks-scaling
#SBATCH --cpus-per-task=1
#SBATCH --time=04:00:00
#SBATCH --exclusive
# A strong and weak scaling sweep: CASE=case9241pegase sbatch -n 64 mpi_scripts/slurm/scaling.sbatch

scripts=${NKS_SCRIPTS:-mpi_scripts}
# shellcheck source=mpi_scripts/slurm/ranks.sh
source "$scripts/slurm/ranks.sh" || exit
exec bash "$scripts/job.sh" scaling
