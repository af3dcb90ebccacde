"""Where the factors of a drop-tolerance ILU have entries, for given values."""

import numpy as np

from nks.jit import inlined, kernel
from nks.linear import blocks
from nks.linear.pattern import Index, Pattern, grown
from nks.linear.symbolic import Structure, pop, push
from nks_cases.table import Floats


def by_threshold(pattern: Pattern, pivots: int, values: Floats, tolerance: float) -> Structure:
    """Keep the matrix's own entries, and fill that exceeds `tolerance` times its pivot.

    A block is measured by its first column, the coupling through the angle: the second is
    meaningless where a magnitude is fixed.
    """
    parts = _by_threshold(*pattern, pivots, values, tolerance)
    return Structure(*parts, pivots)


@kernel
def _by_threshold(
    indptr: Index, indices: Index, columns: int, pivots: int, values: Floats, tolerance: float
) -> tuple[Index, Index, Index, Index]:
    rows = len(indptr) - 1
    lower_ptr, upper_ptr = np.zeros(rows + 1, np.uint32), np.zeros(rows + 1, np.uint32)
    lower, upper = np.empty(len(indices), np.uint32), np.empty(len(indices), np.uint32)
    upper_values = np.empty(4 * len(indices))
    row, least = np.empty((columns, 2, 2)), np.empty(pivots)
    seen_in, own_in = np.full(columns, -1, np.int32), np.full(columns, -1, np.int32)
    pending, right = np.empty(columns, np.uint32), np.empty(columns, np.uint32)
    in_lower = in_upper = 0
    for i in range(rows):
        limit = min(i, pivots)
        waiting = width = 0
        for p in range(indptr[i], indptr[i + 1]):
            j = indices[p]
            seen_in[j] = own_in[j] = i
            blocks.store(row, j, blocks.load(values, p))
            if j < limit:
                waiting = push(pending, waiting, j)
            else:
                right[width] = j
                width += 1
        if in_lower + limit > len(lower):
            lower = grown(lower, in_lower + limit)
        while waiting:
            k = pop(pending, waiting)
            waiting -= 1
            if own_in[k] != i and _size(row, k) <= least[k]:
                continue
            lower[in_lower] = k
            in_lower += 1
            for q in range(upper_ptr[k], upper_ptr[k + 1]):
                j = upper[q]
                if seen_in[j] != i:
                    seen_in[j] = i
                    blocks.store(row, j, blocks.zero())
                    if j < limit:
                        waiting = push(pending, waiting, j)
                    else:
                        right[width] = j
                        width += 1
                entry, multiplier = blocks.load(row, j), blocks.load(row, k)
                blocks.store(row, j, blocks.minus_product(entry, multiplier, upper_values, q))

        if in_upper + width > len(upper):
            upper = grown(upper, in_upper + width)
        if 4 * (in_upper + width) > len(upper_values):
            upper_values = grown(upper_values, 4 * (in_upper + width))
        inverse, small = blocks.inverse(blocks.load(row, i)), tolerance * _size(row, i)
        if i < pivots:
            least[i] = small
        for j in right[int(i < pivots) : width]:
            if own_in[j] == i or _size(row, j) > small:
                upper[in_upper] = j
                blocks.store(upper_values, in_upper, blocks.product(inverse, row, j))
                in_upper += 1
        lower_ptr[i + 1], upper_ptr[i + 1] = in_lower, in_upper
    return lower_ptr, lower[:in_lower].copy(), upper_ptr, upper[:in_upper].copy()


@inlined
def _size(row: Floats, j: int) -> float:
    return abs(row[j, 0, 0]) + abs(row[j, 1, 0])
