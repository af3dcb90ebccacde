"""The power flow equations f(x, p) = 0 on one rank's nodes."""

from typing import NamedTuple

import numpy as np

from nks.grid.located import Indices
from nks.grid.subnetwork import Subnetwork
from nks.linear.matrix import Matrix
from nks.linear.pattern import Index, Pattern
from nks.model import kernels
from nks.model.admittance import Phasors
from nks.model.parameters import Parameters
from nks_cases.table import Floats


class Mismatch(NamedTuple):
    """How far a state is from a solution, over all ranks."""

    #: Of the power, in per unit.
    largest: float
    converged: bool


class Equations:
    """x has an (angle, magnitude) for each own node, and f a (P, Q). Every method is collective.

        fᵢ(x, p) = Vᵢ conj(Σⱼ Yᵢⱼ Vⱼ) + Σ devices' power at i − (constantᵢ + λ scalableᵢ)

    is the calculated power less the specified power (Tinney and Hart, 1967). A value that a PV or
    slack bus fixes keeps its place, with the equation x − set point = 0. So the Jacobian has the
    pattern of the admittance matrix whatever the bus types. Nothing is kept from call to call.
    """

    def __init__(self, grid: Subnetwork) -> None:
        self.grid, self.ranks = grid, grid.ranks
        self._state = np.empty((grid.pattern.columns, 2))
        self._phasors = np.empty(grid.pattern.columns, np.complex128)

    def new_matrix(self) -> Matrix:
        """One on the grid's pattern, with no values yet."""
        return Matrix(self.grid.pattern, self.grid.halo)

    def residual(self, x: Floats, p: Parameters, out: Floats | None = None) -> Floats:
        out = np.empty(len(x)) if out is None else out
        indptr, indices, state, u = self._at(x)
        kernels.mismatch(indptr, indices, p.y, state, u, p.fixed, p.specified, out)
        for term in p.terms:
            out += (term.power(state, p.loading) * ~p.fixed).reshape(-1)
        return out

    def jacobian(
        self, x: Floats, p: Parameters, out: Matrix | None = None, curvature: Floats | None = None
    ) -> Matrix:
        """∂f/∂x, plus the Hessian times `curvature` if that is given."""
        out = out or self.new_matrix()
        indptr, indices, state, u = self._at(x)
        kernels.jacobian(indptr, indices, p.y, state, u, p.fixed, out.values)
        out.fixed, direction = p.fixed, None
        if curvature is not None:
            direction = self.grid.halo.extended(curvature.reshape(-1, 2))
            kernels.add_hessian(indptr, indices, p.y, state, u, p.fixed, direction, out.values)
        for term in p.terms:
            blocks = term.jacobian(state, p.loading, direction)
            np.add.at(out.values, term.entries, blocks * ~p.fixed[term.rows, :, None])
        return out

    def loading_derivative(self, x: Floats, p: Parameters) -> Floats:
        """∂f/∂λ."""
        slope = -p.scalable
        for term in p.terms:
            state = self.grid.halo.extended(x.reshape(-1, 2))
            slope += term.power(state, 1.0) - term.power(state, 0.0)
        return np.where(p.fixed, 0.0, slope).reshape(-1)

    def injection(self, x: Floats, p: Parameters) -> Floats:
        """A row (P, Q) for each own node: its specified power, less what its devices draw."""
        power = p.constant + p.loading * p.scalable
        for term in p.terms:
            power -= term.power(self.grid.halo.extended(x.reshape(-1, 2)), p.loading)
        return power

    def balance(self, x: Floats, p: Parameters) -> Floats:
        """A row (P, Q) for each own node: what it needs beyond its schedule."""
        return self.residual(x, p.unconstrained).reshape(-1, 2)

    def balance_jacobian(self, x: Floats, p: Parameters, nodes: Indices) -> Matrix:
        """∂balance/∂x, with a block row for each of some own nodes, which must ascend."""
        indptr, indices, state, u = self._at(x)
        lengths = (indptr[nodes + 1] - indptr[nodes]).astype(np.int64)
        bounds = np.append(0, np.cumsum(lengths))
        entries = np.arange(bounds[-1]) + np.repeat(indptr[nodes] - bounds[:-1], lengths)
        pattern = Pattern(bounds.astype(np.uint32), indices[entries], len(state))
        out, rows = Matrix(pattern, self.grid.halo), nodes.astype(np.int64)
        kernels.power_jacobian(indptr, indices, p.y, state, u, rows, out.values)
        for term in p.terms:
            chosen = np.isin(term.rows, nodes)
            places = np.searchsorted(entries, term.entries[chosen])
            np.add.at(out.values, places, term.jacobian(state, p.loading)[chosen])
        return out

    def mismatch(self, x: Floats, f: Floats, p: Parameters) -> Mismatch:
        """A state has converged if both its power and its current balance at every node.

        The current's mismatch is the power's over |V|. Without that test V = 0 would pass at a bus
        with no load, where V conj(I) = 0 hides any current.
        """
        largest, exceeded = self.ranks.max(kernels.largest(x, f, p.tolerance))
        return Mismatch(float(largest), not exceeded)

    def _at(self, x: Floats) -> tuple[Index, Index, Floats, Phasors]:
        """The pattern, x with its ghosts, and exp(jθ). They are valid until the next call."""
        state = self.grid.halo.extended(x.reshape(-1, 2), self._state)
        kernels.unit_phasors(state.reshape(-1), self._phasors.view(np.float64))
        return self.grid.pattern.indptr, self.grid.pattern.indices, state, self._phasors
