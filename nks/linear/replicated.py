"""A small block system that the ranks contribute to, and that each of them solves whole."""

from functools import cached_property

import numpy as np

from nks.linear import pattern as patterns
from nks.linear import symbolic
from nks.linear.incomplete import Dropping, by_tolerance
from nks.linear.lu import BlockLU
from nks.linear.minimum_degree import minimum_degree
from nks.parallel import Ranks
from nks_cases.table import Floats, Ints


class ReplicatedSystem:
    """The coarse level of a preconditioner. Every method is collective.

    Rows are numbered through the ranks: each holds the next `size` of them, with distinct
    entries at (`rows`, `columns`). Solving it everywhere costs one gather and no scatter.
    Its factors are exact unless there is a rule for `dropping`.
    """

    def __init__(
        self, ranks: Ranks, size: int, rows: Ints, columns: Ints, dropping: Dropping | None = None
    ) -> None:
        self._ranks = ranks
        self._sizes, self._entries = ranks.each(size), ranks.each(len(rows))
        self._first, self.size = sum(self._sizes[: ranks.rank]), sum(self._sizes)
        u, v = (ranks.concatenate(ends.astype(np.int32), self._entries) for ends in (rows, columns))

        pattern = patterns.from_edges(self.size, self.size, u, v)
        order = minimum_degree(pattern, np.zeros(self.size, bool))
        self._pattern = pattern.permuted(order)
        self._place = np.argsort(order)
        self._slots = self._pattern.positions(self._place[u], self._place[v])
        if dropping is None:
            self._tree = symbolic.elimination_tree(self._pattern, self.size)
            #: The block products in a factorization, known before its memory is taken.
            self.operations = self._tree.operations
            self._structure = None
        else:
            rule = dropping._replace(strength=self._whole(dropping.strength))
            self._structure = by_tolerance(self._pattern, self.size, rule)[0]
            self.operations = self._structure.operations

    @cached_property
    def lu(self) -> BlockLU:
        return BlockLU(self._pattern, self._structure or symbolic.exact(self._pattern, self._tree))

    def _whole(self, own: Floats) -> Floats:
        """The values on the whole pattern, from each rank's for its entries."""
        values = np.zeros((len(self._pattern.indices), *own.shape[1:]))
        values[self._slots] = self._ranks.concatenate(own, self._entries)
        return values

    def factor(self, own_values: Floats) -> None:
        self.lu.factor(self._whole(own_values))

    def solve(self, own: Floats, transpose: bool = False) -> Floats:
        """This rank's rows of the solution, from its rows of the right side, as pairs."""
        x = np.empty((self.size, 2))
        x[self._place] = self._ranks.concatenate(own, self._sizes)
        self.lu.solve(x.reshape(-1), x.reshape(-1), transpose)
        return x[self._place[self._first : self._first + len(own)]]
