"""A factorization across subdomains, with their interface as the coarse level."""

import numpy as np

from nks.linear.incomplete import Dropping
from nks.linear.lu import BlockLU
from nks.linear.pattern import Pattern
from nks.linear.replicated import ReplicatedSystem
from nks.linear.symbolic import Structure
from nks.parallel import Ranks
from nks_cases.table import Floats, Ints


class Substructuring:
    """Each rank eliminates its interior nodes, and all solve the Schur complement that remains.

    With the interior nodes I first and the interface nodes Γ last,

        S = A_ΓΓ − A_ΓI A_II⁻¹ A_IΓ
        S x_Γ = b_Γ − A_ΓI A_II⁻¹ b_I,    x_I = A_II⁻¹ (b_I − A_IΓ x_Γ)

    and A_II has a block for each subdomain (Saad, Iterative Methods for Sparse Linear Systems,
    chapter 14).

    With exact factors this is a direct solver for any number of subdomains. With one subdomain
    there is no interface, and it is the plain block LU or ILU. Every method is collective.

    `numbering` counts the interface nodes through all ranks, for each local column. The
    interface is factored exactly unless there is a rule for `dropping`.
    """

    def __init__(
        self,
        ranks: Ranks,
        pattern: Pattern,
        structure: Structure,
        numbering: Ints,
        dropping: Dropping | None = None,
    ) -> None:
        self._ranks, self._interior = ranks, structure.pivots
        self.local = BlockLU(pattern, structure)
        self.interface: ReplicatedSystem | None = None
        if ranks.any(self._interior < pattern.rows):
            bounds = structure.upper_ptr[self._interior :]
            own = numbering[self._interior : pattern.rows]
            rows, columns = np.repeat(own, np.diff(bounds)), numbering[structure.upper[bounds[0] :]]
            self.interface = ReplicatedSystem(ranks, len(own), rows, columns, dropping)

    def factor(self, values: Floats) -> None:
        self.local.factor(values)
        if self.interface:
            self.interface.factor(self.local.schur_values)

    def solve(self, b: Floats, x: Floats, transpose: bool = False) -> None:
        self.local.forward(b, x, transpose)
        if self.interface:
            rest = x[2 * self._interior :].reshape(-1, 2)
            rest[:] = self.interface.solve(rest, transpose)
        self.local.backward(x, transpose)

    def negative_pivots(self) -> int:
        shared = self.interface.lu.negative_pivots() if self.interface else 0
        return shared + int(self._ranks.sum(self.local.negative_pivots()))

    def cost(self) -> tuple[float, float]:
        """The busiest rank's block products in a factorization, and the entries of its factors."""
        parts = [self.local, self.interface.lu] if self.interface else [self.local]
        costs = [(part.structure.operations, part.structure.entries) for part in parts]
        operations, entries = self._ranks.max(np.sum(costs, axis=0))
        return operations, entries

    def entries(self) -> int:
        """The blocks in all the factors."""
        shared = self.interface.lu.structure.entries if self.interface else 0
        own = self.local.structure.entries - len(self.local.schur_values)
        return shared + int(self._ranks.sum(own))
