#!/usr/bin/env bash
# A strong and weak scaling sweep on this machine: CASE=case118 RANKS=2 mpi_scripts/local/scaling.sh

export RANKS=${RANKS:-2} LAUNCHER=${LAUNCHER:-mpiexec}
exec bash "$(dirname "$0")/../job.sh" scaling
