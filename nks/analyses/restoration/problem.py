"""Minimize ½‖f(x)‖² subject to f = 0 at the kept nodes: the functions and their derivatives."""

from typing import Any

import numpy as np
from scipy import sparse

from nks.model.equations import Equations
from nks.model.indices import P, Q
from nks.model.parameters import ROUND_OFF, Parameters
from nks_cases.table import Flags, Floats


class Problem:
    """The equations of one process, without the values that slack and PV buses fix.

    Vectors have an entry for each free value, or for the power equation in its place.
    """

    def __init__(self, equations: Equations, p: Parameters, kept_nodes: Flags) -> None:
        self.equations, self.p, self._kept_nodes = equations, p, kept_nodes
        self.free = np.flatnonzero(~p.fixed)
        #: Which equations are constraints.
        self.kept: Flags = kept_nodes[self.free // 2]
        #: The mismatch that counts as zero in each.
        self.tolerance = p.tolerance[self.free // 2]
        self._y = equations.grid.pattern.to_scipy(p.y)
        sizes = (abs(self._y) @ np.ones(len(kept_nodes)))[:, None] + abs(p.specified)
        #: The round-off in each.
        self.noise = ROUND_OFF * sizes.flat[self.free]

    def at_loading(self, loading: float) -> "Problem":
        return Problem(self.equations, self.p.at_loading(loading), self._kept_nodes)

    def state(self, x: Floats) -> Floats:
        """The equations' own vector, with the set points."""
        state = self.p.set_points.flatten()
        state[self.free] = x
        return state

    def by_node(self, powers: Floats) -> Floats:
        """A row (P, Q) for each node."""
        rows = np.zeros_like(self.p.set_points)
        rows.flat[self.free] = powers
        return rows

    def residual(self, x: Floats) -> Floats:
        return self.equations.residual(self.state(x), self.p)[self.free]

    def jacobian(self, x: Floats) -> Any:
        return self.equations.jacobian(self.state(x), self.p).to_scipy()[self.free][:, self.free]

    def hessian(self, x: Floats, weights: Floats) -> Any:
        """Σ wᵢ ∇²fᵢ.

        With u = exp(jθ) and w = w_P + j w_Q, let A_ik = conj(wᵢ) uᵢ conj(Y_ik u_k) and B = A + Aᴴ.
        The network's part of wᵀf is then ½ Σ |Vᵢ| |V_k| Re B_ik, and B_ik turns with θᵢ − θ_k.
        """
        angle, vm = self.state(x).reshape(-1, 2).T
        w, u, diagonal = self.by_node(weights), np.exp(1j * angle), sparse.diags_array
        a = diagonal((w[:, P] - 1j * w[:, Q]) * u) @ (self._y @ diagonal(u)).conj()
        b = a + a.conj().T
        sums = b @ vm
        by_angles = diagonal(vm) @ b.real @ diagonal(vm) - diagonal(vm * sums.real)
        mixed = -diagonal(vm) @ b.imag - diagonal(sums.imag)
        blocks = sparse.bmat([[by_angles, mixed], [mixed.T, b.real]], format="csr")
        places = self.free % 2 * len(vm) + self.free // 2
        hessian, state = blocks[places][:, places], self.state(x).reshape(-1, 2)
        for term in self.p.terms:
            for values, rows, columns in term.weighted_hessian(state, self.p.loading, w):
                piece = sparse.csr_array((values, (rows, columns)), shape=blocks.shape)
                hessian = hessian + piece[self.free][:, self.free]
        return hessian
