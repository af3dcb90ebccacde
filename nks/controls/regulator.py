"""Controls that move a setting until a quantity is within its band."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from nks.controls import report
from nks.controls.base import Control, State
from nks.controls.derivatives import BALANCE, STATE, Indices, Terms
from nks.controls.v_limits import VLimits
from nks.grid.subnetwork import Subnetwork
from nks.wording import counted
from nks_cases.table import Flags, Floats

BUSES, UNITS, BRANCHES = range(3)
#: A quantity this close (pu) to its band is in it, and a device this close to a limit at it.
CLOSE = 1e-6
#: Turns a held bus's support into a voltage, in per unit. It sets the length of a device's steps,
#: and not where they end.
_REACTANCE = 0.2


class Located:
    """Finds in a rank's part the rows of the whole network that some devices name."""

    def __init__(self, grid: Subnetwork, table: int, rows: Indices) -> None:
        self._ranks, self._count = grid.ranks, len(rows)
        known = grid.part.rows[table]
        #: The devices whose row is in this part, and those rows.
        self.devices = np.flatnonzero(np.isin(rows, known))
        self.rows = np.searchsorted(known, rows[self.devices])
        #: Those of them that no other rank answers for.
        self.own: Flags = grid.part.reported()[table][self.rows]

    def shared(self, values: NDArray[Any]) -> Floats:
        """On every rank a value for each device, from one for each of `rows`. Collective."""
        whole = np.zeros(self._count)
        whole[self.devices[self.own]] = values[self.own]
        return self._ranks.sum(whole)

    def column(self, values: NDArray[Any]) -> NDArray[Any]:
        """Each device's entry in a column of the part's table. Collective."""
        return self.shared(values[self.rows]).astype(values.dtype)


class Voltmeters:
    """The magnitudes of some supplied buses; zero for a row of −1."""

    def __init__(self, grid: Subnetwork, buses: Indices) -> None:
        self._at = Located(grid, BUSES, buses)
        self._node = grid.node[self._at.rows]
        self._factor: Floats = abs(grid.part.topology.filled("factor")[self._at.rows])

    def read(self, state: State) -> Floats:
        return self._at.shared(state.nodes[self._node, 1] * self._factor)

    def gradient(self) -> list[Terms]:
        own = self._at.own
        return [Terms(self._at.devices[own], STATE, self._node[own], 1, self._factor[own])]

    def of_nodes(self, magnitudes: Floats) -> Floats:
        """What they would read with these magnitudes at the own nodes. Collective."""
        own, values = self._at.own, np.zeros(len(self._node))
        values[own] = magnitudes[self._node[own]] * self._factor[own]
        return self._at.shared(values)

    def by_mvar(self, slope: Floats) -> list[Terms]:
        """The derivatives of `of_nodes`, if each magnitude has this slope in its node's Mvar."""
        own = np.flatnonzero(self._at.own)
        own = own[slope[self._node[own]] != 0]
        node = self._node[own]
        return [Terms(self._at.devices[own], BALANCE, node, 1, slope[node] * self._factor[own])]


def supplied(grid: Subnetwork, buses: Indices) -> Flags:
    """Which of these rows of the whole bus table have supply. Collective."""
    return Located(grid, BUSES, buses).column(grid.supplied)


class Regulator(Control):
    """Arrays have an entry for each device, in per unit and radians, alike on every rank.

    The limits are on a device's position. That is its setting, unless it is `indirect`.
    """

    #: The most that a setting moves between two solves.
    stride: ClassVar[float]
    indirect: ClassVar[bool] = False
    #: Whether a device that keeps hunting is left where it is.
    may_give_up: ClassVar[bool] = True
    #: The band of the regulated quantity.
    low: Floats
    high: Floats
    #: How far inside its band a device aims, once it has to move.
    inset: Floats | float = CLOSE
    #: Devices that regulate the same quantity move in these proportions.
    share: Floats | float = 1.0
    #: The settings that each device can take, ascending and padded with NaN; all NaN if any.
    steps: Floats | None = None
    #: Devices with the same number take their steps together.
    gang: Indices | None = None
    #: Which devices were last found to have no effect on their quantity.
    numb: Flags

    @abstractmethod
    def limits(self) -> tuple[Floats, Floats]:
        """The lowest and highest positions."""

    @abstractmethod
    def measure(self, state: State) -> Floats:
        """The regulated quantities."""

    @abstractmethod
    def gradient(self, state: State) -> list[Terms]:
        """The derivatives of `measure`. Summed over the ranks, each counts once."""

    @abstractmethod
    def causes(self, state: State) -> list[Terms]:
        """The derivatives by the settings."""

    def aim(self) -> tuple[Floats, Floats]:
        """The band that the devices steer `sensed` into."""
        return self.low, self.high

    def sensed(self, state: State) -> Floats:
        """What the devices act on."""
        return self.measure(state)

    def sensed_gradient(self, state: State) -> list[Terms]:
        return self.gradient(state)

    def position(self, state: State) -> Floats:
        return self.setting

    def position_gradient(self) -> list[Terms]:
        """The derivatives of `position`, if it is indirect."""
        return []

    def verdicts(self, state: State) -> tuple[Floats, NDArray[np.str_]]:
        """Each device's regulated quantity, and its state for the report."""
        value, position = self.measure(state), self.position(state)
        lowest, highest = self.limits()
        met = (value > self.low - 10 * CLOSE) & (value < self.high + 10 * CLOSE)
        free = ~met | self.indirect | (self.setting != self.initial)
        stepped = False if self.steps is None else np.isfinite(self.steps[:, 0])
        at_min, at_max = position < lowest + CLOSE, position > highest - CLOSE
        contrary = ~met & np.where(value > self.high, ~at_min & at_max, at_min & ~at_max)
        cases = {
            report.OFF_TARGET: contrary & self.indirect,
            report.AT_MIN: free & at_min,
            report.AT_MAX: free & at_max,
            report.ON_TARGET: met,
            report.NEAREST_STEP: stepped & ~self.numb,
        }
        return value, np.select(list(cases.values()), list(cases), report.OFF_TARGET)

    def device_rows(self, state: State, per_unit: Any, **columns: Any) -> report.Columns:
        """The report's rows, on the first rank, for devices that moved or missed their target.

        `per_unit` is the base of the regulated quantity.
        """
        value, verdict = self.verdicts(state)
        notable = (self.setting != self.initial) | (verdict != report.ON_TARGET)
        return report.rows(
            notable & (self.ranks.rank == 0),
            control=self.name,
            value=value * per_unit,
            low=self.low * per_unit,
            high=self.high * per_unit,
            state=verdict,
            **columns,
        )


class VoltageRegulator(Regulator):
    """Devices that hold voltages, and so must do what they can before v-limits does.

    They aim within their bus's bounds. A bus that is held at one would hide their effect, so they
    sense its support as a voltage beyond that bound.
    """

    voltmeters: Voltmeters
    v_limits: VLimits | None = None

    def aim(self) -> tuple[Floats, Floats]:
        if self.v_limits is None:
            return self.low, self.high
        vmin, vmax = map(self.voltmeters.of_nodes, self.v_limits.bounds())
        # Just inside, so that a device on target does not have its bus held. A flow has no bounds.
        inside = np.where(vmax > 0, [vmin + CLOSE / 2, vmax - CLOSE / 2], [[-np.inf], [np.inf]])
        return np.clip(self.low, *inside), np.clip(self.high, *inside)

    def remarks(self, state: State) -> list[str]:
        low, high = self.aim()
        count = np.count_nonzero((low > self.high + CLOSE) | (high < self.low - CLOSE))
        what = "a target beyond the bus's Vmin or Vmax aimed at that bound instead"
        return [f"{self.name}: {counted(count, 'device')} with {what}."] if count else []

    def sensed(self, state: State) -> Floats:
        if self.v_limits is None:
            return self.measure(state)
        support = self.v_limits.support(state) / self.case.base_mva
        return self.measure(state) - _REACTANCE * self.voltmeters.of_nodes(support)

    def sensed_gradient(self, state: State) -> list[Terms]:
        if self.v_limits is None:
            return self.gradient(state)
        held = self.v_limits.setting != 0
        return self.gradient(state) + self.voltmeters.by_mvar(-_REACTANCE * held)
