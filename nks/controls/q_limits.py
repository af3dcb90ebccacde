"""q-limits: a PV bus gives up its voltage when its units run out of reactive power."""

from dataclasses import replace

import numpy as np

from nks.controls import report
from nks.controls.base import State, at_nodes, reactive_limits, reactive_output
from nks.controls.switching import VOLTAGE_MARGIN, Characteristic, Sides, Switch
from nks.model.equations import Equations, edited
from nks_cases.network import Network
from nks_cases.table import Flags, Floats


class QLimits(Switch):
    """A node's units share one summed limit. A slack keeps its voltage whatever that takes.

    The `remote` nodes are left to remote-voltage, which holds their limits itself.
    """

    name = "q-limits"

    def __init__(self, equations: Equations, remote: Flags) -> None:
        super().__init__(equations)
        self._slack = equations.fixed[:, 0]
        self.limited = equations.fixed[:, 1] & ~self._slack & ~remote
        self._set_point, self._holding = equations.set_points[:, 1], equations.holding
        self._low, self._high = reactive_limits(equations)
        units = self.case.units
        self._scheduled = at_nodes(equations, units.qg, self._holding)
        self._crossed = at_nodes(equations, units.qmin, self._holding) > self._high
        if buses := self._named(self._crossed):
            self.warnings.append(f"Qmin is above Qmax at bus {buses}: Qmax counts for both.")

    def wanted(self, state: State) -> tuple[Sides, Floats]:
        side, q = self.setting, reactive_output(state)
        beyond = np.maximum(q - self._high, self._low - q)
        reaches = self.limited & (side == 0) & (beyond > self.margin)
        # At Qmax the voltage belongs below the set point, and at Qmin above it.
        past = side * (state.x[1::2] - self._set_point)
        returns = (past > VOLTAGE_MARGIN) & (self._low < self._high)
        wanted = np.select([reaches, returns], [np.where(q > self._high, 1, -1), 0], side)
        return wanted.astype(np.int8), np.select([reaches, returns], [beyond, past])

    def characteristic(self, state: State) -> Characteristic:
        limit = np.where(self.setting > 0, self._high, self._low)
        q = np.where(self.setting == 0, reactive_output(state), limit)
        return Characteristic(
            state.x[1::2], self._set_point, self._set_point, q, self._low, self._high
        )

    def edit(self, network: Network) -> Network:
        units, held = network.units, np.flatnonzero(self._holding)
        node = self.grid.node[units.bus[held]]
        at_limit = self.setting[node] != 0
        held, node = held[at_limit], node[at_limit]
        qg, regulates = units.qg.copy(), units.filled("regulates").copy()
        upper = (self.setting[node] > 0) | self._crossed[node]
        qg[held], regulates[held] = np.where(upper, units.qmax[held], units.qmin[held]), False
        return edited(network, units={"qg": qg, "regulates": regulates})

    def as_given(self, solved: Network) -> Network:
        return replace(solved, units=replace(solved.units, regulates=self.case.units.regulates))

    def moves(self, state: State) -> report.Columns:
        base = self.case.base_mva
        table = self.node_rows(
            state,
            setting="q_mvar",
            before=self._scheduled * base,
            after=np.where(self.setting > 0, self._high, self._low) * base,
            low=self._set_point,
            high=self._set_point,
        )
        # Units with no range are at both limits, and the voltage says which one binds.
        rigid = (self._low == self._high)[self.setting != 0]
        binding = np.where(table["value"] > table["high"], report.AT_MIN, report.AT_MAX)
        return table | {"state": np.where(rigid, binding, table["state"])}

    def remarks(self, state: State) -> list[str]:
        q = reactive_output(state)
        beyond = np.maximum(q - self._high, self._low - q) > self.margin
        buses = self._named(self._slack & beyond)
        return [f"Slack bus {buses} holds its voltage beyond its Q limits."] if buses else []

    def _named(self, nodes: Flags) -> str:
        return report.named_buses(self.ranks, self.case.buses.number[self.grid.bus[nodes]])
