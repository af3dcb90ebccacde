"""The base case's equations less one branch, on the base case's pattern."""

import numpy as np

from nks.grid.subnetwork import Subnetwork
from nks.grid.topology import complex_ratios, joins
from nks.jit import kernel
from nks.linear.pattern import Index, position
from nks.model.admittance import Phasors, between_nodes
from nks.model.equations import Equations, edited
from nks_cases.network import Branches
from nks_cases.table import Floats, Rows


class OutagedEquations(Equations):
    """For one process. Each `take_out` first puts back the branch of the one before."""

    def __init__(self, grid: Subnetwork, scale: float, tolerance: float) -> None:
        super().__init__(grid, scale, tolerance)
        branches = self.network.branches
        self._base = self.y.copy(), self.fixed.copy(), branches.in_service
        self.network = edited(self.network, branches={"in_service": branches.in_service.copy()})
        self._ends = grid.node[np.column_stack([branches.from_bus, branches.to_bus])]
        self._stamps = _stamps(between_nodes(grid, branches))
        square = abs(grid.part.topology.filled("factor")) ** 2
        self._stamps[:, 0, 0] += branches.filled("shunt_from") * square[branches.from_bus]
        self._stamps[:, 1, 1] += branches.filled("shunt_to") * square[branches.to_bus]

    def take_out(self, branch: int, pinned: Rows) -> None:
        """The `pinned` nodes keep the voltage that they start with, as a slack does."""
        in_service, pattern = self.network.branches.in_service, self.grid.pattern
        self.y[:], self.fixed[:], in_service[:] = self._base
        _subtract(pattern.indptr, pattern.indices, self._ends[branch], self._stamps[branch], self.y)
        in_service[branch], self._pinned = False, pinned
        self.fixed[pinned] = True

    def residual(self, x: Floats, out: Floats | None = None) -> Floats:
        f = super().residual(x, out)
        if len(self._pinned):
            f.reshape(-1, 2)[self._pinned] = 0
        return f


def _stamps(branches: Branches) -> Phasors:
    """Each pi section's 2×2 admittance matrix."""
    ratio = complex_ratios(branches)
    series = 1 / np.where(joins(branches), np.inf, branches.r + 1j * branches.x)
    own = series + 0.5j * branches.b
    entries = own / abs(ratio) ** 2, -series / ratio.conj(), -series / ratio, own
    return np.column_stack(entries).reshape(-1, 2, 2)


@kernel
def _subtract(indptr: Index, indices: Index, ends: Rows, stamp: Phasors, y: Phasors) -> None:
    for i in range(2):
        for j in range(2):
            y[position(indices, indptr[ends[i]], ends[j])] -= stamp[i, j]
