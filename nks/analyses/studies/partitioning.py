"""A case's partition, to look at: its figures, its drawing, and its networkx graph."""

from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

import nks_partition
from nks.grid.decomposition import Decomposition, decompose, node_graph
from nks.grid.topology import NEGLIGIBLE_IMPEDANCE
from nks.options import Options
from nks_cases import read
from nks_cases.network import ISOLATED
from nks_cases.reading import Source
from nks_cases.table import Rows

if TYPE_CHECKING:
    import networkx as nx
    from matplotlib.figure import Figure


def to_networkx(
    case: Source, *, subdomains: int | None = None, partition: str | PathLike[str] = "metis"
) -> "nx.Graph":
    """The case as a graph, split as `solve` would split it.

    The nodes are the bus numbers, with `subdomain`, `area`, `zone` and `supplied`. An edge's
    `weight` is the summed |1 / (r + jx)| of the branches in service between its buses.
    """
    options = Options(subdomains=subdomains, partition=partition)
    return bus_graph(decompose(read(case), options.partition, options.subdomains))


def bus_graph(whole: Decomposition) -> "nx.Graph":
    """Unlike the graph that METIS splits, it has every bus, so its labels make a partition file."""
    import networkx as nx

    buses, branches = whole.network.buses, whole.network.branches
    live = buses.type != ISOLATED
    closed = branches.take(branches.in_service & live[branches.from_bus] & live[branches.to_bus])
    admittance = 1 / np.hypot(closed.r, closed.x).clip(min=NEGLIGIBLE_IMPEDANCE)
    edges = nks_partition.Graph.from_edges(len(buses), closed.from_bus, closed.to_bus, admittance)
    edges.labels = buses.number
    graph = edges.to_networkx()
    attributes: dict[str, Any] = {
        "subdomain": whole.subdomain,
        "area": buses.area,
        "zone": buses.zone,
        "supplied": whole.topology.leader >= 0,
    }
    for name, values in attributes.items():
        nx.set_node_attributes(graph, dict(zip(graph, values.tolist(), strict=True)), name)
    return graph


def measure(whole: Decomposition, overlap: int) -> dict[str, Any]:
    """The figures that `nks partition --json` prints. Joined buses count as one node."""
    graph, owner = _split_graph(whole)
    found = nks_partition.quality(graph, owner, overlap)
    outline = whole.outline
    empty = outline.subdomains - np.count_nonzero(found.sizes)
    warnings = [f"{empty:,} of the subdomains are empty: there are too few nodes."] if empty else []
    return {
        "case": outline.name,
        "buses": outline.sizes[0],
        "nodes": len(graph),
        "subdomains": outline.subdomains,
        "cut_edges": found.cut_edges,
        "cut_admittance_pu": found.cut_weight,
        "balance": found.balance,
        "interface_nodes": int(found.interface.sum()),
        "disconnected_subdomains": int(np.count_nonzero(found.components > 1)),
        "overlap_growth": (found.growth.sum(axis=0) / len(graph)).tolist(),
        "by_subdomain": {
            "nodes": found.sizes.tolist(),
            "interface_nodes": found.interface.tolist(),
            "neighbours": found.neighbours.tolist(),
            "components": found.components.tolist(),
            "nodes_with_overlap": found.growth[:, -1].tolist(),
        },
        "warnings": [*outline.warnings, *warnings],
    }


def draw(whole: Decomposition, overlap: int) -> "Figure":
    return nks_partition.draw(*_split_graph(whole), overlap)


def _split_graph(whole: Decomposition) -> tuple[nks_partition.Graph, Rows]:
    """The supplied nodes, each labelled by its first bus, and their subdomains."""
    graph, _ = node_graph(whole.network, whole.topology)
    leads = whole.topology.leader == np.arange(len(whole.topology))
    graph.labels = whole.network.buses.number[leads]
    return graph, whole.subdomain[leads]
