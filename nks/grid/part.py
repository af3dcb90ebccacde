"""The rows of a network that one rank keeps."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from nks.grid.topology import Topology
from nks_cases.controls import ControlData, couplings
from nks_cases.network import Network
from nks_cases.table import Flags, Rows

#: The three tables, as `Selection`, `Outline.sizes` and `Part.reported` order them.
BUSES, UNITS, BRANCHES = range(3)


class Selection(NamedTuple):
    """Rows of the whole network's tables, ascending."""

    buses: Rows
    units: Rows
    branches: Rows


@dataclass(frozen=True)
class Outline:
    """What every rank knows of the whole network."""

    name: str
    #: The rows in the bus, unit and branch tables.
    sizes: tuple[int, int, int]
    islands: int
    subdomains: int
    controls: ControlData
    warnings: list[str] = field(default_factory=list)


@dataclass(eq=False)
class Part:
    """A rank's own buses with their units and branches, and the buses at those branches' ends."""

    outline: Outline
    network: Network
    topology: Topology
    rows: Selection
    #: For each bus: its subdomain, and whether that is one of this rank's.
    subdomain: Rows
    own: Flags

    def __post_init__(self) -> None:
        # Whole, and naming the whole network's rows, so that a gathered result has them too.
        self.network = replace(self.network, controls=self.outline.controls)

    def terminals(self, buses: Rows) -> tuple[Flags, Rows]:
        """Which groups of the whole network's buses are here, supplied, and partly this rank's.

        `buses` has a row for each group. Also gives those groups as rows of this part.
        """
        chosen = np.isin(buses, self.rows.buses).all(axis=1)
        rows = np.searchsorted(self.rows.buses, buses[chosen]).astype(np.int32)
        live = (self.topology.leader[rows] >= 0).all(axis=1) & self.own[rows].any(axis=1)
        chosen[chosen] = live
        return chosen, rows[live]

    def reported(self) -> tuple[Flags, Flags, Flags]:
        """The buses, units and branches for which this rank, and no other, gives results."""
        network = self.network
        return self.own, self.own[network.units.bus], self.own[network.branches.from_bus]


def rank_of(subdomain: Rows, subdomains: int, ranks: int) -> Rows:
    """Ranks take runs of subdomains, because METIS numbers neighbours close together."""
    return (subdomain.astype(np.int64) * ranks // subdomains).astype(np.int32)


def select(network: Network, own: Flags) -> Selection:
    """The rows of the part whose own buses are marked."""
    branches = network.branches
    touching = np.flatnonzero(own[branches.from_bus] | own[branches.to_bus])
    kept = own.copy()
    kept[branches.from_bus[touching]] = kept[branches.to_bus[touching]] = True
    coupled = couplings(network.controls)
    kept[coupled[:, own[coupled].any(axis=0)]] = True
    rows = np.flatnonzero(kept), np.flatnonzero(own[network.units.bus]), touching
    return Selection(*(indices.astype(np.int32) for indices in rows))
