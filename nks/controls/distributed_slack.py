"""distributed-slack: an island's units share what its slack would have to make up."""

import numpy as np

from nks.controls import report
from nks.controls.base import State
from nks.controls.derivatives import BALANCE, Indices, Terms
from nks.controls.redispatch import Redispatch
from nks.model.equations import Equations
from nks_cases.table import Floats


class DistributedSlack(Redispatch):
    """A device is an island. Its units share by `participation`, or else by their scheduled MW.

    The `reserved` units hold an interchange, and take no part.
    """

    name = "distributed-slack"

    def __init__(self, equations: Equations, reserved: Indices) -> None:
        super().__init__(equations)
        grid, units = self.grid, self.case.units
        weight = units.pg if units.participation is None else units.participation
        sharing = np.setdiff1d(np.flatnonzero(self.movable() & (weight > 0)), reserved)
        island, islands = grid.part.topology.island, grid.part.outline.islands
        self.set_groups(islands, sharing, island[units.bus[sharing]], weight[sharing])
        self.low = self.high = np.zeros(islands)
        self._slacks = np.flatnonzero(equations.fixed[:, 0])
        self._island = island[grid.bus[self._slacks]]

    def measure(self, state: State) -> Floats:
        """What each island's slack buses give beyond their schedule."""
        beyond = np.bincount(self._island, state.balance[self._slacks, 0], len(self.low))
        return self.ranks.sum(beyond.astype(float))

    def gradient(self, state: State) -> list[Terms]:
        return [Terms(self._island, BALANCE, self._slacks, 0, 1.0)]

    def moves(self, state: State) -> report.Columns:
        (added, stopped), bus = self.spread(), self.case.units.bus[self.units]
        island = self.grid.part.topology.island[bus]
        value, verdict = self.verdicts(state)
        limit = np.where(self.setting[island] > 0, report.AT_MAX, report.AT_MIN)
        return report.rows(
            (added != 0) | stopped,
            control=self.name,
            row=self.grid.part.rows.units[self.units],
            bus=self.case.buses.number[bus],
            setting="p_mw",
            before=self.scheduled(),
            after=self.scheduled() + added,
            target="slack_mw",
            value=value[island] * self.case.base_mva,
            low=0,
            high=0,
            state=np.where(stopped, limit, verdict[island]),
        )

    def remarks(self, state: State) -> list[str]:
        left = self.measure(state) * self.case.base_mva
        short = abs(left) > 1e-3
        numbers = self.case.buses.number[self.grid.bus[self._slacks[short[self._island]]]]
        if not (named := report.named_buses(self.ranks, numbers)):
            return []
        return [
            f"{self.name}: the units that share have no room for {left[short].sum():,.6g} MW, "
            f"which is left to slack bus {named}."
        ]
