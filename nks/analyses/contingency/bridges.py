"""The branches whose outage splits an island, and the buses that each one cuts off."""

import numpy as np

from nks.jit import kernel
from nks_cases.network import Branches
from nks_cases.table import Flags, Ints, Rows


class Bridges:
    """Found by one depth-first search from the `roots`, of which each island needs one."""

    def __init__(self, buses: int, branches: Branches, closed: Flags, roots: Ints) -> None:
        rows = np.flatnonzero(closed)
        near = np.concatenate([branches.from_bus[rows], branches.to_bus[rows]])
        far = np.concatenate([branches.to_bus[rows], branches.from_bus[rows]])
        order = np.argsort(near)
        indptr = np.searchsorted(near[order], np.arange(buses + 1))
        self._spans = np.zeros((len(closed), 2), np.int32)
        self._visited = _search(indptr, far[order], np.tile(rows, 2)[order], roots, self._spans)

    def cut_off(self, branch: int) -> Rows:
        """The buses that reach their root only through this branch: none, unless it is a bridge."""
        first, last = self._spans[branch]
        return self._visited[first:last]


@kernel
def _search(indptr: Ints, neighbour: Rows, branch: Ints, roots: Ints, spans: Rows) -> Rows:
    """Tarjan's method. Gives the buses in preorder, in which each bridge's far side is a span."""
    n = len(indptr) - 1
    visited, place, low = np.empty(n, np.int32), np.full(n, -1), np.empty(n, np.int64)
    parent, through, cursor = np.full(n, -1), np.full(n, -1), indptr.copy()
    count = 0
    for root in roots:
        bus = root if place[root] < 0 else -1
        while bus >= 0:
            if place[bus] < 0:
                visited[count], place[bus], low[bus] = bus, count, count
                count += 1
            if cursor[bus] < indptr[bus + 1]:
                other, k = neighbour[cursor[bus]], branch[cursor[bus]]
                cursor[bus] += 1
                if place[other] < 0:
                    parent[other], through[other], bus = bus, k, other
                elif k != through[bus]:  # a parallel branch is another way back
                    low[bus] = min(low[bus], place[other])
                continue
            if parent[bus] >= 0:
                low[parent[bus]] = min(low[parent[bus]], low[bus])
                if low[bus] == place[bus]:
                    spans[through[bus], 0], spans[through[bus], 1] = place[bus], count
            bus = parent[bus]
    return visited[:count]
