#!/usr/bin/env bash
# One solve on this machine: CASE=case118 RANKS=2 mpi_scripts/local/solve.sh

export RANKS=${RANKS:-2} LAUNCHER=${LAUNCHER:-mpiexec}
exec bash "$(dirname "$0")/../job.sh" solve
