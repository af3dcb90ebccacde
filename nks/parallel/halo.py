"""The exchange of ghost values between neighbouring ranks."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nks.parallel.exchange import as_bytes, exchange
from nks.parallel.ranks import Ranks
from nks_cases.table import Floats, Rows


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
            counts, (rows,) = exchange(ranks, np.diff(bounds), keys)
            asked = np.split(rows, np.cumsum(counts)[:-1])
            for rank in np.flatnonzero(np.diff(bounds)).tolist():
                self._ghosts[rank] = slice(bounds[rank], bounds[rank + 1])
            for rank in np.flatnonzero(counts).tolist():
                self._shared[rank] = node_of(asked[rank])

    def extended(self, own: NDArray[Any], out: NDArray[Any] | None = None) -> NDArray[Any]:
        """A row for each own node and each ghost. On one rank it is `own` itself."""
        if self._comm is None:
            return own
        if out is None:
            out = np.empty((self.total, *own.shape[1:]), own.dtype)
        requests = self._fetch(own, out[self.owned :])
        out[: self.owned] = own
        for request in requests:
            request.Wait()
        return out

    def ghosts(self, own: NDArray[Any]) -> NDArray[Any]:
        """A row for each ghost alone."""
        out = np.empty((self.total - self.owned, *own.shape[1:]), own.dtype)
        for request in self._fetch(own, out):
            request.Wait()
        return out

    def _fetch(self, own: NDArray[Any], ghosts: NDArray[Any]) -> list[Any]:
        outgoing = {rank: own.take(nodes, 0) for rank, nodes in self._shared.items()}
        return self._post(outgoing, {rank: ghosts[at] for rank, at in self._ghosts.items()})

    def folded(self, extended: Floats) -> Floats:
        """The own rows, after adding to each what other ranks hold in its ghosts."""
        shape = extended.shape[1:]
        incoming = {rank: np.empty((len(nodes), *shape)) for rank, nodes in self._shared.items()}
        outgoing = {rank: extended[self.owned :][at] for rank, at in self._ghosts.items()}
        for request in self._post(outgoing, incoming):
            request.Wait()
        for rank, nodes in self._shared.items():
            extended[nodes] += incoming[rank]
        return extended[: self.owned]

    def _post(self, outgoing: dict[int, Any], incoming: dict[int, Any]) -> list[Any]:
        requests = [
            self._comm.Irecv(as_bytes(rows), rank, tag=1) for rank, rows in incoming.items()
        ]
        return requests + [
            self._comm.Isend(as_bytes(rows), rank, tag=1) for rank, rows in outgoing.items()
        ]
