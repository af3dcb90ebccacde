"""Among the orders with the same fill, one that suits the processor.

Depth first through the elimination tree keeps the working set in cache, but makes each row wait
for the one before. So within runs that fit the cache, the rows go by their height in the tree and
then by length: neighbours are independent, and loops repeat their trip counts.
"""

import numpy as np

from nks.jit import kernel
from nks.linear.pattern import Index
from nks_cases.table import Flags, Rows

_RUN = 1024
_HEIGHTS, _LENGTHS = 32, 8


@kernel
def schedule(indptr: Index, sequence: Rows, parent: Rows, merged: Flags) -> Rows:
    """Reorder an elimination sequence. A `merged` node stays after its parent's other children."""
    size, height = np.ones(len(parent), np.int32), np.zeros(len(parent), np.int32)
    for i in sequence:
        if parent[i] >= 0:
            if merged[i]:
                height[i] = height[parent[i]]
            size[parent[i]] += size[i]
            height[parent[i]] = max(height[parent[i]], height[i] + 1)

    depth_first, free_end = np.empty(len(sequence), np.int32), np.empty(len(parent), np.int32)
    keys, end = np.empty(len(sequence), np.int32), len(sequence)
    for k in range(len(sequence) - 1, -1, -1):
        i = sequence[k]
        if parent[i] < 0:
            free_end[i] = end - 1
            end -= size[i]
        else:
            free_end[i] = free_end[parent[i]] - 1
            free_end[parent[i]] -= size[i]
        length = min(int(np.int64(indptr[i + 1] - indptr[i])), _LENGTHS) - 1
        depth_first[free_end[i]] = i
        keys[free_end[i]] = min(height[i] * _LENGTHS + length, _HEIGHTS * _LENGTHS)

    # A stable counting sort, so the top of the tree stays depth first.
    order = np.empty(len(sequence), np.int32)
    for begin in range(0, len(sequence), _RUN):
        end = min(begin + _RUN, len(sequence))
        places = np.zeros(_HEIGHTS * _LENGTHS + 2, np.int32)
        for k in range(begin, end):
            places[keys[k] + 1] += 1
        for key in range(1, len(places)):
            places[key] += places[key - 1]
        for k in range(begin, end):
            order[begin + places[keys[k]]] = depth_first[k]
            places[keys[k]] += 1
    return order
