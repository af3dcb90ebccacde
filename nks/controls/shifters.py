"""shifters: a transformer's phase shift holds the active flow through it."""

import numpy as np

from nks.controls import report
from nks.controls.base import State
from nks.controls.derivatives import Terms
from nks.controls.transformers import Transformers
from nks.model.equations import Equations, edited
from nks_cases.controls import PhaseShifters
from nks_cases.network import Network
from nks_cases.table import Floats


class Shifters(Transformers[PhaseShifters]):
    name, stride, variable = "shifters", 0.2, 0

    def __init__(self, equations: Equations, data: PhaseShifters) -> None:
        super().__init__(equations, data)
        data, base = self.data, self.case.base_mva
        self.initial = self.setting = np.radians(self.at.column(self.case.branches.shift))
        self.set_range(np.radians(data.shift_min), np.radians(data.shift_max))
        self.low, self.high = data.low / base, data.high / base

    def edit(self, network: Network) -> Network:
        shift = self.column_with(network.branches.shift, np.degrees(self.setting))
        return edited(network, branches={"shift": shift})

    def measure(self, state: State) -> Floats:
        return self.flow(state)

    def gradient(self, state: State) -> list[Terms]:
        return self.flow_gradient(state, np.ones(len(self.data), bool))

    def moves(self, state: State) -> report.Columns:
        return self.device_rows(
            state,
            self.case.base_mva,
            row=self.data.branch,
            bus=self.ends[0],
            to_bus=self.ends[1],
            setting="shift_deg",
            before=np.degrees(self.initial),
            after=np.degrees(self.setting),
            target="pf_mw",
        )
