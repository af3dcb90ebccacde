"""What the environment says of this process. Safe to import before numpy and MPI."""

import contextlib
import functools
import os
import sys
from typing import Any

_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "PMIX_RANK", "SLURM_PROCID")
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")


def launched_ranks() -> int:
    """How many ranks the launcher says that it started."""
    return _first(_SIZES, 1)


def launched_rank() -> int:
    return _first(_RANKS, 0) if launched_ranks() > 1 else 0


def _first(names: tuple[str, ...], default: int) -> int:
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdigit()), default)


def threads_are_set() -> bool:
    return any(name in os.environ for name in _THREADS)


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
