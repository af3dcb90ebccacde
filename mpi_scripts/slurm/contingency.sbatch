#!/usr/bin/env bash
#SBATCH --job-name=nks-contingency
#SBATCH --cpus-per-task=1
#SBATCH --time=01:00:00
# Every single branch outage: CASE=case9241pegase sbatch -n 64 mpi_scripts/slurm/contingency.sbatch

scripts=${NKS_SCRIPTS:-mpi_scripts}
# shellcheck source=mpi_scripts/slurm/ranks.sh
source "$scripts/slurm/ranks.sh" || exit
exec bash "$scripts/job.sh" contingency
