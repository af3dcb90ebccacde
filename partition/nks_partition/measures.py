"""How good a partition is."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nks_partition.graph import Graph
from nks_partition.subnetworks import checked_owner, grow_all


@dataclass(frozen=True, eq=False)
class Quality:
    """The arrays have one row a part, up to the highest part that owns a vertex."""

    #: The edges between parts, and the sum of their weights.
    cut_edges: int
    cut_weight: float
    #: The largest part over the mean; 1 is perfect.
    balance: float
    #: The vertices that a part owns.
    sizes: NDArray[np.int64]
    #: Those of them with a neighbour in another part.
    interface: NDArray[np.int64]
    #: The other parts that it touches.
    neighbours: NDArray[np.int64]
    #: Its connected pieces, without overlap.
    components: NDArray[np.int64]
    #: Column k is its size with k layers of overlap.
    growth: NDArray[np.int64]


def quality(graph: Graph, owner: ArrayLike, overlap: int = 3) -> Quality:
    """Measure a partition, and its growth by up to `overlap` layers."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    owner = checked_owner(graph, owner)
    n, sizes = len(graph), np.bincount(owner)
    parts = len(sizes)
    u, v, weight = graph.edges()
    cut = owner[u] != owner[v]
    interface = np.unique(np.concatenate([u[cut], v[cut]]))

    uncut = coo_array((np.ones(len(u) - cut.sum()), (u[~cut], v[~cut])), shape=(n, n))
    count, component = connected_components(uncut, directed=False)
    component_owner = np.empty(count, np.int32)
    component_owner[component] = owner

    quotient = Graph.from_edges(parts, owner[u[cut]], owner[v[cut]])
    growth = [np.diff(members.indptr) for members in grow_all(graph, owner, overlap)]
    return Quality(
        cut_edges=int(cut.sum()),
        cut_weight=float(weight[cut].sum()),
        balance=float(sizes.max() / sizes.mean()) if n else 1.0,
        sizes=sizes,
        interface=np.bincount(owner[interface], minlength=parts),
        neighbours=np.diff(quotient.indptr).astype(np.int64),
        components=np.bincount(component_owner, minlength=parts),
        growth=np.column_stack(growth).astype(np.int64),
    )
