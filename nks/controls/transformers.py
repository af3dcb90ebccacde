"""What tap changers and phase shifters share: a setting in a branch's ideal transformer."""

from typing import ClassVar, Generic, TypeVar

import numpy as np

from nks.controls import report
from nks.controls.base import State
from nks.controls.derivatives import Flows, Terms
from nks.controls.regulator import BRANCHES, Located, Regulator
from nks.grid.topology import joins
from nks.model.admittance import closed_branches
from nks.model.equations import Equations
from nks_cases.controls import PhaseShifters, TapChangers
from nks_cases.table import Flags, Floats

Data = TypeVar("Data", TapChangers, PhaseShifters)


class Transformers(Regulator, Generic[Data]):
    """Devices on open branches are left out, and with a warning those on zero impedances."""

    moves_admittances = True
    #: 0 for the shift and the active flow; 1 for the ratio and the reactive flow.
    variable: ClassVar[int]

    def __init__(self, equations: Equations, data: Data) -> None:
        super().__init__(equations)
        grid, branches, numbers = self.grid, self.case.branches, self.case.buses.number
        at = Located(grid, BRANCHES, data.branch)
        closed, ideal = at.column(closed_branches(grid, branches)), at.column(joins(branches))
        ends = np.array([at.column(numbers[bus]) for bus in (branches.from_bus, branches.to_bus)])
        if named := report.named_buses(self.ranks, ends[0, closed & ideal]):
            self.warnings.append(
                f"{self.name}: a transformer without impedance cannot move, at bus {named}."
            )
        self.data: Data = data.take(closed & ~ideal)
        self.ends = ends[:, closed & ~ideal]
        self.at = Located(grid, BRANCHES, self.data.branch)

    def set_range(self, lowest: Floats, highest: Floats) -> None:
        """Space the positions evenly between these limits."""
        self._limits, count = (lowest, highest), self.data.positions[:, None]
        k = np.arange(count.max(initial=1))
        fraction = np.where((k < count) & (count > 1), k / np.maximum(count - 1, 1), np.nan)
        self.steps = lowest[:, None] + fraction * (highest - lowest)[:, None]

    def limits(self) -> tuple[Floats, Floats]:
        return self._limits

    def column_with(self, column: Floats, values: Floats) -> Floats:
        """A copy of a branch column, with the values of the devices that have moved."""
        column, moved = column.copy(), (self.setting != self.initial)[self.at.devices]
        column[self.at.rows[moved]] = values[self.at.devices[moved]]
        return column

    def flow(self, state: State) -> Floats:
        """The active or reactive power into each from end."""
        power = Flows(state, self.at.rows).power[0]
        return self.at.shared(power.imag if self.variable else power.real)

    def flow_gradient(self, state: State, metered: Flags) -> list[Terms]:
        own = self.at.own & metered[self.at.devices]
        flows = Flows(state, self.at.rows[own])
        return flows.gradient(self.at.devices[own], 0, -1j if self.variable else 1)

    def causes(self, state: State) -> list[Terms]:
        return Flows(state, self.at.rows).causes(self.at.devices, self.variable)
