"""Controls that switch nodes between holding a voltage and holding a reactive power."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nks.controls import report
from nks.controls.base import Control, Cycling, State
from nks.engines.base import Breakdown
from nks.methods.system import System
from nks.model.equations import Equations
from nks_cases.table import Flags, Floats

Sides = NDArray[np.int8]
#: A node switches when it is this far (pu) on the wrong side, in voltage or in power.
VOLTAGE_MARGIN, POWER_MARGIN = 1e-8, 1e-7
#: Switching one node at a time is given up after this many rounds.
_MOST_SINGLE_SWITCHES = 60


class Characteristic(NamedTuple):
    """Nodes' voltages and Mvar in per unit, and the bounds between which each switches."""

    vm: Floats
    vm_low: Floats
    vm_high: Floats
    q: Floats
    q_low: Floats
    q_high: Floats


class Switch(Control):
    """The setting is −1 for an own node at its lower limit, +1 at its upper, and otherwise 0."""

    #: The own nodes that may switch. None belongs to two controls.
    limited: Flags

    def __init__(self, equations: Equations) -> None:
        super().__init__(equations)
        self.initial = self.setting = np.zeros(self.grid.size, np.int8)
        self.margin = np.maximum(POWER_MARGIN, equations.allowance)

    @abstractmethod
    def wanted(self, state: State) -> tuple[Sides, Floats]:
        """The side that each node should be on, and how far (pu) it is wrong now."""

    @abstractmethod
    def characteristic(self, state: State) -> Characteristic:
        """For each own node."""

    def node_rows(self, state: State, **columns: object) -> report.Columns:
        """The report's rows for the nodes at a limit."""
        bus = self.grid.bus
        at = np.where(self.setting > 0, report.AT_MAX, report.AT_MIN)
        return report.rows(
            self.setting != 0,
            control=self.name,
            row=self.grid.part.rows.buses[bus],
            bus=self.case.buses.number[bus],
            target="vm_pu",
            value=state.x[1::2],
            state=np.where(self.wanted(state)[0] == self.setting, at, report.CYCLING),
            **columns,
        )


class Switchboard:
    """Switches all wrong nodes at once; if that comes full circle, one at a time.

    A circle of single switches means that some node has no consistent side. Behind a negative
    reactance that is so at any loading, and the node is left at its limit. Anywhere else the
    grid is past a limit-induced bifurcation: that raises Cycling, unless `lenient`.
    """

    def __init__(self, system: System, switches: list[Switch], lenient: bool) -> None:
        self._system, self._switches, self._lenient = system, switches, lenient
        # Whole numbers, so that the sum which identifies a state is exact on any ranks.
        self._keys = np.floor(system.uniform(2) * 2**30)
        self._locked = np.zeros(system.equations.grid.size, bool)
        self.forget()

    def forget(self) -> None:
        """Something else has moved, so an earlier state may rightly come again."""
        self._seen: set[float] = set()
        self._single = False

    def advance(self, state: State, boldness: float) -> bool:
        """Switch, and say whether anything did. Below full `boldness`, only the worst nodes."""
        if not self._switches:
            return False
        ranks = self._system.ranks
        answers = [switch.wanted(state) for switch in self._switches]
        sides = np.sum([switch.setting for switch in self._switches], axis=0)
        wanted, error = (np.sum(arrays, axis=0) for arrays in zip(*answers, strict=True))
        wrong = (wanted != sides) & ~(self._locked & (sides != 0))
        if not ranks.any(wrong.any()):
            return False

        chosen = self._worst(wrong, error, 0.0 if self._single else boldness)
        self._seen.add(ranks.sum(self._keys @ sides))
        again = ranks.sum(self._keys @ np.where(chosen, wanted, sides)) in self._seen
        if self._single and (again or len(self._seen) > _MOST_SINGLE_SWITCHES):
            if not (self._lenient or self._contrary_without_load(chosen)):
                raise Cycling("buses keep switching at their limits", at_limit=again)
            self._locked |= chosen
            self.forget()
            return self.advance(state, boldness)
        if again:
            self._seen, self._single = set(), True
            return self.advance(state, boldness)
        for switch, (side, _) in zip(self._switches, answers, strict=True):
            switch.setting = np.where(chosen, side, switch.setting)
        return True

    def _worst(self, wrong: Flags, error: Floats, share: float) -> Flags:
        """That share of the wrong nodes, and at least one."""
        if share == 1:
            return wrong
        # Rounding and the keys break ties between twins alike on any number of ranks.
        score = error.round(6) + self._keys * 2.0**-50
        scores = np.sort(self._system.ranks.concatenate(score[wrong]))
        return wrong & (score >= scores[-max(int(share * len(scores)), 1)])

    def _contrary_without_load(self, nodes: Flags) -> bool:
        """Whether Mvar would lower these nodes' voltage in the unloaded network too."""
        system, equations = self._system, self._system.equations
        pattern, values = equations.grid.pattern, equations.matrix.values
        free = ~equations.fixed[:, 1] | nodes
        values[:] = 0
        values[:, 1, 1] = -equations.y.imag * np.repeat(free, np.diff(pattern.indptr))
        values[pattern.diagonal, 0, 0] = 1
        values[pattern.diagonal, 1, 1] += ~free
        system.engine.matrix_changed()
        injection = np.outer(nodes, [0.0, 1.0]).reshape(-1)
        try:
            return system.dot(injection, system.solve(injection, rtol=1e-4)) < 0
        except Breakdown:
            return False
