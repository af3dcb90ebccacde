"""The ranks of a job, and the few ways in which they talk. One rank needs no MPI."""

import contextlib
import functools
import math
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from nks.errors import Error, InputError
from nks.launch import launched_ranks
from nks.parallel.petsc import HOW_TO_GET
from nks_cases.table import Floats

T = TypeVar("T")


class Ranks:
    """An MPI communicator, or this process alone. Every method is collective."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm if comm is not None and comm.size > 1 else None
        self.rank: int = self.comm.rank if self.comm else 0
        self.size: int = self.comm.size if self.comm else 1

    def sum(self, value: Any) -> Any:
        """The total of a number, or of an array item by item, as floats."""
        return self._reduce(value, "SUM")

    def max(self, value: Any) -> Any:
        """The largest of a number, or of an array item by item. MPI may lose a NaN."""
        return self._reduce(value, "MAX")

    def any(self, flag: Any) -> bool:
        return bool(self.max(float(flag)))

    def dot(self, a: Floats, b: Floats) -> float:
        """Of two vectors whose rows are spread over the ranks."""
        return float(self.sum(a @ b))

    def norm(self, a: Floats) -> float:
        return math.sqrt(self.dot(a, a))

    def max_norm(self, a: Floats) -> float:
        """The largest magnitude, and infinity if there is a NaN."""
        largest = float(np.abs(a).max(initial=0.0))
        return float(self.max(math.inf if math.isnan(largest) else largest))

    def _reduce(self, value: Any, operation: str) -> Any:
        if self.comm is None:
            return value
        from mpi4py import MPI

        buffer = np.array(value, dtype=np.float64, order="C")
        self.comm.Allreduce(MPI.IN_PLACE, buffer, getattr(MPI, operation))
        return buffer if buffer.ndim else float(buffer)

    def each(self, item: T) -> list[T]:
        """Every rank's item, on every rank."""
        return self._large.allgather(item) if self.comm else [item]

    def on_first(self, item: T) -> list[T]:
        """Every rank's item on the first rank, and nothing on the others."""
        return (self._large.gather(item) or []) if self.comm else [item]

    def concatenate(self, array: NDArray[Any], lengths: list[int] | None = None) -> NDArray[Any]:
        """Every rank's rows of numbers, in rank order. Known `lengths` save a message."""
        if self.comm is None:
            return array
        counts = np.array(lengths or self.each(len(array)))
        whole = np.empty((counts.sum(), *array.shape[1:]), array.dtype)
        width = int(np.prod(array.shape[1:]))
        self.comm.Allgatherv(np.ascontiguousarray(array), [whole, counts * width])
        return whole

    def from_first(self, make: Callable[[], T]) -> T:
        """What `make` returns on the first rank, the only one to call it."""
        with self.together():
            item = make() if self.rank == 0 else None
        return self._large.bcast(item) if self.comm else item  # type: ignore[return-value]

    def deal(self, make: Callable[[int], T]) -> T:
        """Give each rank `make(rank)`, made on the first rank one at a time."""
        with self.together():
            if self.rank > 0:
                return self._large.recv(source=0)
            waiting = list(range(1, self.size))
            try:
                while waiting:
                    self._large.send(make(waiting[-1]), dest=waiting[-1])
                    waiting.pop()
            finally:
                for rank in waiting:
                    self._large.send(None, dest=rank)
            return make(0)

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """Raise on every rank what any rank raises in the block, which has no collectives."""
        if self.comm is None:
            yield
            return
        own = None
        try:
            yield
        except Exception as error:
            own = error
        for rank, failure in enumerate(self.each(own and _portable(own))):
            if failure is not None:
                raise own if own and rank == self.rank else failure

    @functools.cached_property
    def _large(self) -> Any:
        from mpi4py.util import pkl5

        return pkl5.Intracomm(self.comm)  # plain pickled messages end at 2 GB


def _portable(error: Exception) -> Exception:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return Error(f"{type(error).__name__}: {error}")


def ranks_of(comm: Any = None) -> Ranks:
    """The ranks of an mpi4py communicator; by default, of the whole job."""
    if isinstance(comm, Ranks):
        return comm
    return world() if comm is None else Ranks(comm)


def world() -> Ranks:
    if launched_ranks() == 1 and "mpi4py.MPI" not in sys.modules:
        return Ranks()
    return _mpi_world()


@functools.cache
def _mpi_world() -> Ranks:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(f"several ranks need mpi4py and PETSc. {HOW_TO_GET}") from error
    if MPI.COMM_WORLD.size == 1:
        if launched_ranks() > 1:
            raise InputError(
                f"{launched_ranks()} ranks were launched, but each is alone: mpi4py uses another "
                "MPI than the launcher. Use the mpiexec of the MPI that PETSc was built with"
            )
        return Ranks()
    report = sys.excepthook

    def abort(*exception: Any) -> None:
        # Otherwise this rank would wait in MPI_Finalize for the others, and they for it.
        report(*exception)
        sys.stderr.flush()
        MPI.COMM_WORLD.Abort(os.EX_SOFTWARE)

    sys.excepthook = abort
    return Ranks(MPI.COMM_WORLD.Dup())  # our messages must not meet the caller's
