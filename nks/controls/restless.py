"""Buses that switch to and fro while the regulators move.

A regulator that works against such a bus overshoots for ever unless its linear model knows of the
bus's limits. So the bus joins that model as a device of its own. Its step is never applied: the
switching takes it there.
"""

import numpy as np

from nks.controls.base import State
from nks.controls.derivatives import BALANCE, STATE, Terms
from nks.controls.switching import Characteristic, Switch
from nks.grid.subnetwork import Subnetwork


class RestlessBuses:
    """Numbered through all ranks in the file's order. Every method is collective."""

    def __init__(self, grid: Subnetwork, switches: list[Switch]) -> None:
        self._grid, self._switches = grid, switches
        self._sides: np.ndarray | None = None
        self._changes = np.zeros(grid.size, int)
        self._nodes = self._devices = self._order = np.zeros(0, int)

    def __len__(self) -> int:
        return len(self._order)

    def observe(self) -> bool:
        """Count the switches since the last call, and say whether more buses are restless."""
        grid = self._grid
        sides = sum((switch.setting for switch in self._switches), np.zeros(grid.size, int))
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

    def causes(self, state: State) -> list[Terms]:
        """The setting is whichever a bus holds now: its voltage or its Mvar."""
        held = state.equations.fixed[self._nodes, 1]
        return [
            Terms(self._devices[held], STATE, self._nodes[held], 1, 1.0),
            Terms(self._devices[~held], BALANCE, self._nodes[~held], 1, -1.0),
        ]

    def gradients(self) -> tuple[list[Terms], list[Terms]]:
        """Of the voltage, and of the Mvar that a bus needs beyond its setting."""
        voltage, power = (Terms(self._devices, of, self._nodes, 1, 1.0) for of in (STATE, BALANCE))
        return [voltage], [power]

    def gives_power(self, state: State) -> np.ndarray:
        """Which buses have their Mvar for a setting."""
        return self._grid.ranks.concatenate(~state.equations.fixed[self._nodes, 1])[self._order]
