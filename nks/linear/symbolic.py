"""Where the factors of an exact LU have entries.

A factorization may be partial: it eliminates the first `pivots` rows, and leaves the Schur
complement of the rest.
"""

from typing import NamedTuple

import numpy as np

from nks.jit import kernel
from nks.linear.pattern import Index, Pattern, grown
from nks_cases.table import Rows


class Cost(NamedTuple):
    """Of some factors."""

    #: About how many block products a factorization takes.
    operations: float
    #: The blocks that a solve passes through.
    entries: float

    def plus(self, other: "Cost") -> "Cost":
        return Cost(self.operations + other.operations, self.entries + other.entries)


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
        """Without the Schur complement's."""
        return len(self.lower) + int(self.upper_ptr[self.pivots]) + self.pivots

    @property
    def cost(self) -> Cost:
        return Cost(_sum_of_squares(np.diff(self.upper_ptr[: self.pivots + 1])), self.entries)


class EliminationTree(NamedTuple):
    """Enough to know the cost of an exact factorization before committing memory to it."""

    parent: Rows
    #: The entries right of the diagonal in each pivot's row.
    counts: Index


def elimination_tree(pattern: Pattern, pivots: int, budget: float) -> EliminationTree | None:
    """None as soon as it is clear that the factors would take over `budget` block products."""
    parent, counts, operations = _tree(pattern.indptr, pattern.indices, pivots, float(budget))
    return EliminationTree(parent, counts) if operations <= budget else None


def complete(pattern: Pattern, pivots: int) -> Structure:
    """The structure of the exact factors, whatever they cost."""
    parent, counts, _ = _tree(pattern.indptr, pattern.indices, pivots, np.inf)
    return exact(pattern, EliminationTree(parent, counts))


def exact(pattern: Pattern, tree: EliminationTree) -> Structure:
    """The structure of the complete factors."""
    parts = _exact(pattern.indptr, pattern.indices, pattern.columns, *tree)
    return Structure(*parts, len(tree.parent))


def _sum_of_squares(counts: Index) -> float:
    values = counts.astype(np.float64)
    return float(values @ values)


@kernel
def _tree(indptr: Index, indices: Index, pivots: int, budget: float) -> tuple[Rows, Index, int]:
    # Row i of L is the union of the tree's paths from the row's entries up to i.
    rows = len(indptr) - 1
    parent = np.full(pivots, rows, np.int32)
    counts = np.zeros(pivots, np.uint32)
    seen_in, operations = np.full(pivots, -1, np.int32), 0
    for i in range(rows):
        if operations > budget:
            break
        limit = min(i, pivots)
        for p in range(indptr[i] + 1, indptr[i + 1]):
            k = int(indices[p])
            while k < limit and seen_in[k] != i:
                seen_in[k] = i
                operations += 2 * int(counts[k]) + 1
                counts[k] += 1
                parent[k] = min(parent[k], i)
                k = int(parent[k])
    return parent, counts, operations


@kernel
def _exact(
    indptr: Index, indices: Index, columns: int, parent: Rows, counts: Index
) -> tuple[Index, Index, Index, Index]:
    rows, pivots = len(indptr) - 1, len(parent)
    upper_ptr = np.zeros(rows + 1, np.uint32)
    for k in range(pivots):
        upper_ptr[k + 1] = upper_ptr[k] + counts[k]
    total = int(upper_ptr[pivots])
    upper = np.empty(total, np.uint32)

    seen_in = np.full(columns, -1, np.int32)
    cursor = upper_ptr.copy()
    for i in range(rows):
        limit = min(i, pivots)
        for p in range(indptr[i] + 1, indptr[i + 1]):
            k = int(indices[p])
            while k < limit and seen_in[k] != i:
                seen_in[k] = i
                upper[cursor[k]] = i
                cursor[k] += 1
                k = int(parent[k])
    lower_ptr, lower = transposed(upper_ptr, upper, pivots)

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


@kernel
def transposed(upper_ptr: Index, upper: Index, pivots: int) -> tuple[Index, Index]:
    """L's pattern, from that of the pivots' rows of U."""
    lower_ptr = np.zeros(len(upper_ptr) + 1, np.uint32)
    for p in range(upper_ptr[pivots]):
        lower_ptr[upper[p] + 2] += 1
    for i in range(2, len(lower_ptr)):
        lower_ptr[i] += lower_ptr[i - 1]
    lower = np.empty(upper_ptr[pivots], np.uint32)
    for k in range(pivots):
        for p in range(upper_ptr[k], upper_ptr[k + 1]):
            lower[lower_ptr[upper[p] + 1]] = k
            lower_ptr[upper[p] + 1] += 1
    return lower_ptr[:-1], lower
