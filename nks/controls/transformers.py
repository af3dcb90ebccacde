"""What tap changers and phase shifters share: a setting in a branch's ideal transformer."""

from typing import ClassVar, Generic, TypeVar

import numpy as np

from nks.controls import report
from nks.controls.regulator import Regulator
from nks.grid.located import Located
from nks.grid.part import BRANCHES
from nks.grid.subnetwork import Subnetwork
from nks.grid.topology import joins
from nks.model.admittance import closed_branches
from nks.model.indices import FROM
from nks.model.parameters import Parameters
from nks.model.partials import PART, Flows, Partials
from nks.powerflow.state import State
from nks_cases.controls import PhaseShifters, TapChangers
from nks_cases.table import Flags, Floats

Data = TypeVar("Data", TapChangers, PhaseShifters)


class Transformers(Regulator, Generic[Data]):
    """Devices on open branches are left out, and with a warning those on zero impedances."""

    #: What moves, SHIFT or RATIO, and the flow that it can hold, P or Q.
    tap: ClassVar[int]
    power: ClassVar[int]

    def __init__(self, grid: Subnetwork, base: Parameters, data: Data) -> None:
        super().__init__(grid, base)
        branches, numbers = self.case.branches, self.case.buses.number
        at = Located(grid, BRANCHES, data.branch)
        closed, ideal = at.column(closed_branches(grid, branches)), at.column(joins(branches))
        ends = np.array([at.column(numbers[bus]) for bus in (branches.from_bus, branches.to_bus)])
        if named := report.named_buses(self.ranks, ends[FROM, closed & ideal]):
            self.warnings.append(
                f"{self.name}: a transformer without impedance cannot move, at bus {named}."
            )
        self.data: Data = data.take(closed & ~ideal)
        self.ends = ends[:, closed & ~ideal]
        self.at = Located(grid, BRANCHES, self.data.branch)

    def labels(self) -> list[str]:
        return [f"branch {near}-{far}" for near, far in self.ends.T]

    def set_range(self, lowest: Floats, highest: Floats) -> None:
        """Space the positions evenly between these limits."""
        self._limits, count = (lowest, highest), self.data.positions[:, None]
        k = np.arange(count.max(initial=1))
        fraction = np.where((k < count) & (count > 1), k / np.maximum(count - 1, 1), np.nan)
        self.steps = lowest[:, None] + fraction * (highest - lowest)[:, None]

    def limits(self, loading: float) -> tuple[Floats, Floats]:
        return self._limits

    def column_with(self, column: Floats, setting: Floats, values: Floats) -> Floats:
        """A copy of a branch column, with the values of the devices that have moved."""
        column, moved = column.copy(), (setting != self.initial)[self.at.items]
        column[self.at.rows[moved]] = values[self.at.items[moved]]
        return column

    def flow(self, state: State) -> Floats:
        """The active or reactive power into each from end."""
        power = Flows(self.grid, state.p.network.branches, state.nodes, self.at.rows).power[FROM]
        return self.at.shared((PART[self.power] * power).real)

    def flow_gradient(self, state: State, metered: Flags) -> list[Partials]:
        own = self.at.own & metered[self.at.items]
        flows = Flows(self.grid, state.p.network.branches, state.nodes, self.at.rows[own])
        return flows.gradient(self.at.items[own], FROM, PART[self.power])

    def causes(self, state: State) -> list[Partials]:
        return Flows(self.grid, state.p.network.branches, state.nodes, self.at.rows).causes(
            self.at.items, self.tap
        )
