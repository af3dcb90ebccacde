"""A small block system that the ranks contribute to, and that each of them solves whole."""

import numpy as np

from nks.linear import pattern as patterns
from nks.linear import symbolic
from nks.linear.lu import BlockLU
from nks.linear.minimum_degree import minimum_degree
from nks.parallel import Ranks
from nks_cases.table import Floats, Ints


class ReplicatedSystem:
    """The coarse level of a preconditioner. Every method is collective.

    Rows are numbered through the ranks: each holds the next `size` of them, with distinct
    entries at (`rows`, `columns`). Solving it everywhere costs one gather and no scatter.
    """

    def __init__(self, ranks: Ranks, size: int, rows: Ints, columns: Ints) -> None:
        self._ranks = ranks
        self._sizes, self._entries = ranks.each(size), ranks.each(len(rows))
        self._first, self.size = sum(self._sizes[: ranks.rank]), sum(self._sizes)
        u, v = (ranks.concatenate(ends.astype(np.int32), self._entries) for ends in (rows, columns))

        pattern = patterns.from_edges(self.size, self.size, u, v)
        order = minimum_degree(pattern, np.zeros(self.size, bool))
        self._pattern = pattern.permuted(order)
        self._tree = symbolic.elimination_tree(self._pattern, self.size)
        self._place = np.argsort(order)
        keys = self._pattern.entry_rows().astype(np.int64) * self.size + self._pattern.indices
        by_key = np.argsort(keys)
        wanted = self._place[u] * self.size + self._place[v]
        self._slots = by_key[np.searchsorted(keys[by_key], wanted)]
        self._lu: BlockLU | None = None

    @property
    def operations(self) -> float:
        """The block products of an exact factorization."""
        return self._tree.operations

    @property
    def lu(self) -> BlockLU:
        if self._lu is None:
            self._lu = BlockLU(self._pattern, symbolic.exact(self._pattern, self._tree))
        return self._lu

    def drop_beyond(self, fill: int) -> None:
        """Factor incompletely, as ILU(fill)."""
        self._lu = BlockLU(self._pattern, symbolic.by_level(self._pattern, self.size, fill))

    def factor(self, own_values: Floats) -> None:
        values = np.zeros((len(self._pattern.indices), 2, 2))
        values[self._slots] = self._ranks.concatenate(own_values, self._entries)
        self.lu.factor(values)

    def solve(self, own: Floats, transpose: bool = False) -> Floats:
        """This rank's rows of the solution, from its rows of the right side, as pairs."""
        x = np.empty((self.size, 2))
        x[self._place] = self._ranks.concatenate(own, self._sizes)
        self.lu.solve(x.reshape(-1), x.reshape(-1), transpose)
        return x[self._place[self._first : self._first + len(own)]]
