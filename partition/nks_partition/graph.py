"""A weighted undirected graph in compressed sparse rows."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    import networkx as nx
    from scipy.sparse import csr_array

Indices = NDArray[np.int32]


@dataclass(eq=False, repr=False)
class Graph:
    """Vertex i has the neighbours ``indices[indptr[i]:indptr[i + 1]]``.

    Every edge is stored from both ends with the same weight, and there are no self-loops.
    """

    indptr: Indices
    indices: Indices
    weights: NDArray[np.float64]
    #: What networkx calls each vertex; 0, 1, ... if None.
    labels: list[Hashable] | NDArray[Any] | None = None

    def __len__(self) -> int:
        return len(self.indptr) - 1

    def __repr__(self) -> str:
        return f"<Graph of {len(self)} vertices and {len(self.indices) // 2} edges>"

    @classmethod
    def from_edges(
        cls, n: int, u: ArrayLike, v: ArrayLike, weight: ArrayLike | None = None
    ) -> "Graph":
        """Join u[k] to v[k]. Parallel edges are summed and self-loops are dropped."""
        u, v = np.asarray(u), np.asarray(v)
        weight = np.ones(u.shape) if weight is None else np.asarray(weight)
        if u.ndim != 1 or not u.shape == v.shape == weight.shape:
            raise ValueError("u, v and weight must be vectors of one length")
        if not 0 <= n < 2**31 or len(u) >= 2**30:
            raise ValueError("a graph has 0 to 2³¹ − 1 vertices and under 2³⁰ edges")
        for ends in (u, v):
            if ends.size and (ends.dtype.kind not in "iu" or ends.min() < 0 or ends.max() >= n):
                raise ValueError(f"the ends of an edge must be integers from 0 to {n - 1}")
        if weight.dtype.kind not in "biuf" or not np.all(weight >= 0):
            raise ValueError("edge weights must be real numbers, 0 or more")

        # Merging in the upper triangle halves the sort and makes both directions' sums equal.
        proper = u != v
        keys = (np.minimum(u, v).astype(np.int64) * n + np.maximum(u, v).astype(np.int64))[proper]
        order = np.argsort(keys, kind="stable")
        keys, weight = keys[order], weight[proper][order].astype(np.float64, copy=False)
        first = np.flatnonzero(np.diff(keys, prepend=-1))
        weight = np.add.reduceat(weight, first)
        low, high = (ends.astype(np.int32) for ends in np.divmod(keys[first], n))
        del proper, keys, order, first

        # Each row holds its lower neighbours, then its higher ones: both ascend.
        below, above = (np.bincount(ends, minlength=n).astype(np.int32) for ends in (high, low))
        indptr = np.zeros(n + 1, np.int32)
        np.cumsum(below + above, out=indptr[1:])
        upper = np.repeat(np.tile([False, True], n), np.column_stack([below, above]).ravel())
        indices, weights = np.empty(len(upper), np.int32), np.empty(len(upper))
        indices[upper], weights[upper] = high, weight
        order = np.argsort(high, kind="stable")
        indices[~upper], weights[~upper] = low[order], weight[order]
        return cls(indptr, indices, weights)

    @classmethod
    def from_networkx(cls, graph: "nx.Graph", weight: str = "weight") -> "Graph":
        """Vertices follow the order of the nodes. Directions are ignored; no weight counts as 1."""
        vertex = {node: i for i, node in enumerate(graph)}
        edges = list(graph.edges(data=weight, default=1.0))
        result = cls.from_edges(
            len(vertex),
            [vertex[u] for u, _, _ in edges],
            [vertex[v] for _, v, _ in edges],
            [w for _, _, w in edges],
        )
        result.labels = list(vertex)
        return result

    def to_networkx(self) -> "nx.Graph":
        """The nodes are the labels, in order, and the edges have a ``weight``."""
        import networkx as nx

        labels = np.arange(len(self)) if self.labels is None else self.labels
        nodes = labels.tolist() if isinstance(labels, np.ndarray) else labels
        graph = nx.Graph()
        graph.add_nodes_from(nodes)
        if not len(graph) == len(nodes) == len(self):
            raise ValueError("every vertex needs a label of its own")
        graph.add_weighted_edges_from(
            (nodes[u], nodes[v], w)
            for u, v, w in zip(*(column.tolist() for column in self.edges()), strict=True)
        )
        return graph

    def to_scipy(self) -> "csr_array":
        """The adjacency matrix's pattern, as booleans."""
        from scipy.sparse import csr_array

        present = np.ones(len(self.indices), np.bool_)
        return csr_array((present, self.indices, self.indptr), shape=(len(self), len(self)))

    def edges(self) -> tuple[Indices, Indices, NDArray[np.float64]]:
        """Every edge once, as (u, v, weight) with u < v."""
        rows = np.repeat(np.arange(len(self), dtype=np.int32), np.diff(self.indptr))
        upper = rows < self.indices
        return rows[upper], self.indices[upper], self.weights[upper]
