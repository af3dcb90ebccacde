"""A graph whose vertices are spread over the ranks, and its contraction into a smaller one."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from nks.jit import kernel
from nks.parallel import Halo
from nks.parallel.exchange import route
from nks.parallel.slabs import Slabs
from nks_cases.table import Flags, Ints, Rows


@dataclass(frozen=True, eq=False)
class SpreadGraph:
    """This rank's vertices. Neighbours are numbered locally: own vertices first, then ghosts."""

    vertices: Slabs
    halo: Halo
    #: The whole graph's numbers for the ghosts.
    ghosts: Rows
    indptr: Ints
    indices: Rows
    #: How many branches each edge stands for, and how many buses each vertex.
    weights: Rows
    sizes: Rows

    @classmethod
    def from_arcs(cls, vertices: Slabs, sizes: Rows, tail: Rows, head: Rows, weight: Rows) -> Self:
        """From arcs that any rank may hold, each edge as two. Collective."""
        foreign = ~vertices.holds(tail)
        arcs = tail[foreign], head[foreign], weight[foreign]
        come = route(vertices.ranks, vertices.owner(tail[foreign]), *arcs)
        kept = np.flatnonzero(~foreign) if len(arcs[0]) else slice(None)
        tail, head, weight = (
            np.append(old[kept], new) for old, new in zip((tail, head, weight), come, strict=True)
        )
        halo, head, ghosts = vertices.lookup(head)
        rows = _compress(vertices.size, halo.total, tail - np.int32(vertices.start), head, weight)
        return cls(vertices, halo, ghosts, *rows, sizes)

    def numbers(self) -> Rows:
        """The whole graph's number for each own vertex and ghost."""
        return np.append(self.vertices.rows(), self.ghosts)

    def contracted(self, largest: int, seed: int) -> tuple[Self, Rows]:
        """A graph of connected clusters of about `largest` buses at most, and each vertex's cluster.

        Vertices first cluster with their own rank's. One that is left alone may then join a
        cluster of another rank, so the graph shrinks even if the file's order has no locality.
        Collective.
        """
        vertices, rows = self.vertices, (self.indptr, self.indices, self.weights)
        leader, size = _cluster(*rows, self.sizes, largest)
        # Two that are alone must not both move, so a coin decides which stays.
        coin = np.random.default_rng([seed, vertices.start]).random(vertices.size) < 0.5
        stays = (size[leader] > self.sizes) | coin
        room = self.halo.extended(np.where(stays, largest - size[leader], 0).astype(np.int32))
        joined = _join_ghosts(*rows, self.sizes, stays, room)

        leads = np.zeros(vertices.size, bool)
        leads[leader[joined < 0]] = True
        clusters = Slabs.of_sizes(vertices.ranks, int(np.count_nonzero(leads)))
        cluster = (np.cumsum(leads, dtype=np.int32) + np.int32(clusters.start - 1))[leader]
        moving = np.flatnonzero(joined >= 0)
        cluster[moving] = self.halo.extended(cluster)[joined[moving]]

        hosts, guests = route(
            vertices.ranks, clusters.owner(cluster[moving]), cluster[moving], self.sizes[moving]
        )
        sizes = size[leads]
        np.add.at(sizes, hosts - clusters.start, guests)
        arcs = _arcs_between(*rows, self.halo.extended(cluster))
        return self.from_arcs(clusters, sizes, *arcs), cluster


@kernel
def _compress(
    rows: int, columns: int, tail: Rows, head: Rows, weight: Rows
) -> tuple[Ints, Rows, Rows]:
    """Compressed rows, in which parallel arcs are summed."""
    end = np.zeros(rows + 1, np.int64)
    for i in tail:
        end[i + 1] += 1
    for i in range(rows):
        end[i + 1] += end[i]
    indices, weights = np.empty(len(tail), np.int32), np.empty(len(tail), np.int32)
    for k in range(len(tail)):
        indices[end[tail[k]]], weights[end[tail[k]]] = head[k], weight[k]
        end[tail[k]] += 1

    indptr, place, count = np.zeros(rows + 1, np.int64), np.full(columns, -1, np.int32), 0
    for i in range(rows):
        for p in range(end[i - 1] if i else 0, end[i]):
            j = indices[p]
            if place[j] >= indptr[i]:
                weights[place[j]] += weights[p]
            else:
                indices[count], weights[count], place[j] = j, weights[p], count
                count += 1
        indptr[i + 1] = count
    return indptr, indices[:count], weights[:count]


@kernel
def _cluster(
    indptr: Ints, indices: Rows, weights: Rows, sizes: Rows, largest: int
) -> tuple[Rows, Rows]:
    """Each own vertex's leader, and the buses that each leader has.

    A vertex that is still alone joins the cluster with room that it has the most branches to. Of
    equals it takes the nearest in the file, which is seldom in another region, so the few ties
    between regions survive to be cut.
    """
    n = len(sizes)
    leader, size = np.arange(n, dtype=np.int32), sizes.copy()
    branches = np.zeros(n, np.int32)
    for i in range(n):
        if size[i] != sizes[i]:
            continue
        best, most, nearest = i, 0, n
        for p in range(indptr[i], indptr[i + 1]):
            if indices[p] < n:
                branches[leader[indices[p]]] += weights[p]
        for p in range(indptr[i], indptr[i + 1]):
            if indices[p] < n:
                other = leader[indices[p]]
                count, distance = branches[other], abs(other - i)
                better = count > most or (count == most and distance < nearest)
                if better and count and size[other] + sizes[i] <= largest:
                    best, most, nearest = other, count, distance
                branches[other] = 0
        if best != i:
            leader[i], size[i] = best, 0
            size[best] += sizes[i]
    return leader, size


@kernel
def _join_ghosts(
    indptr: Ints, indices: Rows, weights: Rows, sizes: Rows, stays: Flags, room: Rows
) -> Rows:
    """The ghost whose cluster each vertex joins, or −1: its heaviest neighbour, if that has room."""
    joined = np.full(len(sizes), -1, np.int32)
    for i in range(len(sizes)):
        if not stays[i]:
            most = 0
            for p in range(indptr[i], indptr[i + 1]):
                j = indices[p]
                if weights[p] > most:
                    most, joined[i] = weights[p], -1
                if weights[p] == most and j >= len(sizes) and room[j] >= sizes[i]:
                    joined[i] = j
    return joined


@kernel
def _arcs_between(
    indptr: Ints, indices: Rows, weights: Rows, cluster: Rows
) -> tuple[Rows, Rows, Rows]:
    arcs, count = np.empty((3, len(indices) + 1), np.int32), 0
    for i in range(len(indptr) - 1):
        for p in range(indptr[i], indptr[i + 1]):
            arcs[0, count], arcs[1, count], arcs[2, count] = (
                cluster[i],
                cluster[indices[p]],
                weights[p],
            )
            count += cluster[i] != cluster[indices[p]]
    return arcs[0, :count], arcs[1, :count], arcs[2, :count]
