"""Where the factors of an exact or level-of-fill LU have entries.

A factorization may be partial: it eliminates the first `pivots` rows, and leaves the Schur
complement of the rest.
"""

from typing import NamedTuple

import numpy as np

from nks.jit import inlined, kernel
from nks.linear.pattern import Index, Pattern, grown
from nks_cases.table import Rows


class Structure(NamedTuple):
    """The patterns of L and U without their diagonals. L's rows are in ascending order.

    Past the pivots, a row of `upper` is that of the Schur complement, with its diagonal first.
    """

    lower_ptr: Index
    lower: Index
    upper_ptr: Index
    upper: Index
    pivots: int

    @property
    def entries(self) -> int:
        return len(self.lower) + len(self.upper) + self.pivots

    @property
    def operations(self) -> float:
        """About how many block products a factorization takes."""
        return _sum_of_squares(np.diff(self.upper_ptr[: self.pivots + 1]))


class EliminationTree(NamedTuple):
    """Enough to know the cost of an exact factorization before committing memory to it."""

    parent: Rows
    #: The entries right of the diagonal in each pivot's row.
    counts: Index

    @property
    def operations(self) -> float:
        return _sum_of_squares(self.counts)


def elimination_tree(pattern: Pattern, pivots: int) -> EliminationTree:
    return EliminationTree(*_tree(pattern.indptr, pattern.indices, pivots))


def exact(pattern: Pattern, tree: EliminationTree) -> Structure:
    """The structure of the complete factors."""
    parts = _exact(pattern.indptr, pattern.indices, pattern.columns, *tree)
    return Structure(*parts, len(tree.parent))


def by_level(pattern: Pattern, pivots: int, fill: int) -> Structure:
    """The structure of ILU(fill)."""
    parts = _by_level(pattern.indptr, pattern.indices, pattern.columns, pivots, fill)
    return Structure(*parts, pivots)


def _sum_of_squares(counts: Index) -> float:
    values = counts.astype(np.float64)
    return float(values @ values)


@kernel
def _tree(indptr: Index, indices: Index, pivots: int) -> tuple[Rows, Index]:
    # Row i of L is the union of the tree's paths from the row's entries up to i.
    rows = len(indptr) - 1
    parent = np.full(pivots, rows, np.int32)
    counts = np.zeros(pivots, np.uint32)
    seen_in = np.full(pivots, -1, np.int32)
    for i in range(rows):
        limit = min(i, pivots)
        for p in range(indptr[i] + 1, indptr[i + 1]):
            k = np.int64(indices[p])
            while k < limit and seen_in[k] != i:
                seen_in[k] = i
                counts[k] += 1
                parent[k] = min(parent[k], i)
                k = np.int64(parent[k])
    return parent, counts


@kernel
def _exact(
    indptr: Index, indices: Index, columns: int, parent: Rows, counts: Index
) -> tuple[Index, Index, Index, Index]:
    rows, pivots = len(indptr) - 1, len(parent)
    upper_ptr = np.zeros(rows + 1, np.uint32)
    lower_ptr = np.zeros(rows + 1, np.uint32)
    for k in range(pivots):
        upper_ptr[k + 1] = upper_ptr[k] + counts[k]
    total = np.int64(upper_ptr[pivots])
    upper, lower = np.empty(total, np.uint32), np.empty(total, np.uint32)

    seen_in = np.full(columns, -1, np.int32)
    cursor = upper_ptr.copy()
    for i in range(rows):
        limit = min(i, pivots)
        lower_ptr[i + 1] = lower_ptr[i]
        for p in range(indptr[i] + 1, indptr[i + 1]):
            k = np.int64(indices[p])
            while k < limit and seen_in[k] != i:
                seen_in[k] = i
                upper[cursor[k]] = i
                cursor[k] += 1
                lower_ptr[i + 1] += 1
                k = np.int64(parent[k])
    cursor = lower_ptr.copy()
    for k in range(pivots):
        for p in range(upper_ptr[k], upper_ptr[k + 1]):
            lower[cursor[upper[p]]] = k
            cursor[upper[p]] += 1

    for i in range(pivots, rows):
        if total + columns - pivots > len(upper):
            upper = grown(upper, total + columns - pivots)
        for p in range(indptr[i], indptr[i + 1]):
            if indices[p] >= pivots:
                seen_in[indices[p]] = i
                upper[total] = indices[p]
                total += 1
        for p in range(lower_ptr[i], lower_ptr[i + 1]):
            k = lower[p]
            if parent[k] >= pivots:  # a root's row holds all the fill of its subtree
                for q in range(upper_ptr[k], upper_ptr[k + 1]):
                    if seen_in[upper[q]] != i:
                        seen_in[upper[q]] = i
                        upper[total] = upper[q]
                        total += 1
        upper_ptr[i + 1] = total
    return lower_ptr, lower, upper_ptr, upper[:total]


@inlined
def push(heap: Index, size: int, item: int) -> int:
    """Add to a binary heap of `size` items, and return its new size."""
    k = size
    while k > 0 and heap[(k - 1) >> 1] > item:
        heap[k] = heap[(k - 1) >> 1]
        k = (k - 1) >> 1
    heap[k] = item
    return size + 1


@inlined
def pop(heap: Index, size: int) -> int:
    """Take the least of `size` items out of a binary heap."""
    least, item = heap[0], heap[size - 1]
    k, child = 0, 1
    while child < size - 1:
        child += child + 1 < size - 1 and heap[child + 1] < heap[child]
        if heap[child] >= item:
            break
        heap[k] = heap[child]
        k, child = child, 2 * child + 1
    heap[k] = item
    return least


@kernel
def _by_level(
    indptr: Index, indices: Index, columns: int, pivots: int, fill: int
) -> tuple[Index, Index, Index, Index]:
    rows = len(indptr) - 1
    lower_ptr, upper_ptr = np.zeros(rows + 1, np.uint32), np.zeros(rows + 1, np.uint32)
    lower, upper = np.empty(len(indices), np.uint32), np.empty(len(indices), np.uint32)
    upper_level = np.empty(len(indices), np.uint32)
    level = np.empty(columns, np.int32)
    seen_in = np.full(columns, -1, np.int32)
    pending = np.empty(columns, np.uint32)
    in_lower = in_upper = 0
    for i in range(rows):
        limit = min(i, pivots)
        if in_lower + limit > len(lower):
            lower = grown(lower, in_lower + limit)
        if in_upper + columns > len(upper):
            upper = grown(upper, in_upper + columns)
            upper_level = grown(upper_level, in_upper + columns)
        waiting = 0
        seen_in[i], level[i] = i, 0
        for p in range(indptr[i] + (i < pivots), indptr[i + 1]):
            j = indices[p]
            seen_in[j], level[j] = i, 0
            if j < limit:
                waiting = push(pending, waiting, j)
            else:
                upper[in_upper] = j
                in_upper += 1
        while waiting:
            k = pop(pending, waiting)
            waiting -= 1
            lower[in_lower] = k
            in_lower += 1
            for q in range(upper_ptr[k], upper_ptr[k + 1]):
                j, through_k = upper[q], level[k] + upper_level[q] + 1
                if through_k > fill:
                    continue
                if seen_in[j] == i:
                    level[j] = min(level[j], through_k)
                    continue
                seen_in[j], level[j] = i, through_k
                if j < limit:
                    waiting = push(pending, waiting, j)
                else:
                    upper[in_upper] = j
                    in_upper += 1
        for q in range(upper_ptr[i], in_upper):
            upper_level[q] = level[upper[q]]
        lower_ptr[i + 1], upper_ptr[i + 1] = in_lower, in_upper
    return lower_ptr, lower[:in_lower].copy(), upper_ptr, upper[:in_upper].copy()
