#!/usr/bin/env bash
# Every single branch outage on this machine: CASE=case118 RANKS=2 mpi_scripts/local/contingency.sh

export RANKS=${RANKS:-2} LAUNCHER=${LAUNCHER:-mpiexec}
exec bash "$(dirname "$0")/../job.sh" contingency
