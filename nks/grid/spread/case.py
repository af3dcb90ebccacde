"""From the slabs of an .npz case to each rank's part."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nks.grid.part import Outline, Part, Selection, rank_of
from nks.grid.spread import multilevel
from nks.grid.spread.coarsening import SpreadGraph
from nks.grid.spread.islands import Slab, analyse
from nks.grid.spread.tables import Irregular, SpreadArchive, regular
from nks.grid.topology import NEGLIGIBLE_IMPEDANCE, Topology
from nks.parallel import Ranks
from nks.parallel.exchange import route
from nks.parallel.slabs import Slabs
from nks_cases import native
from nks_cases.controls import couplings
from nks_cases.matpower.dclines import dcline_warnings
from nks_cases.network import ISOLATED, Network, Units
from nks_cases.schema import NETWORK_TABLES
from nks_cases.table import Rows
from nks_cases.validate import check_controls, distinct, validate


class SpreadCase:
    """Each rank reads an equal share of every table, and at the end fetches the rows of its part.

    Every method is collective, and raises Irregular for a file with any fault.
    """

    def __init__(self, path: Path, archive: SpreadArchive, ranks: Ranks) -> None:
        self._archive, self._ranks = archive, ranks
        with regular(ranks):
            header = self._header = native.read_header(path)
            self._sizes = header.buses, header.units, header.branches
            check_controls(header.controls, *self._sizes)
            extras = native.read_extra(path, "dcline")
        self._warnings = header.warnings + dcline_warnings(extras, header.warnings)
        self._slabs = {
            table: Slabs.even(ranks, size)
            for table, size in zip(NETWORK_TABLES, self._sizes, strict=True)
        }
        self.buses = self._slabs["buses"]
        self._near, self._far = self._column("branches.from_bus"), self._column("branches.to_bus")
        self._at = self._column("units.bus")
        outside = (
            ((rows < 0) | (rows >= header.buses)).any()
            for rows in (self._near, self._far, self._at)
        )
        if ranks.any(any(outside) or not header.buses) or not self._numbers_differ():
            raise Irregular
        self._ends = self.buses.lookup(np.append(self._near, self._far))

    def partition(self, subdomains: int) -> tuple[Rows, Topology, Outline]:
        """The subdomain and the topology of each bus in this rank's slab, and the outline."""
        connected = self._ends(self._column("buses.type") != ISOLATED).reshape(2, -1).all(axis=0)
        closed = self._column("branches.in_service") & connected
        graph = SpreadGraph.from_edges(self.buses, self._near, self._far, closed)
        subdomain, island = multilevel.split(graph, subdomains)
        del graph

        square = self._column("branches.r") ** 2 + self._column("branches.x") ** 2
        joining = np.flatnonzero(closed & (square <= NEGLIGIBLE_IMPEDANCE**2))
        ends = np.append(self._near[joining], self._far[joining])
        slab = Slab(self.buses, self._column("buses.type"), *self._own_units(), island)
        rows = self._slabs["branches"].rows()[joining]
        topology, islands, warnings = analyse(slab, rows, ends, self._network)

        # A node is never split, and buses without supply go to subdomain 0.
        supplied = topology.leader >= 0
        subdomain = (
            self.buses.lookup(np.where(supplied, topology.leader, self.buses.rows()))(subdomain)
            * supplied
        )
        return subdomain, topology, self.outline(subdomains, islands, self._warnings + warnings)

    def outline(self, subdomains: int, islands: int, warnings: list[str]) -> Outline:
        header = self._header
        return Outline(header.name, self._sizes, islands, subdomains, header.controls, warnings)

    def part(self, subdomain: Rows, topology: Topology, outline: Outline) -> Part:
        """From the subdomain and the topology of each bus in this rank's slab."""
        ranks, owner = self._ranks, rank_of(subdomain, outline.subdomains, self._ranks.size)
        (own,) = route(ranks, owner, self.buses.rows())
        (units,) = route(ranks, self.buses.lookup(self._at)(owner), self._slabs["units"].rows())
        near, far = self._ends(owner).reshape(2, -1)
        rows, cut = self._slabs["branches"].rows(), np.flatnonzero(near != far)
        (branches,) = route(ranks, near, rows)
        # A cut branch goes to both ends' ranks, and each of them needs the other's bus.
        arriving, ghosts = route(ranks, far[cut], rows[cut], self._near[cut])
        (beyond,) = route(ranks, near[cut], self._far[cut])
        coupled = couplings(outline.controls)
        coupled = coupled[:, np.isin(coupled, own).any(axis=0)].ravel()
        buses = _merged(
            own, np.setdiff1d(np.concatenate([ghosts, beyond, coupled]), own[np.isin(own, coupled)])
        )
        selection = Selection(buses, units, _merged(branches, arriving))

        lookup = self.buses.lookup(buses)
        topology = Topology(**{name: lookup(values) for name, values in topology.columns().items()})
        subdomain, network = lookup(subdomain), self._network(selection, last=True)
        with regular(ranks):
            if len(buses):
                validate(network)
        mine = rank_of(subdomain, outline.subdomains, ranks.size) == ranks.rank
        return Part(outline, network, topology, selection, subdomain, mine)

    def _column(self, name: str) -> Any:
        table, _, column = name.partition(".")
        dtype = NETWORK_TABLES[table].__dataclass_fields__[column].metadata["dtype"]
        return self._archive.slab(name, self._slabs[table]).astype(dtype, copy=False)

    def _numbers_differ(self) -> bool:
        numbers, ranks = self._column("buses.number"), self._ranks
        edges = ranks.concatenate(numbers[[0, -1]] if len(numbers) > 1 else numbers)
        if not ranks.any((np.diff(numbers) <= 0).any() or (np.diff(edges) <= 0).any()):
            return True
        (numbers,) = route(ranks, numbers % ranks.size, numbers // ranks.size)
        return not ranks.any(len(numbers) and not distinct(numbers))

    def _own_units(self) -> tuple[Units, Rows]:
        """The generators at the buses of this rank's slab, and their rows."""
        (rows,) = route(self._ranks, self.buses.owner(self._at), self._slabs["units"].rows())
        units = self._table("units", rows)
        return replace(units, bus=units.bus - self.buses.start), rows

    def _table(self, table: str, rows: Rows, last: bool = False) -> Any:
        columns, slabs = self._header.columns[table], self._slabs[table]
        return NETWORK_TABLES[table](**self._archive.take(table, columns, slabs, rows, last))

    def _network(self, rows: Selection, last: bool = False) -> Network:
        """Some rows of the three tables, with the buses numbered among themselves."""
        buses, units, branches = (
            self._table(*each, last) for each in zip(NETWORK_TABLES, rows, strict=True)
        )
        # Only the pages that are written take memory.
        place = np.empty(self.buses.total, np.int32)
        place[rows.buses] = np.arange(len(rows.buses), dtype=np.int32)
        units.bus = place.take(units.bus)
        branches.from_bus, branches.to_bus = (
            place.take(branches.from_bus),
            place.take(branches.to_bus),
        )
        header = self._header
        return Network(
            name=header.name, base_mva=header.base_mva, buses=buses, units=units, branches=branches
        )


def _merged(many: Rows, few: Rows) -> Rows:
    """Both, ascending. The first is so already."""
    few = np.sort(few)
    return np.insert(many, np.searchsorted(many, few), few)
