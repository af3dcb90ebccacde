"""taps: a transformer's ratio holds a voltage, or the reactive flow through it."""

import numpy as np

from nks.controls import report
from nks.controls.base import State
from nks.controls.derivatives import Terms
from nks.controls.regulator import VoltageRegulator, Voltmeters, supplied
from nks.controls.transformers import Transformers
from nks.model.equations import Equations, edited
from nks_cases.controls import TapChangers
from nks_cases.network import Network
from nks_cases.table import Floats


class Taps(Transformers[TapChangers], VoltageRegulator):
    name, stride, variable = "taps", 0.05, 1

    def __init__(self, equations: Equations, data: TapChangers) -> None:
        super().__init__(equations, data.take((data.bus < 0) | supplied(equations.grid, data.bus)))
        data, ratio = self.data, self.at.column(self.case.branches.ratio)
        self.initial = self.setting = np.where(ratio == 0, 1.0, ratio)
        self.set_range(data.ratio_min, data.ratio_max)
        self._for_flow, self.voltmeters = data.bus < 0, Voltmeters(self.grid, data.bus)
        self._base = np.where(self._for_flow, self.case.base_mva, 1.0)
        self.low, self.high = data.low / self._base, data.high / self._base
        # Parallel transformers on one voltage stay in step, or Mvar would circulate.
        watched = np.where(self._for_flow, -1 - data.branch, data.bus)
        keys = np.column_stack([*self.ends, watched, data.low, data.high])
        self.gang = np.unique(keys, axis=0, return_inverse=True)[1].reshape(-1)

    def edit(self, network: Network) -> Network:
        ratio = self.column_with(network.branches.ratio, self.setting)
        return edited(network, branches={"ratio": ratio})

    def measure(self, state: State) -> Floats:
        return np.where(self._for_flow, self.flow(state), self.voltmeters.read(state))

    def gradient(self, state: State) -> list[Terms]:
        return self.voltmeters.gradient() + self.flow_gradient(state, self._for_flow)

    def moves(self, state: State) -> report.Columns:
        return self.device_rows(
            state,
            self._base,
            row=self.data.branch,
            bus=self.ends[0],
            to_bus=self.ends[1],
            setting="ratio",
            before=self.initial,
            after=self.setting,
            target=np.where(self._for_flow, "qf_mvar", "vm_pu"),
        )
