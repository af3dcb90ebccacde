"""Partial derivatives of the balances f(x, p) and of the quantities g(x, p) of a solved case.

They are sparse matrices on the whole network. x and f have two places for each bus, as in the
equations, of which only those of each node's first bus are used.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from nks.grid.topology import Topology, joins
from nks.model.branch_powers import BranchPowers, zeroed_unless
from nks_cases import Network
from nks_cases.table import Flags

Indices = NDArray[np.intp]
#: The end of a branch, and what to multiply its power by for the real part to be the quantity.
FLOWS = {"pf_mw": (0, 1), "qf_mvar": (0, -1j), "pt_mw": (1, 1), "qt_mvar": (1, -1j)}
LOSSES = {"losses_mw": 1, "losses_mvar": -1j}
VOLTAGES, INJECTIONS, TAPS = ("vm_pu", "va_deg"), ("p_mw", "q_mvar"), ("ratio", "shift_deg")
SET_POINT = "vg_pu"


class Partials:
    """`supplied` marks buses, and `joined` the closed branches of zero impedance."""

    def __init__(self, network: Network, topology: Topology) -> None:
        buses, branches = network.buses, network.branches
        self._base, self._size = network.base_mva, 2 * len(buses)
        self.supplied: Flags = topology.leader >= 0
        self._leader = np.where(self.supplied, topology.leader, np.arange(len(buses)))
        self._factor = abs(topology.filled("factor"))
        ends = np.array([branches.from_bus, branches.to_bus])
        closed = branches.in_service & self.supplied[ends].all(axis=0)
        self.joined: Flags = closed & joins(branches)
        self._nodes = self._leader[ends]
        self._node_vm = buses.vm[self._nodes]
        v = (buses.vm * np.exp(1j * np.radians(buses.va)))[ends]
        self._powers = BranchPowers(zeroed_unless(closed, branches), v)
        #: A number for each end of each branch.
        self._ends = np.arange(ends.size).reshape(2, -1)

    def balances(self, to: str, columns: Indices, fixed: Flags) -> Any:
        """∂f/∂p. `fixed` marks the places where f is a value less its set point."""
        order, shape = np.arange(len(columns)), (self._size, len(columns))
        if to == SET_POINT:
            return _matrix(-1 / self._factor[columns], 2 * self._leader[columns] + 1, order, shape)
        if to in INJECTIONS:
            places = 2 * self._leader[columns] + INJECTIONS.index(to)
            return _matrix(~fixed[places] / -self._base, places, order, shape)
        power = self._by_tap(to)[:, columns]
        places = 2 * self._nodes[:, columns] + np.arange(2)[:, None, None]
        return _matrix(np.array([power.real, power.imag]) * ~fixed[places], places, order, shape)

    def by_state(self, of: str, rows: Indices) -> Any:
        """∂g/∂x."""
        order, shape = np.arange(len(rows)), (len(rows), self._size)
        if of == "vm_pu":
            return _matrix(self._factor[rows], order, 2 * self._leader[rows] + 1, shape)
        if of == "va_deg":
            return _matrix(np.degrees(1), order, 2 * self._leader[rows], shape)
        growing = self._powers.by_log_vm / self._node_vm[:, None]
        # Indexed by value (angle, magnitude), by the end that has it, and by the power's end.
        slopes = np.array([self._powers.by_angle, growing])
        places = 2 * self._nodes[:, None] + np.arange(2)[:, None, None, None]
        flows = _matrix(slopes, self._ends, places, (self._ends.size, self._size))
        return (self._weights(of, rows) @ flows).real

    def direct(self, of: str, rows: Indices, to: str, columns: Indices) -> Any:
        """∂g/∂p, which only a tap has, on its own branch."""
        if of in VOLTAGES or to not in TAPS:
            return sparse.csr_array((len(rows), len(columns)))
        slopes, ends = self._by_tap(to)[:, columns], self._ends[:, columns]
        flows = _matrix(slopes, ends, np.arange(len(columns)), (self._ends.size, len(columns)))
        return (self._weights(of, rows) @ flows).real

    def _by_tap(self, to: str) -> Any:
        return self._powers.by_ratio if to == "ratio" else self._powers.by_shift * np.radians(1)

    def _weights(self, of: str, rows: Indices) -> Any:
        """The quantities are the real part of this matrix times the powers into all ends."""
        ends, shape = self._ends, (len(rows), self._ends.size)
        if of in LOSSES:
            return _matrix(LOSSES[of] * self._base, 0, ends, shape)
        end, weight = FLOWS[of]
        return _matrix(weight * self._base, np.arange(len(rows)), ends[end, rows], shape)


def _matrix(values: Any, rows: Any, columns: Any, shape: tuple[int, int]) -> Any:
    values, rows, columns = (array.ravel() for array in np.broadcast_arrays(values, rows, columns))
    return sparse.csr_array((values, (rows, columns)), shape=shape)
