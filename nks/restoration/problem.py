"""Minimize ½‖f(x)‖² subject to f = 0 at the kept nodes: the functions and their derivatives."""

from typing import Any

import numpy as np
from scipy import sparse

from nks.model.equations import ROUND_OFF, Equations
from nks_cases.table import Flags, Floats


class Problem:
    """The equations of one process, without the values that slack and PV buses fix.

    Vectors have an entry for each free value, or for the power equation in its place.
    """

    def __init__(self, equations: Equations, kept_nodes: Flags) -> None:
        self.equations = equations
        self.free = np.flatnonzero(~equations.fixed)
        #: Which equations are constraints.
        self.kept: Flags = kept_nodes[self.free // 2]
        #: The mismatch that counts as zero in each.
        self.allowance = equations.allowance[self.free // 2]
        self._y = equations.grid.pattern.to_scipy(equations.y)
        #: The round-off in each.
        self.noise = ROUND_OFF * (abs(self._y) @ np.ones(len(kept_nodes)))[self.free // 2]

    def state(self, x: Floats) -> Floats:
        """The equations' own vector, with the set points."""
        state = self.equations.set_points.flatten()
        state[self.free] = x
        return state

    def by_node(self, powers: Floats) -> Floats:
        """A row (P, Q) for each node."""
        rows = np.zeros_like(self.equations.set_points)
        rows.flat[self.free] = powers
        return rows

    def residual(self, x: Floats) -> Floats:
        return self.equations.residual(self.state(x))[self.free]

    def jacobian(self, x: Floats) -> Any:
        self.equations.linearize(self.state(x))
        matrix = self.equations.matrix
        return matrix.pattern.to_scipy(matrix.values).tocsr()[self.free][:, self.free]

    def hessian(self, x: Floats, weights: Floats) -> Any:
        """Σ wᵢ ∇²fᵢ.

        With u = exp(jθ) and w = w_P + j w_Q, let A_ik = conj(wᵢ) uᵢ conj(Y_ik u_k) and B = A + Aᴴ.
        The network's part of wᵀf is then ½ Σ |Vᵢ| |V_k| Re B_ik, and B_ik turns with θᵢ − θ_k.
        """
        angle, vm = self.state(x).reshape(-1, 2).T
        w, u, diagonal = self.by_node(weights), np.exp(1j * angle), sparse.diags_array
        a = diagonal((w[:, 0] - 1j * w[:, 1]) * u) @ (self._y @ diagonal(u)).conj()
        b = a + a.conj().T
        sums = b @ vm
        by_angles = diagonal(vm) @ b.real @ diagonal(vm) - diagonal(vm * sums.real)
        mixed = -diagonal(vm) @ b.imag - diagonal(sums.imag)
        by_magnitudes = b.real + diagonal((w * self._load_curvature()).sum(axis=1))
        blocks = sparse.bmat([[by_angles, mixed], [mixed.T, by_magnitudes]], format="csr")
        places = self.free % 2 * len(vm) + self.free // 2
        return blocks[places][:, places]

    def _load_curvature(self) -> Floats:
        """∂²load/∂|V|². Loads are quadratic in |V|, so a second difference is exact."""
        ones = np.ones(self.equations.fixed.size)
        below, at, above = (self.equations.scheduled(vm * ones) for vm in (0, 1, 2))
        return 2 * at - below - above
