#!/usr/bin/env bash
# Runs a command under a Slurm of its own: one node that claims four cores, with no MPI plugin by
# default. It needs root, slurm-wlm and munge.
#
#   one_node_slurm.sh FOLDER COMMAND...
#
# The daemons keep their files in FOLDER. They live in namespaces of their own, so their only network
# is a private loopback, and they end with the command.
set -euo pipefail

if [[ $$ != 1 ]]; then
    exec unshare --net --uts --pid --mount-proc --fork --kill-child bash "$0" "$@"
fi
folder=$(realpath "$1")
shift
hostname localhost
# Open MPI names its shared memory and files after the host and the job, which are always the same.
mount -t tmpfs tmpfs /dev/shm
export TMPDIR=$folder
ip link set lo up
# Slurm looks up addresses with AI_ADDRCONFIG, which does not count 127.0.0.1.
ip address add 127.0.0.2/8 dev lo

mkdir -p "$folder"/{state,spool}
export SLURM_CONF=$folder/slurm.conf
cat >"$SLURM_CONF" <<END
ClusterName=nks
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$folder/munge.socket
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
TmpFS=$folder
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4
PartitionName=all Nodes=localhost Default=YES State=UP
END

(umask 077 && head -c 128 /dev/urandom >"$folder/munge.key")
munged --force --key-file="$folder/munge.key" --socket="$folder/munge.socket" \
    --pid-file="$folder/munge.pid" --seed-file="$folder/munge.seed" --log-file="$folder/munge.log"
slurmctld -D -c >"$folder/slurmctld.log" 2>&1 &
slurmd -D >"$folder/slurmd.log" 2>&1 &
for _ in {1..60}; do
    if [[ $(sinfo --noheader --format=%t 2>/dev/null) == idle ]]; then
        "$@"
        exit
    fi
    sleep 0.5
done
tail "$folder"/*.log >&2
exit 1
