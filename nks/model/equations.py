"""The power flow equations f(x) = 0 on one rank's nodes."""

import copy
import dataclasses
from typing import NamedTuple

import numpy as np

from nks.grid.demand import dependent_loads
from nks.grid.subnetwork import Subnetwork
from nks.linear.matrix import Matrix
from nks.linear.pattern import Index
from nks.model import kernels
from nks.model.admittance import Phasors, admittance
from nks_cases.network import PV, SLACK, Network
from nks_cases.table import Flags, Floats

#: Round-off in a node's mismatch stays below this many times its admittances' sum.
ROUND_OFF = 2 * np.finfo(float).eps


class Size(NamedTuple):
    """How far a residual is from zero, over all ranks."""

    largest: float
    converged: bool


class Equations:
    """x and f are flat, with (angle, magnitude) and (P, Q) for each own node.

    A value that a PV or slack bus fixes keeps its place, with the equation x − set point = 0. So
    the Jacobian always has the pattern of the admittance matrix.

    The equations follow `network`. To change the case, give `read` an edited one with the same
    rows, in which no branch has come into service and no zero impedance has changed.
    Methods that take a vector are collective.
    """

    network: Network
    #: For each own node: which of its two values are fixed, and to what.
    fixed: Flags
    set_points: Floats
    #: Which units hold the voltage of their node.
    holding: Flags

    def __init__(self, grid: Subnetwork, scale: float, tolerance: float) -> None:
        self.grid, self.ranks, self.tolerance = grid, grid.ranks, tolerance
        self.matrix = Matrix(grid.pattern, grid.halo)
        self._scale = scale
        self._extended = np.empty((grid.pattern.columns, 2))
        self._u = np.empty(grid.pattern.columns, np.complex128)
        self.read(grid.part.network)

    def read(
        self, network: Network, same_admittances: bool = False, held: Floats | None = None
    ) -> None:
        """Take admittances, injections and set points from the part's network.

        `held` fixes magnitudes that no unit holds: a value for each own node, or NaN.
        """
        self.network = network
        if not same_admittances:
            self.y = admittance(self.grid, network)
            floor = ROUND_OFF * kernels.row_sums(self.grid.pattern.indptr, self.y)
            #: The mismatch that counts as zero at each node.
            self.allowance = np.maximum(floor, self.tolerance)
        self._read_set_points()
        if held is not None:
            nodes = np.flatnonzero(~np.isnan(held))
            self.fixed[nodes, 1], self.set_points[nodes, 1] = True, held[nodes]
        self._read_injections()
        self.scale = self._scale

    def _read_set_points(self) -> None:
        grid, units = self.grid, self.network.units
        topology = grid.part.topology
        kind = topology.kind[units.bus]
        self.holding = units.in_service & units.filled("regulates") & (kind >= PV) & (kind <= SLACK)
        self.fixed = np.zeros((grid.size, 2), bool)
        self.set_points = np.zeros((grid.size, 2))

        # Of several units the last one wins, as in MATPOWER; of joined slack buses, the first.
        held = units.bus[self.holding]
        slack = np.flatnonzero((topology.kind == SLACK) & grid.part.own)[::-1]
        angle = np.radians(np.nan_to_num(self.network.buses.va[slack], posinf=0, neginf=0))
        magnitude = units.vg[self.holding]
        if topology.factor is not None:
            angle = angle - np.angle(topology.factor[slack])
            magnitude = magnitude / abs(topology.factor[held])
        for value, (buses, targets) in enumerate(((slack, angle), (held, magnitude))):
            self.fixed[grid.node[buses], value] = True
            self.set_points[grid.node[buses], value] = targets

    def _read_injections(self) -> None:
        grid, buses, units = self.grid, self.network.buses, self.network.units
        free = ~self.fixed / self.network.base_mva

        def rows(power: Phasors) -> Floats:
            return power.view(np.float64).reshape(-1, 2) * free

        scaled = np.where(units.in_service & ~units.filled("converter"), units.pg, 0.0)
        rest = np.where(units.in_service, units.pg - scaled + 1j * units.qg, 0.0)
        self._constant = rows(grid.total(rest, units.bus)) + self.set_points
        self._scalable = rows(grid.total(scaled, units.bus) - grid.total(buses.pd + 1j * buses.qd))

        #: Loads that go with |V| to the first and second power, if there are any.
        self._dependent = {
            power: rows(grid.total(load * abs(grid.part.topology.filled("factor")) ** power))
            for power, load in dependent_loads(buses).items()
        }

    @property
    def scale(self) -> float:
        """The factor on every load and on every unit's active power."""
        return self._scale

    @scale.setter
    def scale(self, scale: float) -> None:
        self._scale = scale
        self._wanted = self._constant + scale * self._scalable

    def residual(self, x: Floats, out: Floats | None = None) -> Floats:
        """f(x): the power sent into the network less the power scheduled."""
        out = np.empty(len(x)) if out is None else out
        kernels.mismatch(*self._at(x), self._wanted, out)
        if self._dependent:
            out += self._scale * self._dependent_load(x, 0).reshape(-1)
        return out

    def linearize(self, x: Floats, curvature: Floats | None = None) -> None:
        """Set `matrix` to the Jacobian at x, plus the Hessian times `curvature` if given."""
        at, values, diagonal = self._at(x), self.matrix.values, self.grid.pattern.diagonal
        kernels.jacobian(*at, values)
        if self._dependent:
            values[diagonal, :, 1] += self._scale * self._dependent_load(x, 1)
        if curvature is not None:
            direction = curvature.reshape(-1, 2)
            kernels.add_hessian(*at, self.grid.halo.extended(direction), values)
            if 2 in self._dependent:
                values[diagonal, :, 1] += 2 * self._scale * self._dependent[2] * direction[:, 1:]

    def unconstrained(self) -> "Equations":
        """A copy with no value fixed, whose residual is what slack and PV buses must supply."""
        other = copy.copy(self)
        other.fixed, other.set_points = np.zeros_like(self.fixed), np.zeros_like(self.set_points)
        other.matrix = Matrix(self.grid.pattern, self.grid.halo)
        other._read_injections()
        other.scale = self._scale
        return other

    def sent(self, x: Floats) -> Floats:
        """A row (P, Q) for each own node: the power that it sends into the network."""
        out, shape = np.empty(len(x)), self.fixed.shape
        indptr, indices, y, state, u, _ = self._at(x)
        kernels.mismatch(indptr, indices, y, state, u, np.zeros(shape, bool), np.zeros(shape), out)
        return out.reshape(-1, 2)

    def scheduled(self, x: Floats) -> Floats:
        """A row (P, Q) of net injection for each own node; meaningless where a value is fixed."""
        return self._wanted - self._scale * self._dependent_load(x, 0)

    def by_scale(self, x: Floats) -> Floats:
        """∂f/∂scale."""
        return (self._dependent_load(x, 0) - self._scalable).reshape(-1)

    def _dependent_load(self, x: Floats, derivative: int) -> Floats:
        vm = x[1::2, None]
        terms = (
            load * power**derivative * vm ** (power - derivative)
            for power, load in self._dependent.items()
        )
        return sum(terms, np.zeros((1, 2)))

    def _at(self, x: Floats) -> tuple[Index, Index, Phasors, Floats, Phasors, Flags]:
        """The kernels' leading arguments."""
        state = self.grid.halo.extended(x.reshape(-1, 2), self._extended)
        kernels.unit_phasors(state.reshape(-1), self._u.view(np.float64))
        pattern = self.grid.pattern
        return pattern.indptr, pattern.indices, self.y, state, self._u, self.fixed

    def size(self, f: Floats) -> Size:
        largest, exceeded = self.ranks.max(kernels.largest(f, self.allowance))
        return Size(float(largest), not exceeded)

    def with_set_points(self, state: Floats) -> Floats:
        """A start x from a row (angle, magnitude) for each own node."""
        return np.where(self.fixed, self.set_points, state).reshape(-1)


def edited(network: Network, **tables: dict[str, np.ndarray]) -> Network:
    """A network with some columns replaced, as in `edited(network, units={"pg": pg})`."""
    changed = {
        name: dataclasses.replace(getattr(network, name), **columns)
        for name, columns in tables.items()
    }
    return dataclasses.replace(network, **changed)
