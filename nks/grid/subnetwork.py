"""A rank's nodes, numbered for elimination, with their ghosts and their sparsity pattern."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nks.grid.part import Part, rank_of
from nks.linear import pattern as patterns
from nks.linear.layout import Layout
from nks.linear.orderings import elimination_order
from nks.parallel import Halo, Ranks
from nks_cases.controls import couplings
from nks_cases.table import Flags, Floats, Ints, Rows


class Subnetwork:
    """Numbers the subdomains' interior nodes first, then the interface nodes, then the ghosts.

    An interface node has a branch or a device to another subdomain. Construction is collective.
    """

    #: The local node of each of the part's buses; −1 without supply.
    node: Rows
    #: The part's row for the first bus of each own node.
    bus: Rows

    def __init__(self, part: Part, ranks: Ranks, ordering: str) -> None:
        self.part, self.ranks, self.ordering = part, ranks, ordering
        leader, branches = part.topology.leader, part.network.branches
        bus = np.flatnonzero(part.own & (leader == part.rows.buses))
        self.size = len(bus)
        node, ghost_owners, ghost_keys = self._number(bus)

        near, far, closed = branches.from_bus, branches.to_bus, branches.in_service
        if (coupled := couplings(part.outline.controls)).size:
            ends = part.terminals(coupled.T)[1]
            near, far = np.append(near, ends[:, 0]), np.append(far, ends[:, 1])
            closed = np.append(closed, np.ones(len(ends), bool))
        u, v = node[near], node[far]
        u[~closed] = -1
        pattern = patterns.from_edges(self.size, self.size + len(ghost_keys), u, v)
        interface = self._interface(node, near, far, (u >= 0) & (v >= 0))
        order = elimination_order(pattern, interface, ordering)
        self.pattern = pattern.permuted(order)

        # The extra last place keeps −1 as it is.
        place = np.append(np.arange(pattern.columns, dtype=np.int32), np.int32(-1))
        place[order] = np.arange(self.size, dtype=np.int32)
        self.node, self.bus = place[node], bus[order].astype(np.int32)
        self.halo = Halo(ranks, self.size, ghost_owners, ghost_keys, self._node_of_row)
        #: The own buses that have supply.
        self.supplied: Flags = part.own & (leader >= 0)
        self.layout = Layout(
            ranks,
            self.pattern,
            self.halo,
            interior=self.size - int(np.count_nonzero(interface)),
            subdomain=part.subdomain[self.bus],
            subdomains=part.outline.subdomains,
            ordering=ordering,
        )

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

    def _interface(self, node: Rows, near: Rows, far: Rows, closed: Flags) -> Flags:
        interface = np.zeros(self.size, bool)
        if self.part.outline.subdomains > 1:
            cut = closed & (self.part.subdomain[near] != self.part.subdomain[far])
            ends = node[np.concatenate([near[cut], far[cut]])]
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

    def by_island(self, values: Floats, nodes: Rows | slice = slice(None)) -> Floats:
        """Each island's total of a value for each own node, or for some. Collective."""
        totals = np.bincount(self.island[nodes], values, self.part.outline.islands)
        return self.ranks.sum(totals.astype(np.float64))

    @cached_property
    def island(self) -> Rows:
        """Of each own node."""
        return self.part.topology.island[self.bus]

    @cached_property
    def numbers(self) -> Ints:
        """The number of each own node's first bus."""
        return self.part.network.buses.number[self.bus]

    @cached_property
    def gain(self) -> Floats:
        """Each bus's magnitude over its node's. They differ behind an ideal transformer."""
        return abs(self.part.topology.filled("factor"))

    def uniform(self, seed: int, stream: int) -> Floats:
        """A random number in [0, 1) for each own node, which does not depend on the partition.

        It is a hash of the bus's row (Steele, Lea and Flood's SplitMix64).
        """
        key = np.random.SeedSequence([seed, stream]).generate_state(1, np.uint64)
        z = self.part.rows.buses[self.bus].astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + key
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            z = (z ^ z >> np.uint64(shift)) * np.uint64(factor)
        return (z >> np.uint64(11)) * 2.0**-53
