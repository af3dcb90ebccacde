"""shunts: a switched shunt's susceptance holds a voltage."""

from dataclasses import replace

import numpy as np

from nks.controls import report
from nks.controls.base import State
from nks.controls.derivatives import BALANCE, Terms
from nks.controls.regulator import BUSES, Located, VoltageRegulator, Voltmeters, supplied
from nks.model.equations import Equations, edited
from nks_cases.controls import SwitchedShunts
from nks_cases.network import Network
from nks_cases.table import Floats


class Shunts(VoltageRegulator):
    name, stride, moves_admittances = "shunts", 2.0, True

    def __init__(self, equations: Equations, data: SwitchedShunts) -> None:
        super().__init__(equations)
        grid, base = self.grid, self.case.base_mva
        self._all, self._live = data, supplied(grid, data.bus) & supplied(grid, data.regulated)
        data = self._data = data.take(self._live)
        self._at = Located(grid, BUSES, data.bus)
        self.voltmeters = Voltmeters(grid, data.regulated)
        self.initial = self.setting = data.present / base
        self.low, self.high = data.low, data.high
        self.steps = np.where(data.continuous[:, None], np.nan, data.levels / base)

    def limits(self) -> tuple[Floats, Floats]:
        levels = self._data.levels / self.case.base_mva
        return np.nanmin(levels, axis=1), np.nanmax(levels, axis=1)

    def _mvar(self) -> Floats:
        moved = self.setting != self.initial
        return np.where(moved, self.setting * self.case.base_mva, self._data.present)

    def edit(self, network: Network) -> Network:
        bs = network.buses.bs.copy()
        np.add.at(bs, self._at.rows, (self._mvar() - self._data.present)[self._at.devices])
        present = self._all.present.copy()
        present[self._live] = self._mvar()
        controls = replace(network.controls, shunts=replace(self._all, present=present))
        return replace(edited(network, buses={"bs": bs}), controls=controls)

    def measure(self, state: State) -> Floats:
        return self.voltmeters.read(state)

    def gradient(self, state: State) -> list[Terms]:
        return self.voltmeters.gradient()

    def causes(self, state: State) -> list[Terms]:
        at, grid = self._at, self.grid
        bus = at.rows[at.own]
        vm = state.x[1::2][grid.node[bus]] * abs(grid.part.topology.filled("factor")[bus])
        return [Terms(at.devices[at.own], BALANCE, grid.node[bus], 1, -(vm**2))]

    def moves(self, state: State) -> report.Columns:
        return self.device_rows(
            state,
            1.0,
            row=self._data.bus,
            bus=self._at.column(self.case.buses.number),
            setting="bs_mvar",
            before=self._data.present,
            after=self._mvar(),
            target="vm_pu",
        )
