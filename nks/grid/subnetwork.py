"""A rank's nodes, numbered for elimination, with their ghosts and their sparsity pattern."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nks.grid.part import Part, rank_of
from nks.linear import pattern as patterns
from nks.linear.orderings import elimination_order
from nks.parallel import Halo, Ranks
from nks_cases.table import Flags, Rows


class Subnetwork:
    """Numbers the subdomains' interior nodes first, then the interface nodes, then the ghosts.

    An interface node has a branch to another subdomain. Construction is collective.
    """

    #: The local node of each of the part's buses; −1 without supply.
    node: Rows
    #: The part's row for the first bus of each own node.
    bus: Rows

    def __init__(self, part: Part, ranks: Ranks, ordering: str) -> None:
        self.part, self.ranks = part, ranks
        leader, branches = part.topology.leader, part.network.branches
        bus = np.flatnonzero(part.own & (leader == part.rows.buses))
        self.size = len(bus)
        node, ghost_owners, ghost_keys = self._number(bus)

        u, v = node[branches.from_bus], node[branches.to_bus]
        u[~branches.in_service] = -1
        pattern = patterns.from_edges(self.size, self.size + len(ghost_keys), u, v)
        interface = self._interface(node, (u >= 0) & (v >= 0))
        order = elimination_order(pattern, interface, ordering)
        self.pattern = pattern.permuted(order)
        self.interior = self.size - int(np.count_nonzero(interface))

        # The extra last place keeps −1 as it is.
        place = np.append(np.arange(pattern.columns, dtype=np.int32), np.int32(-1))
        place[order] = np.arange(self.size, dtype=np.int32)
        self.node, self.bus = place[node], bus[order].astype(np.int32)
        self.halo = Halo(ranks, self.size, ghost_owners, ghost_keys, self._node_of_row)
        #: The own buses that have supply.
        self.supplied: Flags = part.own & (leader >= 0)

    def _number(self, bus: NDArray[np.intp]) -> tuple[Rows, Rows, Rows]:
        """Number own nodes in the file's order; return those and each ghost's rank and leader."""
        part = self.part
        leader = part.topology.leader
        node = np.full(len(leader), -1, np.int32)
        node[bus] = np.arange(len(bus), dtype=np.int32)
        merged = np.flatnonzero(part.own & (leader >= 0) & (node < 0))
        node[merged] = node[np.searchsorted(part.rows.buses, leader[merged])]

        foreign = np.flatnonzero(~part.own & (leader >= 0))
        owner = rank_of(part.subdomain[foreign], part.outline.subdomains, self.ranks.size)
        keys, ghost = np.unique(owner.astype(np.int64) << 32 | leader[foreign], return_inverse=True)
        node[foreign] = len(bus) + ghost
        return node, (keys >> 32).astype(np.int32), (keys & 0xFFFFFFFF).astype(np.int32)

    def _interface(self, node: Rows, closed: Flags) -> Flags:
        interface = np.zeros(self.size, bool)
        if self.part.outline.subdomains > 1:
            branches, subdomain = self.part.network.branches, self.part.subdomain
            cut = closed & (subdomain[branches.from_bus] != subdomain[branches.to_bus])
            ends = node[np.concatenate([branches.from_bus[cut], branches.to_bus[cut]])]
            interface[ends[ends < self.size]] = True
        return interface

    def _node_of_row(self, rows: Rows) -> Rows:
        return self.node[np.searchsorted(self.part.rows.buses, rows)]

    def total(self, values: NDArray[Any], bus: Rows | None = None) -> NDArray[Any]:
        """Sum onto the own nodes a value for each bus, or for each item standing at `bus`."""
        node = self.node if bus is None else self.node[bus]
        sums = np.zeros(self.pattern.columns + 1, values.dtype)
        np.add.at(sums, node, values)
        return sums[: self.size]

    def numbering(self, first: int = 0) -> NDArray[np.int64]:
        """Count the nodes from local `first` on through all ranks; a number for ghosts too.

        Collective. Own nodes before `first` get no meaningful number.
        """
        offset = sum(self.ranks.each(self.size - first)[: self.ranks.rank])
        return self.halo.extended(np.arange(self.size, dtype=np.int64) + (offset - first))
