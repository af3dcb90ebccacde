"""The ranks of a job, and the few ways in which they talk. One rank needs no MPI."""

import contextlib
import functools
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from nks.errors import Error, InputError
from nks.launch import launched_ranks
from nks_cases.table import Floats, Rows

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
        from nks.engines.runtime import HOW_TO_GET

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


class Halo:
    """Brings the values of other ranks' nodes to the places that follow a rank's own.

    Ghosts are grouped by `owners`, ascending, and are known to their owner by `keys`;
    `node_of` gives this rank's nodes for such keys. Every method is collective.
    """

    def __init__(
        self, ranks: Ranks, owned: int, owners: Rows, keys: Rows, node_of: Callable[[Rows], Rows]
    ) -> None:
        self._comm: Any = ranks.comm
        self.owned, self.total = owned, owned + len(keys)
        self._ghosts: dict[int, slice] = {}
        self._shared: dict[int, Rows] = {}
        if self._comm is not None:
            bounds = np.searchsorted(owners, np.arange(ranks.size + 1))
            asked = self._comm.alltoall(np.split(keys, bounds[1:-1]))
            for rank in range(ranks.size):
                if bounds[rank] < bounds[rank + 1]:
                    self._ghosts[rank] = slice(owned + bounds[rank], owned + bounds[rank + 1])
                if len(asked[rank]):
                    self._shared[rank] = node_of(asked[rank])

    def extended(self, own: NDArray[Any], out: NDArray[Any] | None = None) -> NDArray[Any]:
        """A row for each own node and each ghost. On one rank it is `own` itself."""
        if self._comm is None:
            return own
        if out is None:
            out = np.empty((self.total, *own.shape[1:]), own.dtype)
        outgoing = {rank: own[nodes] for rank, nodes in self._shared.items()}
        requests = self._post(outgoing, {rank: out[at] for rank, at in self._ghosts.items()})
        out[: self.owned] = own
        for request in requests:
            request.Wait()
        return out

    def folded(self, extended: Floats) -> Floats:
        """The own rows, after adding to each what other ranks hold in its ghosts."""
        shape = extended.shape[1:]
        incoming = {rank: np.empty((len(nodes), *shape)) for rank, nodes in self._shared.items()}
        outgoing = {rank: extended[at] for rank, at in self._ghosts.items()}
        for request in self._post(outgoing, incoming):
            request.Wait()
        for rank, nodes in self._shared.items():
            extended[nodes] += incoming[rank]
        return extended[: self.owned]

    def _post(self, outgoing: dict[int, Any], incoming: dict[int, Any]) -> list[Any]:
        requests = [self._comm.Irecv(rows, rank, tag=1) for rank, rows in incoming.items()]
        return requests + [self._comm.Isend(rows, rank, tag=1) for rank, rows in outgoing.items()]
