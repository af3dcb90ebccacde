"""What the environment says of this process. Safe to import before numpy and MPI."""

import contextlib
import functools
import os
import sys
from typing import Any

#: What mpiexec and its kin set, and srun's PMI-2 plugin too.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "PMIX_RANK", "SLURM_PROCID")
#: Only an mpiexec sets these. It may itself reach the nodes through srun.
_MPIEXEC = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS", "MV2_COMM_WORLD_SIZE")
#: The tasks of an srun step can start MPI together if they have one of these: PMIx, PMI-2, Cray's
#: plugin, or Intel MPI's own way to Slurm.
_SRUN_MPI = ("PMIX_RANK", "PMI_SIZE", "PMI_CONTROL_PORT", "I_MPI_PMI_LIBRARY")
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")

_alone = False


def launched_ranks() -> int:
    """How many ranks the launcher says that it started. A task of a farm counts only itself."""
    if _alone or srun_without_mpi():
        return 1
    return _first((*_SIZES, "SLURM_STEP_NUM_TASKS"), 1)


def launched_rank() -> int:
    return _first(_RANKS, 0) if launched_ranks() > 1 else 0


def srun_tasks() -> int:
    """How many tasks srun started, this process among them; 0 if it was started in another way."""
    return 0 if _any_set(_MPIEXEC) else _first(("SLURM_STEP_NUM_TASKS",), 0)


def srun_without_mpi() -> bool:
    """Whether this is a task of `srun --mpi=none`, which is many sites' default."""
    return srun_tasks() > 0 and not _any_set(_SRUN_MPI)


def leave_srun_step() -> None:
    """If srun started this process, work apart from the other tasks. MPI must not be started."""
    global _alone
    _alone = srun_tasks() > 0


def prepare_lone_mpi() -> None:
    """Ahead of MPI_Init: let a task of a farm start MPI, as PETSc must, all by itself.

    Seeing the step's number, Open MPI 4 would take it for a rank, find no PMI server, and abort.
    """
    if srun_without_mpi():
        # Not through os.environ, which is what the programs that we launch are given.
        os.unsetenv("SLURM_STEP_ID")
        os.putenv("OMPI_MCA_ess_singleton_isolated", "1")  # no daemon for each task


def _any_set(names: tuple[str, ...]) -> bool:
    return any(name in os.environ for name in names)


def _first(names: tuple[str, ...], default: int) -> int:
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdigit()), default)


def threads_are_set() -> bool:
    return _any_set(_THREADS)


def default_to_one_thread() -> None:
    """For a program of ours, before it loads a BLAS: spare it the threads altogether."""
    if not threads_are_set():
        os.environ.update(dict.fromkeys(_THREADS, "1"))


def one_blas_thread() -> contextlib.AbstractContextManager[Any]:
    """Hold every loaded BLAS to one thread in a block, unless the user has set a number."""
    if threads_are_set():
        return contextlib.nullcontext()
    return _pools(len(sys.modules)).limit(limits=1)


@functools.lru_cache(maxsize=1)
def _pools(modules: int) -> Any:
    """The search is slow, so it is repeated only when an import may have added a BLAS."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
