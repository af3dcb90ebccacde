"""Graph in, overlapping subnetworks out."""

from nks_partition.graph import Graph
from nks_partition.metis import nested_dissection, split

__all__ = ["Graph", "nested_dissection", "split"]
