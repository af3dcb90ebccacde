"""Controls that switch nodes between holding a voltage (PV) and holding a reactive power (PQ)."""

import logging
from abc import abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nks.controls import report
from nks.controls.base import Control
from nks.grid.subnetwork import Subnetwork
from nks.linear.base import Breakdown
from nks.model.indices import MAGNITUDE, MAGNITUDES, REACTIVE, Q
from nks.model.parameters import Parameters
from nks.powerflow.continuation import Rejected
from nks.powerflow.state import Settings, State
from nks_cases.table import Flags, Floats

#: A node's setting: at its lower limit, within its limits, or at its upper one.
LOWER, FREE, UPPER = -1, 0, 1
Sides = NDArray[np.int8]
#: A node switches when it is this far (pu) on the wrong side, in voltage or in power. That is
#: above the solver's tolerance, so a node that is right on a limit does not switch by its noise.
VOLTAGE_MARGIN, POWER_MARGIN = 1e-8, 1e-7
#: How often a node may try its other side along with others, and after that on its own.
_JOINT_ATTEMPTS, _SINGLE_ATTEMPTS = 2, 2

_logger = logging.getLogger("nks.controls")
_ACTIONS = {
    LOWER: "goes to its lower limit",
    FREE: "leaves its limit",
    UPPER: "goes to its upper limit",
}


class Cycling(Rejected):
    """Some bus is wrong at its limit, and wrong away from it."""


class Characteristic(NamedTuple):
    """Nodes' voltages and Mvar in per unit, and the bounds between which each switches."""

    vm: Floats
    vm_low: Floats
    vm_high: Floats
    q: Floats
    q_low: Floats
    q_high: Floats


class SwitchingControl(Control):
    """The setting is LOWER, FREE or UPPER for each own node."""

    #: Whether the limits are those of equipment. If not, a grid has a solution without them.
    physical: ClassVar[bool]
    #: The own nodes that may switch. None belongs to two controls.
    limited: Flags

    def __init__(self, grid: Subnetwork, base: Parameters) -> None:
        super().__init__(grid, base)
        self.initial = np.full(grid.size, FREE, np.int8)
        self.margin = np.maximum(POWER_MARGIN, base.tolerance)

    @abstractmethod
    def wanted(self, state: State) -> tuple[Sides, Floats]:
        """The side that each node should be on, and how far (pu) it is wrong now."""

    @abstractmethod
    def characteristic(self, state: State) -> Characteristic:
        """For each own node."""

    def violated(self, state: State) -> bool:
        """Whether any node is on the wrong side."""
        return self.ranks.any((self.wanted(state)[0] != self.setting(state)).any())

    def node_rows(self, state: State, **columns: object) -> report.Columns:
        """The report's rows for the nodes that are at a limit, or beyond one."""
        side, wanted = self.setting(state), self.wanted(state)[0]
        right = np.where(side == UPPER, report.AT_MAX, report.AT_MIN)
        wrong = np.where(side == FREE, report.OFF_TARGET, report.CYCLING)
        return report.rows(
            (side != FREE) | (wanted != FREE),
            control=self.name,
            row=self.grid.part.rows.buses[self.grid.bus],
            bus=self.grid.numbers,
            target="vm_pu",
            value=state.x[MAGNITUDES],
            state=np.where(wanted == side, right, wrong),
            **columns,
        )


class Switching:
    """Switches all wrong nodes at once, and those that keep coming back one at a time.

    This is an active-set method. Changing every wrong node together takes few solves but can
    cycle, so it falls back on single changes, as block principal pivoting does (Júdice and Pires,
    1994).

    Each node has a side that can always be accepted: a generator can stay at its limit, and a load
    bus can go without support. A switch to that side is always made. A switch away from it is an
    attempt, and a node that is still wrong after its last attempt is given up. That happens where
    Mvar move the voltage the wrong way, ∂V/∂Q < 0. Beside a negative reactance this is so at any
    loading. At any other generator it means that the grid is past a limit-induced bifurcation
    (Dobson and Lu, 1992), which raises Cycling. Every method is collective.
    """

    def __init__(self, controls: list[SwitchingControl], lenient: bool, may_drop: bool) -> None:
        """Start with no node given up.

        Args:
            lenient: Leave any cycling generator at its limit, and never raise Cycling.
            may_drop: Give up a limit that is not physical if the solve fails when it is held.
        """
        self._controls, self._lenient, self._may_drop = controls, lenient, may_drop
        self._grid, self._ranks = controls[0].grid, controls[0].ranks
        self._physical = np.any([each.limited & each.physical for each in controls], axis=0)
        self._given_up, self._last = np.zeros((2, self._grid.size), bool)
        self.forget()

    def forget(self) -> None:
        self._attempts = np.zeros(self._grid.size, int)

    def adjust(self, state: State, damping: float) -> Settings | None:
        ranks, controls = self._ranks, self._controls
        answers = [control.wanted(state) for control in controls]
        sides = np.sum([control.setting(state) for control in controls], axis=0)
        wanted, error = (np.sum(arrays, axis=0) for arrays in zip(*answers, strict=True))
        acceptable = (sides != FREE) == self._physical
        if damping < 1:
            self._take_back(acceptable)
        wrong = (wanted != sides) & ~self._given_up

        chosen = wrong & ~(acceptable & (self._attempts >= _JOINT_ATTEMPTS))
        if not ranks.any(chosen.any()):
            chosen, damping = wrong & (self._attempts < _JOINT_ATTEMPTS + _SINGLE_ATTEMPTS), 0.0
        if not ranks.any(chosen.any()):
            self._require_contrary(state, wrong & self._physical)
            self._give_up(wrong)
            return None
        self._last = chosen = self._worst(chosen, error, damping)
        self._attempts += chosen & acceptable
        for side, action in _ACTIONS.items():
            self._log(chosen & (wanted == side), action)
        return {
            control.name: np.where(chosen, side, control.setting(state))
            for control, (side, _) in zip(controls, answers, strict=True)
        }

    def _take_back(self, acceptable: Flags) -> None:
        """The solve failed after the last switch. If that was a single node, it is to blame."""
        self._attempts -= self._last & acceptable
        unheld = self._last & acceptable & ~self._physical
        count, droppable = self._ranks.sum((self._last.sum(), unheld.sum()))
        if count == 1:
            if not (droppable and self._may_drop):
                raise Rejected("the solve fails when buses switch at their limits", at_limit=True)
            self._give_up(self._last)

    def _worst(self, wrong: Flags, error: Floats, share: float) -> Flags:
        """That share of the wrong nodes, and at least one."""
        if share == 1:
            return wrong
        # Rounding and the rows break ties between twins alike on any number of ranks.
        score = error.round(6) - self._grid.part.rows.buses[self._grid.bus] * 2.0**-50
        scores = np.sort(self._ranks.concatenate(score[wrong]))
        return wrong & (score >= scores[-max(int(share * len(scores)), 1)])

    def _require_contrary(self, state: State, generators: Flags) -> None:
        """Raise Cycling unless a negative reactance explains why each of these nodes cycles."""
        if not self._lenient and self._ranks.any(generators.any()):
            rows = self._grid.part.rows.buses[self._grid.bus]
            for row in self._ranks.concatenate(rows[generators]):
                if not _contrary_without_load(state, rows == row):
                    raise Cycling("buses keep switching at their limits", at_limit=True)

    def _give_up(self, nodes: Flags) -> None:
        self._given_up |= nodes
        self._log(nodes, "is given up")

    def _log(self, nodes: Flags, action: str) -> None:
        if _logger.isEnabledFor(logging.DEBUG):
            for control in self._controls:
                for bus in self._grid.numbers[nodes & control.limited]:
                    _logger.debug("%s: bus %d %s", control.name, bus, action)


def _contrary_without_load(state: State, node: Flags) -> bool:
    """Whether Mvar would lower a node's voltage in the unloaded network too: ΔQ = −B ΔV."""
    system, matrix = state.system, state.system.equations.new_matrix()
    matrix.values[:] = 0
    matrix.values[:, Q, MAGNITUDE] = -state.p.y.imag
    matrix.fix(np.column_stack([np.ones_like(node), state.p.fixed[:, MAGNITUDE] & ~node]))
    injection = np.zeros(len(state.x))
    injection[REACTIVE] = node
    try:
        return system.ranks.dot(injection, system.solve_with(matrix, injection, rtol=1e-4)) < 0
    except Breakdown:
        return False
