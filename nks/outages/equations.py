"""The base case's equations less one branch, on the base case's pattern."""

import cmath
import math

import numpy as np

from nks.grid.subnetwork import Subnetwork
from nks.grid.topology import complex_ratios, joins
from nks.jit import kernel
from nks.linear.pattern import Index, position
from nks.model.admittance import Phasors, between_nodes
from nks.model.equations import Equations, edited
from nks.results.result import Result
from nks.strategy.starts import given
from nks_cases.network import Branches
from nks_cases.table import Floats, Rows

#: Up to this many radians these series of cos δ and of sin δ / δ, in δ², are exact to round-off.
_SMALL_TURN = 0.5
_COSINE, _SINE = (
    np.array([(-1) ** k / math.factorial(2 * k + odd) for k in range(7, -1, -1)]) for odd in (0, 1)
)


class OutagedEquations(Equations):
    """For one process. Each `take_out` first puts back the branch of the one before."""

    def __init__(self, grid: Subnetwork, scale: float, tolerance: float, base: Result) -> None:
        super().__init__(grid, scale, tolerance)
        self._factor = factor = grid.part.topology.filled("factor")
        self._gain = np.where(grid.supplied, abs(factor), np.nan)
        #: The base case's solution.
        self.start = given(self, base.vm_pu / self._gain, base.va_deg - np.angle(factor, deg=True))
        self._start_u = np.exp(1j * self.start[::2])

        branches = self.network.branches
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
        _turn(self.start, self._start_u, x, self._u)
        return _at_buses(x, self._u, self.grid.node, self._factor, self._gain)

    def _at(self, x: Floats) -> tuple:
        _turn(self.start, self._start_u, x, self._u)
        pattern = self.grid.pattern
        return pattern.indptr, pattern.indices, self.y, x.reshape(-1, 2), self._u, self.fixed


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


@kernel
def _turn(start: Floats, start_u: Phasors, x: Floats, u: Phasors) -> None:
    """Set u = exp(jθ). An outage turns most angles little, and a series is faster than sin."""
    large = 0
    for i in range(len(u)):
        turn = x[2 * i] - start[2 * i]
        square, cosine, sine = turn * turn, 0.0, 0.0
        for k in range(len(_SINE)):
            cosine, sine = cosine * square + _COSINE[k], sine * square + _SINE[k]
        u[i] = start_u[i] * complex(cosine, sine * turn)
        large += square > _SMALL_TURN**2
    for i in range(len(u) if large else 0):
        u[i] = cmath.rect(1.0, x[2 * i])


@kernel
def _at_buses(
    x: Floats, u: Phasors, node: Rows, factor: Phasors, gain: Floats
) -> tuple[Floats, Phasors]:
    vm, v = np.empty(len(node)), np.empty(len(node), np.complex128)
    for bus in range(len(node)):
        magnitude = x[2 * node[bus] + 1]
        vm[bus], v[bus] = magnitude * gain[bus], magnitude * u[node[bus]] * factor[bus]
    return vm, v
