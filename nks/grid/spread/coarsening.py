"""A graph whose vertices are spread over the ranks, and its contraction into a smaller one."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from nks.jit import inlined, kernel
from nks.parallel import Halo
from nks.parallel.exchange import route
from nks.parallel.slabs import Slabs
from nks_cases.table import Flags, Ints, Rows

TAIL, HEAD, WEIGHT = range(3)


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
    def from_edges(cls, vertices: Slabs, near: Rows, far: Rows, present: Flags) -> Self:
        """From edges that any rank may hold. Collective."""
        arcs = _both_ways(near, far, present, vertices.start, vertices.stop)
        return cls._from_arcs(vertices, np.ones(vertices.size, np.int32), *arcs)

    @classmethod
    def _from_arcs(cls, vertices: Slabs, sizes: Rows, arcs: Rows, inner: int, outer: int) -> Self:
        """Each edge is two arcs (TAIL, HEAD, WEIGHT), and each arc goes to its tail's rank.

        The first `inner` have both ends here. Those from `outer` on do not.
        """
        others = arcs[outer:]
        (come,) = route(vertices.ranks, vertices.owner(others[:, TAIL]), others)
        lookup = vertices.lookup(come[:, HEAD].copy())
        come[:, TAIL], come[:, HEAD] = come[:, TAIL] - vertices.start, lookup.places
        rows = _compress(vertices.size, lookup.halo.total, arcs[:inner], come)
        return cls(vertices, lookup.halo, lookup.ghosts, *rows, sizes)

    def numbers(self) -> Rows:
        """The whole graph's number for each own vertex and ghost."""
        return np.append(self.vertices.rows(), self.ghosts)

    def contracted(self, largest: int, seed: int) -> tuple[Self, Rows]:
        """A graph of connected clusters of up to about `largest` buses, and each vertex's.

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
        arcs = _between_clusters(*rows, self.halo.extended(cluster), clusters.start, clusters.stop)
        return self._from_arcs(clusters, sizes, *arcs), cluster


@inlined
def _put(
    arcs: Rows, inner: int, outer: int, tail: int, head: int, weight: int, start: int, stop: int
) -> tuple[int, int]:
    """An arc within the slab goes in front, by the slab's numbers, and any other at the back."""
    if start <= tail < stop and start <= head < stop:
        arcs[inner, TAIL], arcs[inner, HEAD], arcs[inner, WEIGHT] = (
            tail - start,
            head - start,
            weight,
        )
        return inner + 1, outer
    arcs[outer - 1, TAIL], arcs[outer - 1, HEAD], arcs[outer - 1, WEIGHT] = tail, head, weight
    return inner, outer - 1


@kernel
def _both_ways(
    near: Rows, far: Rows, present: Flags, start: int, stop: int
) -> tuple[Rows, int, int]:
    arcs = np.empty((2 * len(near), 3), np.int32)
    inner, outer = 0, len(arcs)
    for k in range(len(near)):
        if present[k] and near[k] != far[k]:
            inner, outer = _put(arcs, inner, outer, near[k], far[k], 1, start, stop)
            inner, outer = _put(arcs, inner, outer, far[k], near[k], 1, start, stop)
    return arcs, inner, outer


@kernel
def _between_clusters(
    indptr: Ints, indices: Rows, weights: Rows, cluster: Rows, start: int, stop: int
) -> tuple[Rows, int, int]:
    arcs = np.empty((len(indices), 3), np.int32)
    inner, outer = 0, len(arcs)
    for i in range(len(indptr) - 1):
        for p in range(indptr[i], indptr[i + 1]):
            tail, head = cluster[i], cluster[indices[p]]
            if tail != head:
                inner, outer = _put(arcs, inner, outer, tail, head, weights[p], start, stop)
    return arcs, inner, outer


@kernel
def _compress(rows: int, columns: int, some: Rows, more: Rows) -> tuple[Ints, Rows, Rows]:
    """Two lists of arcs as compressed rows, in which parallel arcs are summed."""
    end = np.zeros(rows + 1, np.int64)
    for arcs in (some, more):
        for k in range(len(arcs)):
            end[arcs[k, TAIL] + 1] += 1
    for i in range(rows):
        end[i + 1] += end[i]
    indices, weights = np.empty(end[rows], np.int32), np.empty(end[rows], np.int32)
    for arcs in (some, more):
        for k in range(len(arcs)):
            p = end[arcs[k, TAIL]]
            indices[p], weights[p], end[arcs[k, TAIL]] = arcs[k, HEAD], arcs[k, WEIGHT], p + 1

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

    A vertex that is still alone joins the cluster with room that it has the most branches to,
    unless it has over twice as many to a full one. Of equals it takes the nearest in the file,
    which is seldom in another region, so the few ties between regions survive to be cut.
    """
    n = len(sizes)
    leader, size = np.arange(n, dtype=np.int32), sizes.copy()
    branches = np.zeros(n, np.int32)
    for i in range(n):
        if size[i] != sizes[i]:
            continue
        best, most, nearest, heaviest = i, 0, n, 0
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
                branches[other], heaviest = 0, max(heaviest, count)
        if best != i and 2 * most >= heaviest:
            leader[i], size[i] = best, 0
            size[best] += sizes[i]
    return leader, size


@kernel
def _join_ghosts(
    indptr: Ints, indices: Rows, weights: Rows, sizes: Rows, stays: Flags, room: Rows
) -> Rows:
    """The ghost whose cluster each vertex joins, or −1: its heaviest neighbour, if it has room."""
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
