"""Subnetworks, given by the part that owns each vertex, and their overlap."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from nks_partition.graph import Graph, Indices

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def from_labels(labels: ArrayLike) -> Indices:
    """Number the distinct labels, such as areas or zones, from 0 in ascending order."""
    labels = np.asarray(labels)
    if labels.ndim != 1 or np.any(labels != labels):
        raise ValueError("every vertex needs one label, and NaN is none")
    return np.unique(labels, return_inverse=True)[1].astype(np.int32)


def grow(graph: Graph, owner: ArrayLike, part: int, layers: int) -> Indices:
    """The vertices at most `layers` edges from those that `part` owns, in ascending order."""
    _check_layers(layers)
    inside = checked_owner(graph, owner) == part
    front = np.flatnonzero(inside)
    for _ in range(layers):
        if not len(front):
            break
        starts = graph.indptr[front]
        degrees = graph.indptr[front + 1] - starts
        entries = np.arange(degrees.sum()) + np.repeat(starts - degrees.cumsum() + degrees, degrees)
        neighbours = graph.indices[entries]
        front = np.unique(neighbours[~inside[neighbours]])
        inside[front] = True
    return np.flatnonzero(inside).astype(np.int32)


def grow_all(graph: Graph, owner: Indices, layers: int) -> list["csr_array"]:
    """For 0, 1, ..., `layers` layers, the parts × vertices matrix of who holds what."""
    from scipy.sparse import csr_array

    _check_layers(layers)
    n = len(graph)
    shape = (int(owner.max(initial=-1)) + 1, n)
    members = [csr_array((np.ones(n, np.bool_), (owner, np.arange(n, dtype=np.int32))), shape)]
    adjacency = graph.to_scipy()
    for _ in range(layers):
        members.append(members[-1] + members[-1] @ adjacency)
    return members


def checked_owner(graph: Graph, owner: ArrayLike) -> Indices:
    owner = np.asarray(owner)
    if owner.shape != (len(graph),):
        raise ValueError(f"the graph has {len(graph)} vertices, but {owner.size} have an owner")
    if owner.size and (owner.dtype.kind not in "iu" or owner.min() < 0 or owner.max() >= 2**31):
        raise ValueError("parts are numbered by integers from 0; from_labels makes such numbers")
    return owner.astype(np.int32, copy=False)


def _check_layers(layers: int) -> None:
    if layers < 0:
        raise ValueError(f"the overlap must be 0 or more layers, not {layers}")
