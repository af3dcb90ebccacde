"""The base case's equations less one branch, on the base case's pattern."""

import numpy as np

from nks.grid.subnetwork import Subnetwork
from nks.grid.topology import complex_ratios
from nks.jit import kernel
from nks.linear.pattern import Index, position
from nks.model.admittance import Phasors, between_nodes
from nks.model.branch_powers import series_admittances, zeroed_unless
from nks.model.equations import Equations, edited
from nks.model.kernels import unit_phasors
from nks.results.result import Result
from nks.strategy.starts import given
from nks_cases.network import Branches
from nks_cases.table import Floats, Rows


class OutagedEquations(Equations):
    """For one process. Each `take_out` first puts back the branch of the one before."""

    def __init__(self, grid: Subnetwork, scale: float, tolerance: float, base: Result) -> None:
        super().__init__(grid, scale, tolerance)
        self._factor = factor = grid.part.topology.filled("factor")
        self._gain = np.where(grid.supplied, abs(factor), np.nan)
        #: The base case's solution.
        self.start = given(self, base.vm_pu / self._gain, base.va_deg - np.angle(factor, deg=True))

        branches = self.network.branches
        branches = zeroed_unless(branches.in_service, branches)
        self._base = self.y.copy(), self.fixed.copy(), branches.in_service
        self.network = edited(self.network, branches={"in_service": branches.in_service.copy()})
        self._ends = grid.node[np.column_stack([branches.from_bus, branches.to_bus])]
        self._stamps = _stamps(between_nodes(grid, branches))
        self._stamps[:, 0, 0] += branches.filled("shunt_from") * self._gain[branches.from_bus] ** 2
        self._stamps[:, 1, 1] += branches.filled("shunt_to") * self._gain[branches.to_bus] ** 2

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

    def voltages(self, x: Floats) -> tuple[Floats, Phasors]:
        """Each bus's magnitude (NaN if the base case does not supply it) and phasor."""
        unit_phasors(x, self._u.view(np.float64))
        return _at_buses(x, self._u, self.grid.node, self._factor, self._gain)


def _stamps(branches: Branches) -> Phasors:
    """Each pi section's 2×2 admittance matrix."""
    ratio, series = complex_ratios(branches), series_admittances(branches)
    own = series + 0.5j * branches.b
    entries = own / abs(ratio) ** 2, -series / ratio.conj(), -series / ratio, own
    return np.column_stack(entries).astype(np.complex128, copy=False).reshape(-1, 2, 2)


@kernel
def _subtract(indptr: Index, indices: Index, ends: Rows, stamp: Phasors, y: Phasors) -> None:
    for i in range(2):
        for j in range(2):
            y[position(indices, indptr[ends[i]], ends[j])] -= stamp[i, j]


@kernel
def _at_buses(
    x: Floats, u: Phasors, node: Rows, factor: Phasors, gain: Floats
) -> tuple[Floats, Phasors]:
    vm, v = np.empty(len(node)), np.empty(len(node), np.complex128)
    for bus in range(len(node)):
        magnitude = x[2 * node[bus] + 1]
        vm[bus], v[bus] = magnitude * gain[bus], magnitude * u[node[bus]] * factor[bus]
    return vm, v
