"""Approximate minimum-degree ordering on a quotient graph (Amestoy, Davis and Duff).

An eliminated node lives on as an *element*: the clique of its neighbours, kept as a list. Each
remaining node's list holds its elements and then its plain neighbours. Nodes with equal lists are
merged into one, whose weight counts them.
"""

import numpy as np

from nks.jit import inlined, kernel
from nks.linear.pattern import Index, Pattern, grown
from nks.linear.schedule import schedule
from nks_cases.table import Flags, Ints, Rows

# A node's record. Its fields are used together, so they share a cache line.
START, LENGTH, ELEMENTS, WEIGHT, DEGREE, NEXT, PREVIOUS, STAMP = range(8)
# An element reuses the fields that only a node needs.
SIZE, OUTSIDE = DEGREE, PREVIOUS
NONE = -1


def minimum_degree(pattern: Pattern, last: Flags) -> Rows:
    """An elimination order of the rows that are not marked `last`.

    The marked rows count towards the degrees, as they fill in like any other.
    """
    return schedule(pattern.indptr, *_eliminate(pattern.indptr, pattern.indices, last))


@kernel
def _eliminate(indptr: Index, indices: Index, last: Flags) -> tuple[Rows, Rows, Flags]:
    """The nodes as they leave the graph, the pivot that absorbs each, and which were merged."""
    n = len(last)
    node = np.empty((n, 8), np.int32)
    lists = np.empty(2 * len(indices) + n, np.int32)
    by_degree = np.full(n + 1, NONE, np.int32)
    used = remaining = 0
    for i in range(n):
        node[i, START] = used
        for p in range(indptr[i] + 1, indptr[i + 1]):
            lists[used] = indices[p]
            used += indices[p] < n
        node[i, LENGTH] = node[i, DEGREE] = used - node[i, START]
        node[i, ELEMENTS], node[i, WEIGHT], node[i, STAMP] = 0, 1, NONE
        if not last[i]:
            _enqueue(node, by_degree, i)
            remaining += 1

    sequence = np.empty(remaining, np.int32)
    parent = np.full(n, NONE, np.int32)
    merged = np.zeros(n, np.bool_)
    follower = np.full(n, NONE, np.int32)
    tail = np.arange(n, dtype=np.int32)
    by_hash = np.full(1024, NONE, np.int32)
    compared_with = np.full(n, NONE, np.int64)
    done = lowest = comparisons = 0
    while done < remaining:
        while by_degree[lowest] == NONE:
            lowest += 1
        pivot = by_degree[lowest]
        _dequeue(node, by_degree, pivot)
        node[pivot, WEIGHT] = 0
        if used + n > len(lists):
            lists = grown(lists, used + n)

        # The pivot's element joins its neighbours and the members of its elements.
        first, size = used, 0
        own = node[pivot, START]
        for k in range(node[pivot, ELEMENTS] + 1):
            if k < node[pivot, ELEMENTS]:
                element = lists[own + k]
                begin, end = node[element, START], node[element, START] + node[element, LENGTH]
                parent[element] = pivot
            else:
                begin, end = own + k, own + node[pivot, LENGTH]
            for p in range(begin, end):
                i = lists[p]
                if node[i, WEIGHT] > 0 and node[i, STAMP] != pivot:
                    node[i, STAMP] = pivot
                    lists[used] = i
                    used += 1
                    size += node[i, WEIGHT]
                    if not last[i]:
                        _dequeue(node, by_degree, i)

        # How much of each neighbouring element lies outside the new one.
        for q in range(first, used):
            i = lists[q]
            for p in range(node[i, START], node[i, START] + node[i, ELEMENTS]):
                element = lists[p]
                if node[element, STAMP] != pivot:
                    node[element, STAMP] = pivot
                    node[element, OUTSIDE] = node[element, SIZE]
                node[element, OUTSIDE] -= node[i, WEIGHT]

        for q in range(first, used):
            i = lists[q]
            outside, checksum = _prune(node, lists, parent, i, pivot)
            if last[i]:
                continue
            if outside == 0:  # it has no other neighbours, so it leaves with the pivot
                size -= node[i, WEIGHT]
                _merge(node, follower, tail, i, pivot)
            else:
                node[i, DEGREE] = min(node[i, DEGREE], outside)
                node[i, PREVIOUS] = bucket = checksum % len(by_hash)
                node[i, NEXT] = by_hash[bucket]
                by_hash[bucket] = i

        for q in range(first, used):
            if last[lists[q]] or node[lists[q], WEIGHT] == 0:
                continue
            i = by_hash[node[lists[q], PREVIOUS]]
            by_hash[node[lists[q], PREVIOUS]] = NONE
            while i != NONE and node[i, NEXT] != NONE:
                if node[i, WEIGHT] > 0:
                    comparisons += 1
                    _merge_twins(node, lists, follower, tail, compared_with, comparisons, i)
                i = node[i, NEXT]

        end, used = used, first
        for q in range(first, end):
            i = lists[q]
            if node[i, WEIGHT] > 0:
                lists[used] = i
                used += 1
                if not last[i]:
                    node[i, DEGREE] = min(node[i, DEGREE] + size - node[i, WEIGHT], n)
                    lowest = min(lowest, node[i, DEGREE])
                    _enqueue(node, by_degree, i)
        node[pivot, START], node[pivot, LENGTH], node[pivot, SIZE] = first, used - first, size

        # The nodes merged into the pivot leave first, as its children.
        i = follower[pivot]
        while i != NONE:
            sequence[done], parent[i], merged[i] = i, pivot, True
            done += 1
            i = follower[i]
        sequence[done] = pivot
        done += 1
    return sequence, parent, merged


@inlined
def _enqueue(node: Rows, by_degree: Rows, i: int) -> None:
    head = by_degree[node[i, DEGREE]]
    node[i, NEXT], node[i, PREVIOUS] = head, NONE
    if head != NONE:
        node[head, PREVIOUS] = i
    by_degree[node[i, DEGREE]] = i


@inlined
def _dequeue(node: Rows, by_degree: Rows, i: int) -> None:
    before, after = node[i, PREVIOUS], node[i, NEXT]
    if after != NONE:
        node[after, PREVIOUS] = before
    if before != NONE:
        node[before, NEXT] = after
    else:
        by_degree[node[i, DEGREE]] = after


@inlined
def _prune(node: Rows, lists: Rows, parent: Rows, i: int, pivot: int) -> tuple[int, int]:
    """Replace what the pivot's element covers in i's list by that element.

    Returns the weight of i's neighbours outside the element, and a checksum of its list.
    """
    start = node[i, START]
    kept, outside, checksum = start + 0, 0, 0
    for p in range(start, start + node[i, ELEMENTS]):
        element = lists[p]
        if parent[element] != NONE:
            continue
        if node[element, OUTSIDE] == 0:
            parent[element] = pivot
        else:
            outside += node[element, OUTSIDE]
            checksum += element
            lists[kept] = element
            kept += 1
    slot = kept
    for p in range(start + node[i, ELEMENTS], start + node[i, LENGTH]):
        j = lists[p]
        if node[j, WEIGHT] > 0 and node[j, STAMP] != pivot:
            outside += node[j, WEIGHT]
            checksum += j
            lists[kept] = j
            kept += 1
    # There is room: the list has lost the pivot or one of its elements.
    lists[kept] = lists[slot]
    lists[slot] = pivot
    node[i, ELEMENTS], node[i, LENGTH] = slot + 1 - start, kept + 1 - start
    return outside, checksum


@inlined
def _merge(node: Rows, follower: Rows, tail: Rows, i: int, into: int) -> None:
    follower[tail[into]] = i
    tail[into] = tail[i]
    node[i, WEIGHT] = 0


@inlined
def _merge_twins(
    node: Rows, lists: Rows, follower: Rows, tail: Rows, marks: Ints, mark: int, i: int
) -> None:
    """Merge into i the later nodes of its hash chain that have the same list."""
    length = node[i, LENGTH]
    for p in range(node[i, START], node[i, START] + length):
        marks[lists[p]] = mark
    j = node[i, NEXT]
    while j != NONE:
        if node[j, WEIGHT] > 0 and node[j, LENGTH] == length:
            same = 0
            while same < length and marks[lists[node[j, START] + same]] == mark:
                same += 1
            if same == length:
                node[i, WEIGHT] += node[j, WEIGHT]
                _merge(node, follower, tail, j, i)
        j = node[j, NEXT]
