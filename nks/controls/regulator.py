"""Controls that move a setting until a quantity is within its band."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from nks.controls import report
from nks.controls.base import Control, State
from nks.controls.derivatives import STATE, Indices, Terms
from nks.grid.subnetwork import Subnetwork
from nks_cases.table import Flags, Floats

BUSES, UNITS, BRANCHES = range(3)
#: A quantity this close (pu) to its band is in it, and a device this close to a limit at it.
CLOSE = 1e-6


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
