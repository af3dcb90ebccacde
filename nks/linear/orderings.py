"""Elimination orders by name."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nks.linear import tinney
from nks.linear.minimum_degree import minimum_degree
from nks.linear.pattern import Pattern
from nks.parallel.petsc import petsc
from nks_cases.table import Flags, Rows


def elimination_order(pattern: Pattern, last: Flags, name: str) -> Rows:
    """The rows in the order of their elimination, with the marked ones at the end."""
    if name == "mindegree":
        order = minimum_degree(pattern, last)
    else:
        order = np.flatnonzero(~last).astype(np.int32)
        if len(order) > 1:
            graph = pattern.to_scipy(np.ones(len(pattern.indices)))[order][:, order]
            graph.setdiag(0)
            graph.eliminate_zeros()
            graph.sort_indices()
            order = order[_ON_GRAPHS[name](graph)]
    return np.concatenate([order, np.flatnonzero(last)]).astype(np.int32)


def _reverse_cuthill_mckee(graph: Any) -> Rows:
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    return reverse_cuthill_mckee(graph, symmetric_mode=True)


def _nested_dissection(graph: Any) -> Rows:
    from nks_partition import Graph, nested_dissection

    return nested_dissection(Graph.from_edges(graph.shape[0], *graph.nonzero()))


def _quotient_minimum_degree(graph: Any) -> Rows:
    from scipy.sparse import identity

    api = petsc()
    graph = (graph + identity(graph.shape[0])).tocsr()
    csr = graph.indptr.astype(api.IntType), graph.indices.astype(api.IntType), graph.data
    matrix = api.Mat().createAIJ(graph.shape, csr=csr, comm=api.COMM_SELF)
    return matrix.getOrdering("qmd")[0].getIndices().copy()


_ON_GRAPHS: dict[str, Callable[[Any], Any]] = {
    "natural": lambda graph: np.arange(graph.shape[0]),
    "qmd": _quotient_minimum_degree,
    "rcm": _reverse_cuthill_mckee,
    "nd": _nested_dissection,
    "tinney1": tinney.fewest_branches,
    "tinney2": tinney.fewest_remaining_branches,
    "tinney3": tinney.least_fill,
}
