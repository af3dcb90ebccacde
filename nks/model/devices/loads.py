"""Loads of constant current and of constant admittance."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from nks.grid.demand import dependent_loads
from nks.grid.part import Part
from nks.model.admittance import Phasors
from nks.model.devices.base import Device
from nks.model.indices import MAGNITUDE
from nks_cases.network import Network
from nks_cases.table import Floats, Rows


@dataclass(frozen=True, eq=False)
class VoltageDependentLoads(Device):
    """S = λ (I |V| + Y |V|²), the I and Z of a ZIP load. Its P is in the specified power."""

    buses: Rows
    current: Phasors
    admittance: Phasors

    @classmethod
    def of(cls, part: Part, network: Network) -> Self | None:
        if not (by_power := dependent_loads(network.buses)):
            return None
        parts = np.array([by_power.get(power, np.zeros(len(part.own))) for power in (1, 2)])
        buses = np.flatnonzero(part.own & (part.topology.leader >= 0) & parts.any(axis=0))
        return cls(buses[:, None].astype(np.int32), *parts[:, buses, None] / network.base_mva)

    def power(self, angle: Floats, magnitude: Floats, loading: float) -> Phasors:
        return loading * (self.current + self.admittance * magnitude) * magnitude

    def derivatives(self, angle: Floats, magnitude: Floats, loading: float) -> Phasors:
        slopes = np.zeros((len(self.buses), 1, 1, 2), np.complex128)
        slopes[:, :, 0, MAGNITUDE] = loading * (self.current + 2 * self.admittance * magnitude)
        return slopes
