"""Putting the ranks' solved parts together again, in the file's order."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nks.grid.part import Part
from nks.model.solution import Solution
from nks.parallel import Ranks
from nks_cases.network import Branches, Buses, Network, Units
from nks_cases.schema import NETWORK_TABLES

_BUS_REFERENCES = ("bus", "from_bus", "to_bus")


class Gatherer:
    """Columns that a solve leaves alone travel only once. Every method is collective."""

    def __init__(self, part: Part, ranks: Ranks, everywhere: bool) -> None:
        self._part, self._ranks, self._everywhere = part, ranks, everywhere
        self._mine = dict(zip(NETWORK_TABLES, part.reported(), strict=True))
        self._lengths = {table: ranks.counts(mine.sum()) for table, mine in self._mine.items()}
        self._rows = {
            table: self._collect(table, rows)
            for table, rows in zip(NETWORK_TABLES, part.rows, strict=True)
        }
        self._unchanged: dict[tuple[str, str], NDArray[Any] | None] = {}

    def gathered(self, solution: Solution) -> Solution | None:
        """The whole solution; None on the other ranks if only the first is to have it."""
        tables = {table: self._columns(table, solution.network) for table in NETWORK_TABLES}
        flows = self.column("branches", solution.flows)
        if flows is None:
            return None
        outline = self._part.outline
        network = Network(
            name=outline.name,
            base_mva=solution.network.base_mva,
            buses=Buses(**tables["buses"]),
            units=Units(**tables["units"]),
            branches=Branches(**tables["branches"]),
            controls=solution.network.controls,
        )
        return Solution(network, flows)

    def one_by_one(self, network: Network) -> Iterator[tuple[str, str, NDArray[Any] | None]]:
        """Each table's name with each of its whole columns, none of which is kept here."""
        for table in NETWORK_TABLES:
            for name, values, _ in self._own_columns(table, network):
                yield table, name, self.column(table, values)

    def _columns(self, table: str, network: Network) -> dict[str, Any]:
        columns = {}
        for name, values, changed in self._own_columns(table, network):
            if changed:
                columns[name] = self.column(table, values)
                continue
            if (table, name) not in self._unchanged:
                self._unchanged[table, name] = self.column(table, values)
            columns[name] = self._unchanged[table, name]
        return columns

    def _own_columns(
        self, table: str, network: Network
    ) -> Iterator[tuple[str, NDArray[Any], bool]]:
        """This rank's share of each column that any rank has, and whether any has changed it."""
        own, original = getattr(network, table), getattr(self._part.network, table)
        names, here = list(own.__dataclass_fields__), own.columns()
        flags = [
            (name in here, name in here and here[name] is not getattr(original, name))
            for name in names
        ]
        for name, (present, changed) in zip(names, self._ranks.max(flags), strict=True):
            if present:
                values = own.filled(name)
                values = self._part.rows.buses[values] if name in _BUS_REFERENCES else values
                yield name, values, bool(changed)

    def column(self, table: str, values: NDArray[Any]) -> NDArray[Any] | None:
        """The whole of a value for each of the part's buses, units or branches."""
        by_rank = self._collect(table, values)
        if self._ranks.rank > 0 and not self._everywhere:
            return None
        whole = np.empty_like(by_rank)
        whole[self._rows[table]] = by_rank
        return whole

    def _collect(self, table: str, values: NDArray[Any]) -> NDArray[Any]:
        own = values[self._mine[table]]
        return self._ranks.concatenate(own, self._lengths[table], self._everywhere)
