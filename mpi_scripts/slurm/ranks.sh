# shellcheck shell=bash
# For the Slurm scripts to source: sets RANKS and LAUNCHER, and gives srun an MPI plugin.

RANKS=${SLURM_NTASKS:-0}
if ((RANKS == 0)); then
    # Slurm has no total unless tasks were asked for. Its list reads like 32(x3),16.
    for group in ${SLURM_TASKS_PER_NODE//,/ }; do
        [[ $group =~ ^([0-9]+)(\(x([0-9]+)\))?$ ]] &&
            RANKS=$((RANKS + BASH_REMATCH[1] * ${BASH_REMATCH[3]:-1}))
    done
fi
export RANKS LAUNCHER=${LAUNCHER:-srun --kill-on-bad-exit=1}

# Without a plugin, srun's tasks cannot start MPI together. A choice by the user or the site stands.
if [[ ${LAUNCHER%% *} == *srun && $LAUNCHER != *--mpi* ]] &&
    [[ -z ${SLURM_MPI_TYPE:-}${I_MPI_PMI_LIBRARY:-} ]] &&
    ! scontrol show config 2>/dev/null | grep -Eq '^MpiDefault *= *(pmi|cray)'; then
    # Open MPI speaks PMIx; MPICH and its kin speak PMI-2.
    plugin=pmix
    if mpiexec --version 2>&1 | grep -Eqi 'hydra|intel'; then
        plugin=pmi2
    fi
    if srun --mpi=list 2>&1 | grep -qw "$plugin"; then
        export SLURM_MPI_TYPE=$plugin
    elif ((RANKS > 1)); then
        echo "error: srun has no $plugin plugin. Set SLURM_MPI_TYPE, or LAUNCHER=mpiexec" >&2
        exit 2
    fi
fi
