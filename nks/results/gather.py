"""Putting the ranks' solved parts together again, in the file's order."""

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
        self._part, self._ranks = part, ranks
        self._collect = ranks.each if everywhere else ranks.on_first
        self._mine = dict(zip(NETWORK_TABLES, part.reported(), strict=True))
        self._rows = {
            table: self._collect(rows[self._mine[table]])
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

    def _columns(self, table: str, network: Network) -> dict[str, Any]:
        own, original = getattr(network, table), getattr(self._part.network, table)
        differ = {
            name: values is not getattr(original, name) for name, values in own.columns().items()
        }
        each = self._ranks.each(differ)
        columns = {}
        for name in sorted(set().union(*each)):
            values = own.filled(name)
            if name in _BUS_REFERENCES:
                values = self._part.rows.buses[values]
            if any(changed.get(name) for changed in each):
                columns[name] = self.column(table, values)
                continue
            if (table, name) not in self._unchanged:
                self._unchanged[table, name] = self.column(table, values)
            columns[name] = self._unchanged[table, name]
        return columns

    def column(self, table: str, values: NDArray[Any]) -> NDArray[Any] | None:
        """The whole of a value for each of the part's buses, units or branches."""
        pieces = self._collect(values[self._mine[table]])
        if not pieces:
            return None
        dtype = max((piece.dtype for piece in pieces), key=lambda kind: kind.itemsize)
        whole = np.empty((sum(map(len, pieces)), *values.shape[1:]), dtype)
        for rows, piece in zip(self._rows[table], pieces, strict=True):
            whole[rows] = piece
        return whole
