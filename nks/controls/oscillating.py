"""Buses that switch to and fro while the regulators move.

A regulator that works against such a bus overshoots for ever unless its linear model knows of the
bus's limits. So the bus joins that model as a device of its own. Its step is never applied: the
switching takes it there.
"""

import numpy as np

from nks.controls.switching import Characteristic, SwitchingControl
from nks.grid.subnetwork import Subnetwork
from nks.model.indices import MAGNITUDE, Q
from nks.model.partials import BALANCE, STATE, Partials
from nks.powerflow.state import State


class OscillatingBuses:
    """Numbered through all ranks in the file's order. Every method is collective."""

    def __init__(self, grid: Subnetwork, switches: list[SwitchingControl]) -> None:
        self._grid, self._switches = grid, switches
        self._sides: np.ndarray | None = None
        self._changes = np.zeros(grid.size, int)
        self._nodes = self._devices = self._order = np.zeros(0, int)

    def __len__(self) -> int:
        return len(self._order)

    def observe(self, state: State) -> bool:
        """Count the switches since the last call, and say whether more buses oscillate."""
        grid = self._grid
        sides = sum((switch.setting(state) for switch in self._switches), np.zeros(grid.size, int))
        if self._sides is not None:
            self._changes += abs(sides - self._sides)
        self._sides, known = sides, len(self)
        self._nodes = np.flatnonzero(self._changes > 1)
        own = grid.part.rows.buses[grid.bus[self._nodes]]
        rows = grid.ranks.concatenate(own)
        self._order = np.argsort(rows)
        self._devices = np.searchsorted(rows, own, sorter=self._order)
        return len(self) > known

    def characteristic(self, state: State) -> Characteristic:
        own = np.zeros((len(self._nodes), len(Characteristic._fields)))
        for switch in self._switches if len(self) else ():
            its = switch.limited[self._nodes]
            own[its] = np.column_stack(switch.characteristic(state))[self._nodes[its]]
        return Characteristic(*self._grid.ranks.concatenate(own)[self._order].T)

    def causes(self, state: State) -> list[Partials]:
        """The setting is whichever a bus holds now: its voltage or its Mvar."""
        held = state.p.fixed[self._nodes, MAGNITUDE]
        return [
            Partials(self._devices[held], STATE, self._nodes[held], MAGNITUDE, 1.0),
            Partials(self._devices[~held], BALANCE, self._nodes[~held], Q, -1.0),
        ]

    def gradients(self) -> tuple[list[Partials], list[Partials]]:
        """Of the voltage, and of the Mvar that a bus needs beyond its setting."""
        voltage = Partials(self._devices, STATE, self._nodes, MAGNITUDE, 1.0)
        return [voltage], [Partials(self._devices, BALANCE, self._nodes, Q, 1.0)]

    def gives_power(self, state: State) -> np.ndarray:
        """Which buses have their Mvar for a setting."""
        return self._grid.ranks.concatenate(~state.p.fixed[self._nodes, MAGNITUDE])[self._order]
