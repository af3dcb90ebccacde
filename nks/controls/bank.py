"""All regulators' devices in one numbering, with their sensitivities."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nks.controls.base import State
from nks.controls.derivatives import Indices, Terms, responses
from nks.controls.regulator import CLOSE, Regulator
from nks.controls.restless import RestlessBuses
from nks.controls.switching import Switch
from nks.methods.system import System
from nks_cases.table import Flags, Floats


class Bank:
    """Arrays have an entry for each device. Restless buses are numbered on from the last one.

    A device's sensitivities cost one linear solve, so they are computed when first asked for and
    kept until `forget`. Every method is collective.
    """

    def __init__(self, system: System, regulators: list[Regulator], switches: list[Switch]) -> None:
        self._system, self._regulators = system, regulators
        self._starts = np.cumsum([0, *(len(each.initial) for each in regulators)])
        self.restless = RestlessBuses(system.equations.grid, switches)
        self.low, self.high = np.hstack([each.aim() for each in regulators])
        self.indirect: Flags = self.of(lambda r: r.indirect)
        self.lowest, self.highest = np.hstack([each.limits() for each in regulators])
        gangs = self.of(lambda r: np.arange(len(r.initial)) if r.gang is None else r.gang)
        self.gang: Indices = gangs + np.repeat(self._starts[:-1], np.diff(self._starts))
        #: The settings that each device can take; none if it is continuous.
        self.steps = [
            row[np.isfinite(row)]
            for each in regulators
            for row in (np.empty((len(each.initial), 0)) if each.steps is None else each.steps)
        ]
        self.forget()

    def __len__(self) -> int:
        return len(self.low)

    def of(self, attribute: Callable[[Regulator], Any]) -> Any:
        values = (np.broadcast_to(attribute(r), r.initial.shape) for r in self._regulators)
        return np.concatenate(list(values))

    def set(self, setting: Floats, numb: Flags) -> None:
        for k, regulator in enumerate(self._regulators):
            span = slice(*self._starts[k : k + 2])
            regulator.setting, regulator.numb = setting[span], numb[span]

    def outside(self, value: Floats, devices: Any = slice(None)) -> Floats:
        """How far these devices' quantities are outside their bands."""
        miss = np.maximum(self.low[devices] - value, value - self.high[devices])
        return np.where(miss > CLOSE, miss, 0)

    def forget(self) -> None:
        self._columns: dict[int, Floats] = {}
        self._fixed = self._system.equations.fixed

    def remembers(self) -> bool:
        return bool(self._columns)

    def switched(self) -> bool:
        """Whether any bus has switched since the sensitivities were computed."""
        return self._system.ranks.any((self._fixed != self._system.equations.fixed).any())

    def sensitivities(self, state: State, devices: Indices) -> tuple[Floats, Floats]:
        """∂quantity/∂setting and ∂position/∂setting, of these devices and the restless buses."""
        everyone = len(self) + len(self.restless)
        chosen = np.append(devices, np.arange(len(self), everyone))
        if not self._columns.keys() >= set(chosen.tolist()):
            if self.switched():
                self.forget()
            self._compute(state, [k for k in chosen.tolist() if k not in self._columns])
        columns = np.column_stack([self._columns[k] for k in chosen.tolist()])
        indirect, motion = self._all_indirect(), np.eye(len(chosen))
        position_row = everyone + np.cumsum(indirect) - 1
        motion[indirect[chosen]] = columns[position_row[chosen[indirect[chosen]]]]
        return columns[chosen], motion

    def _all_indirect(self) -> Flags:
        return np.append(self.indirect, np.ones(len(self.restless), bool))

    def _compute(self, state: State, missing: list[int]) -> None:
        """A column holds the response of every quantity, and then of every indirect position."""
        indirect = self._all_indirect()
        everyone, column = len(indirect), np.full(len(indirect), -1)
        column[missing] = np.arange(len(missing))
        position_row = everyone + np.cumsum(indirect) - 1
        voltages, powers = self.restless.gradients()
        causes = self._terms(lambda r: r.causes(state), self.restless.causes(state), column)
        gradients = self._terms(lambda r: r.sensed_gradient(state), voltages, np.arange(everyone))
        gradients += self._terms(lambda r: r.position_gradient(), powers, position_row)
        shape = everyone + int(indirect.sum()), len(missing)
        found = responses(self._system, state, causes, gradients, shape)
        giving = len(self) + np.flatnonzero(self.restless.gives_power(state))
        giving = giving[column[giving] >= 0]
        found[position_row[giving], column[giving]] += 1
        self._columns |= zip(missing, found.T, strict=True)

    def _terms(
        self, of: Callable[[Regulator], list[Terms]], of_buses: list[Terms], number: Indices
    ) -> list[Terms]:
        """Everyone's terms with their devices renumbered, without those numbered −1."""
        found = []
        for terms, start in zip([*map(of, self._regulators), of_buses], self._starts, strict=True):
            for device, space, rows, variable, values in terms:
                device = number[start + device]
                kept = device >= 0
                values = np.broadcast_to(values, kept.shape)[kept]
                found.append(Terms(device[kept], space, rows[kept], variable, values))
        return found
