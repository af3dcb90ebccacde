"""Sending rows of arrays from every rank to every other, without pickling them. Collective."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nks.parallel.ranks import Ranks
from nks_cases.table import Ints, Rows


def exchange(ranks: Ranks, counts: Ints, *columns: NDArray[Any]) -> tuple[Ints, list[NDArray[Any]]]:
    """Send the next counts[r] rows to rank r. Gives the counts that came, and the rows."""
    if ranks.comm is None:
        return counts, list(columns)
    from mpi4py import MPI

    counts, coming = counts.astype(np.int64), np.empty(ranks.size, np.int64)
    ranks.comm.Alltoall(counts, coming)
    received = []
    for column in columns:
        out = np.empty((coming.sum(), *column.shape[1:]), column.dtype)
        # Counted in rows, since bytes would overflow MPI's 32-bit counts.
        row = MPI.BYTE.Create_contiguous(out.itemsize * int(np.prod(out.shape[1:]))).Commit()
        ranks.comm.Alltoallv([np.ascontiguousarray(column), counts, row], [out, coming, row])
        row.Free()
        received.append(out)
    return coming, received


def route(ranks: Ranks, destination: Rows, *columns: NDArray[Any]) -> list[NDArray[Any]]:
    """Send each row to its rank. Rows arrive in the senders' order, and then their own."""
    small = np.uint16 if ranks.size <= 2**16 else np.int32  # numpy sorts 16 bits in linear time
    order = np.argsort(destination.astype(small), kind="stable")
    counts = np.bincount(destination, minlength=ranks.size)
    return exchange(ranks, counts, *(column.take(order, 0) for column in columns))[1]


def as_bytes(array: NDArray[Any]) -> NDArray[Any]:
    """The array itself, or for text, which MPI has no type for, a view of its bytes."""
    return array.view(np.uint8) if array.dtype.kind == "U" else array
