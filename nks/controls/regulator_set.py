"""All regulators' devices in one numbering, with their sensitivities."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nks.controls.regulator import CLOSE, Regulator
from nks.grid.located import Indices
from nks.model.partials import Partials
from nks.powerflow.sensitivity import responses
from nks.powerflow.state import Settings, State
from nks_cases.table import Flags, Floats


class RegulatorSet:
    """Arrays have an entry for each device.

    A device's sensitivities cost one linear solve, so they are computed when first asked for and
    kept until `forget`. Every method is collective.
    """

    def __init__(self, state: State, regulators: list[Regulator]) -> None:
        self._ranks, self._regulators = state.system.ranks, regulators
        self._starts = np.cumsum([0, *(len(each.initial) for each in regulators)])
        self.low, self.high = np.hstack([each.aim() for each in regulators])
        self.indirect: Flags = self.of(lambda r: r.indirect)
        self.lowest, self.highest = np.hstack([each.limits(state.p.loading) for each in regulators])
        self._position_row = len(self) + np.cumsum(self.indirect) - 1
        gangs = self.of(lambda r: np.arange(len(r.initial)) if r.gang is None else r.gang)
        self.gang: Indices = gangs + np.repeat(self._starts[:-1], np.diff(self._starts))
        #: The settings that each device can take; none if it is continuous.
        self.steps = [
            row[np.isfinite(row)]
            for each in regulators
            for row in (np.empty((len(each.initial), 0)) if each.steps is None else each.steps)
        ]
        self.forget(state)

    def __len__(self) -> int:
        return len(self.low)

    def of(self, attribute: Callable[[Regulator], Any]) -> Any:
        values = (np.broadcast_to(attribute(r), r.initial.shape) for r in self._regulators)
        return np.concatenate(list(values))

    def settings(self, setting: Floats, insensitive: Flags) -> Settings:
        """Each regulator's part of these."""
        found: dict[str, Any] = {}
        for k, regulator in enumerate(self._regulators):
            span = slice(*self._starts[k : k + 2])
            found |= {
                regulator.name: setting[span],
                regulator.insensitive: insensitive[span].copy(),
            }
        return found

    def outside(self, value: Floats, devices: Any = slice(None)) -> Floats:
        """How far these devices' quantities are outside their bands."""
        miss = np.maximum(self.low[devices] - value, value - self.high[devices])
        return np.where(miss > CLOSE, miss, 0)

    def forget(self, state: State) -> None:
        self._columns: dict[int, Floats] = {}
        self._fixed = state.p.fixed

    def remembers(self) -> bool:
        return bool(self._columns)

    def switched(self, state: State) -> bool:
        """Whether any bus has switched since the sensitivities were computed."""
        return self._ranks.any((self._fixed != state.p.fixed).any())

    def sensitivities(self, state: State, devices: Indices) -> tuple[Floats, Floats]:
        """The matrices ∂quantity/∂setting and ∂position/∂setting among these devices."""
        if not self._columns.keys() >= set(devices.tolist()):
            if self.switched(state):
                self.forget(state)
            self._compute(state, [k for k in devices.tolist() if k not in self._columns])
        columns = np.column_stack([self._columns[k] for k in devices.tolist()])
        indirect, motion = self.indirect[devices], np.eye(len(devices))
        motion[indirect] = columns[self._position_row[devices[indirect]]]
        return columns[devices], motion

    def _compute(self, state: State, missing: list[int]) -> None:
        """A column holds the response of every quantity, and then of every indirect position."""
        column = np.full(len(self), -1)
        column[missing] = np.arange(len(missing))
        causes = self._renumbered(lambda r: r.causes(state), column)
        gradients = self._renumbered(lambda r: r.sensed_gradient(state), np.arange(len(self)))
        gradients += self._renumbered(lambda r: r.position_gradient(), self._position_row)
        shape = len(self) + int(self.indirect.sum()), len(missing)
        self._columns |= zip(missing, responses(state, gradients, causes, shape).T, strict=True)

    def _renumbered(
        self, of: Callable[[Regulator], list[Partials]], number: Indices
    ) -> list[Partials]:
        """All regulators' partials with their devices renumbered, without those numbered −1."""
        found = []
        for regulator, start in zip(self._regulators, self._starts[:-1], strict=True):
            for device, space, rows, variable, values in of(regulator):
                device = number[start + device]
                kept = device >= 0
                values = np.broadcast_to(values, kept.shape)[kept]
                found.append(Partials(device[kept], space, rows[kept], variable, values))
        return found
