"""How the regulated quantities respond to the regulators' settings.

Both are tied to the network by sparse first derivatives. A setting moves a set point, a node's
balance or a branch's ratio; a quantity depends on the state, on balances and on ratios. With the
factored Jacobian between them, one linear solve gives one setting's effect on every quantity.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nks.controls.base import State
from nks.methods.system import System
from nks.model.admittance import Phasors
from nks.model.branch_powers import BranchPowers
from nks_cases.table import Floats

#: Each has two variables a row: a node's (angle, magnitude), a node's (P, Q) balance, and a
#: branch's (shift in radians, ratio).
STATE, BALANCE, BRANCH = range(3)
Indices = NDArray[np.integer]


class Terms(NamedTuple):
    """Derivatives that tie devices to variable 0 or 1 of this rank's `rows` in a `space`."""

    device: Indices
    space: int
    rows: Indices
    variable: int | Indices
    values: Floats | float


class Flows:
    """The power into some of the part's branches, a row for each end, and its derivatives."""

    def __init__(self, state: State, rows: Indices) -> None:
        equations = state.equations
        grid, branches = equations.grid, equations.network.branches.take(rows)
        buses = np.array([branches.from_bus, branches.to_bus])
        self._rows, self._owned, self._node = rows, grid.size, grid.node[buses]
        angle, self._vm = np.moveaxis(state.nodes[self._node], -1, 0)
        v = self._vm * np.exp(1j * angle)
        if grid.part.topology.factor is not None:
            v *= grid.part.topology.factor[buses]
        self._powers = powers = BranchPowers(branches, v)
        self.power, self._by_tap = powers.power, (powers.by_shift, powers.by_ratio)

    def gradient(self, device: Indices, end: int, weight: Any) -> list[Terms]:
        """The terms of Re(weight × the power at one end): 1 gives P, and −1j gives Q."""

        def terms(space: int, rows: Indices, variable: int, slope: Phasors) -> Terms:
            return Terms(device, space, rows, variable, (weight * slope[end]).real)

        found = [terms(BRANCH, self._rows, k, self._by_tap[k]) for k in (0, 1)]
        for at, node in enumerate(self._node):
            found.append(terms(STATE, node, 0, self._powers.by_angle[at]))
            found.append(terms(STATE, node, 1, self._powers.by_log_vm[at] / self._vm[at]))
        return found

    def causes(self, device: Indices, variable: int) -> list[Terms]:
        """The terms of a setting that is the branches' shift (0) or ratio (1)."""
        found = [Terms(device, BRANCH, self._rows, variable, 1.0)]
        for node, slope in zip(self._node, self._by_tap[variable], strict=True):
            own = node < self._owned
            for k, part in enumerate((slope.real, slope.imag)):
                found.append(Terms(device[own], BALANCE, node[own], k, part[own]))
        return found


def responses(
    system: System,
    state: State,
    causes: list[Terms],
    gradients: list[Terms],
    shape: tuple[int, int],
) -> Floats:
    """∂quantity/∂setting along the power flow solution. Collective, and alike on all ranks."""
    from scipy.sparse import bsr_array

    equations, grid = system.equations, system.equations.grid
    pattern, own = grid.pattern, 2 * grid.size
    sizes = [2 * pattern.columns, own, 2 * len(equations.network.branches)]
    moved, pushed, turned = _matrices(causes, shape[1], sizes)
    by_state, by_balance, by_branch = _matrices(gradients, shape[0], sizes)
    if system.ranks.any(by_balance.nnz):
        state.unconstrained.linearize(state.x)
    if by_balance.nnz:
        blocks = state.unconstrained.matrix.values, pattern.indices, pattern.indptr
        by_state = by_state + by_balance @ bsr_array(blocks, shape=(own, sizes[STATE])).tocsr()
    direct = (by_balance @ pushed.T + by_branch @ turned.T).T.toarray(order="C")

    system.linearize(state.x)
    right = (moved[:, :own] - pushed.multiply(~equations.fixed.reshape(1, -1))).tocsr()
    for k, column in enumerate(direct):
        b, span = np.zeros(own), slice(*right.indptr[k : k + 2])
        b[right.indices[span]] = right.data[span]
        dx = grid.halo.extended(system.solve(b).reshape(-1, 2))
        column += by_state @ dx.reshape(-1)
    return system.ranks.sum(direct).T


def _matrices(terms: list[Terms], devices: int, sizes: list[int]) -> list[Any]:
    """For each space, a sparse matrix with a row for each device."""
    from scipy.sparse import csr_array

    matrices = []
    for space, size in enumerate(sizes):
        entries = [
            np.broadcast_arrays(term.device, 2 * term.rows + term.variable, term.values)
            for term in terms
            if term.space == space
        ]
        device, variable, values = np.hstack([np.zeros((3, 0)), *entries])
        at = device.astype(np.int32), variable.astype(np.int32)
        matrices.append(csr_array((values, at), shape=(devices, size)))
    return matrices
