"""Tinney and Hart's three ordering schemes, exactly as stated, on a scipy CSR graph.

Ties go to the lowest node. The default ordering approximates scheme 2 in much less time.
"""

import heapq
from typing import Any

import numpy as np

from nks.jit import kernel
from nks_cases.table import Ints


def fewest_branches(graph: Any) -> Ints:
    """Scheme 1: by the number of branches before any elimination."""
    return np.argsort(np.diff(graph.indptr), kind="stable")


def fewest_remaining_branches(graph: Any) -> Ints:
    """Scheme 2: next the node with the fewest branches, fill included."""
    return _simulate(graph.indptr.astype(np.int64), graph.indices.astype(np.int64), False)


def least_fill(graph: Any) -> Ints:
    """Scheme 3: next the node whose elimination adds the fewest branches."""
    return _simulate(graph.indptr.astype(np.int64), graph.indices.astype(np.int64), True)


@kernel
def _simulate(indptr: Ints, indices: Ints, by_fill: bool) -> Ints:
    n = len(indptr) - 1
    neighbours = [indices[indptr[i] : indptr[i + 1]].copy() for i in range(n)]
    marked = np.zeros(n, np.bool_)
    cost = np.empty(n, np.int64)
    for i in range(n):
        cost[i] = _cost(neighbours, marked, i, by_fill)
    queue = [(cost[i], i) for i in range(n)]
    heapq.heapify(queue)

    order = np.empty(n, np.int64)
    rated_at = np.full(n, -1, np.int64)
    for step in range(n):
        queued, pivot = heapq.heappop(queue)
        while queued != cost[pivot]:  # outdated
            queued, pivot = heapq.heappop(queue)
        order[step], cost[pivot] = pivot, -1
        clique = neighbours[pivot]
        for i in clique:
            neighbours[i] = _union(neighbours[i], clique, marked, i, pivot)
        # New branches change the fill of nodes that are two steps from the pivot, too.
        for i in clique:
            for k in range(-1, len(neighbours[i]) if by_fill and queued else 0):
                j = i if k < 0 else neighbours[i][k]
                if rated_at[j] != step:
                    rated_at[j], cost[j] = step, _cost(neighbours, marked, j, by_fill)
                    heapq.heappush(queue, (cost[j], j))
    return order


@kernel
def _cost(neighbours: list[Ints], marked: Any, i: int, by_fill: bool) -> int:
    degree = len(neighbours[i])
    if not by_fill:
        return degree
    for j in neighbours[i]:
        marked[j] = True
    linked = 0
    for j in neighbours[i]:
        for k in neighbours[j]:
            linked += marked[k]
    for j in neighbours[i]:
        marked[j] = False
    return (degree * (degree - 1) - linked) // 2


@kernel
def _union(first: Ints, second: Ints, marked: Any, node: int, pivot: int) -> Ints:
    """The members of either array, but for `node` and `pivot`."""
    union = np.empty(len(first) + len(second), np.int64)
    size = 0
    for members in (first, second):
        for j in members:
            if not marked[j] and j != node and j != pivot:
                marked[j] = True
                union[size] = j
                size += 1
    for k in range(size):
        marked[union[k]] = False
    return union[:size]
