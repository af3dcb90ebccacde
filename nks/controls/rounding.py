"""Putting continuous settings onto the steps that the devices have."""

import numpy as np

from nks.controls.bank import Bank
from nks.controls.base import State
from nks.controls.derivatives import Indices
from nks.controls.regulator import CLOSE
from nks_cases.table import Flags, Floats

#: How many single steps a device may take after it has been rounded. This ends any hunting.
_NUDGES = 4


class Rounding:
    """Rounds to the nearest step, then takes single steps wherever they get nearer to a band."""

    def __init__(self, bank: Bank) -> None:
        self._bank = bank
        self.stepped: Flags = np.array([len(steps) > 0 for steps in bank.steps])
        #: The devices that have been rounded, and move only by steps from now on.
        self.done = np.zeros(len(bank), bool)
        self._nudges = np.zeros(len(bank), int)

    def advance(self, state: State, setting: Floats, value: Floats, moved: Flags) -> Floats:
        """The next settings, given which devices have `moved` at all. Collective."""
        bank, rounded = self._bank, setting.copy()
        for k in np.flatnonzero(moved & self.stepped & ~self.done):
            rounded[k], self.done[k] = _step(bank.steps[k], setting[k], 0), True
        devices = np.flatnonzero(self.done)
        if (rounded == setting).all() and not bank.outside(value)[devices].any():
            return setting
        response = bank.sensitivities(state, devices)[0][: len(devices), : len(devices)]
        expected = value[devices] + response @ (rounded - setting)[devices]
        return state.equations.ranks.from_first(
            lambda: self._nudged(devices, rounded, expected, response)
        )

    def _nudged(
        self, devices: Indices, setting: Floats, expected: Floats, response: Floats
    ) -> Floats:
        """One sweep over the gangs, each of which sees the predicted effect of those before it."""
        bank, gangs = self._bank, self._bank.gang[devices]
        for gang in np.unique(gangs):
            members = np.flatnonzero((gangs == gang) & (self._nudges[devices] < _NUDGES))
            own = devices[members]
            miss = bank.outside(expected[members], own).sum()
            for way in (-1, 1) if miss else ():
                following = np.array([_step(bank.steps[k], setting[k], way) for k in own])
                after = expected + response[:, members] @ (following - setting[own])
                if bank.outside(after[members], own).sum() < miss - CLOSE:
                    setting[own], expected = following, after
                    self._nudges[own] += 1
                    break
        return setting


def _step(steps: Floats, setting: float, further: int) -> float:
    """The nearest step, or one beside it."""
    return steps[np.clip(abs(steps - setting).argmin() + further, 0, len(steps) - 1)]
