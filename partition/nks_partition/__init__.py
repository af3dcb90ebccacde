"""Graph in, overlapping subnetworks out. Bad arguments raise ValueError."""

from nks_partition.drawing import draw
from nks_partition.graph import Graph
from nks_partition.measures import Quality, quality
from nks_partition.metis import nested_dissection, split
from nks_partition.subnetworks import from_labels, grow

__all__ = [
    "Graph",
    "Quality",
    "draw",
    "from_labels",
    "grow",
    "nested_dissection",
    "quality",
    "split",
]
