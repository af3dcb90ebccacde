"""A coarse space of aggregates: small groups of strongly connected nodes."""

import math

import numpy as np

from nks.jit import inlined, kernel
from nks.linear import policy
from nks.linear.fronts import Entries, FrontTree, TooCostly
from nks.linear.incomplete import Dropping, typical_strength
from nks.linear.layout import Layout
from nks.linear.matrix import Matrix
from nks.linear.pattern import Index
from nks.parallel.slabs import Slabs
from nks_cases.table import Flags, Floats, Rows


class CoarseSpace:
    """Z has one constant for each aggregate's free angles, and one for its free magnitudes.

    An error that is nearly constant across strong branches leaves hardly a residual, so local
    solves cannot see it, and these remove it (Nicolaides, 1987). No aggregate crosses a
    subdomain's border. ZᵀAZ is again a grid of 2×2 blocks, spread over the ranks as A is.

    A negative reactance between two aggregates counts as positive there. The reactance in series
    that outweighs it lies within an aggregate, and drops out of ZᵀAZ. Every method is collective.
    """

    def __init__(self, layout: Layout, strength: Floats, drop_tol: float) -> None:
        """`strength` and `drop_tol` are as for an ILU, in case exact factors cost too much."""
        self._layout, pattern, ranks = layout, layout.pattern, layout.ranks
        rows = pattern.entry_rows()
        self._aggregate, self._size = _aggregates(layout, strength)

        numbers = Slabs.of_sizes(ranks, self._size)
        number = layout.halo.extended(self._aggregate.astype(np.int64) + numbers.start)
        own, other = number[rows], number[pattern.indices]
        between = np.flatnonzero(own != other)
        pairs, slots = np.unique(own[between] * numbers.total + other[between], return_inverse=True)
        # The diagonal's entries come first.
        self._slots = self._aggregate[rows]
        self._slots[between] = self._size + slots
        self._negative = between[strength[between] < 0]
        self._negative_rows = rows[self._negative]
        diagonal = numbers.rows().astype(np.int64)
        near, far = (np.append(diagonal, at) for at in np.divmod(pairs, max(numbers.total, 1)))
        entries, self._count = Entries(diagonal, near, far, None), len(near)
        try:
            self.fronts = FrontTree(ranks, entries, policy.coarse_budget(layout))
        except TooCostly:
            summed = np.bincount(self._slots, abs(strength), self._count).astype(np.float64)
            rule = Dropping(drop_tol, summed, ranks.max(typical_strength(strength)))
            self.fronts = FrontTree(ranks, entries._replace(dropping=rule), math.inf)

    def factor(self, matrix: Matrix) -> None:
        pattern, self._free = self._layout.pattern, ~matrix.fixed
        coarse, free = np.zeros((self._count, 2, 2)), self._layout.halo.extended(self._free)
        _galerkin(pattern.indptr, pattern.indices, matrix.values, free, self._slots, coarse)
        at, rows = self._negative, self._negative_rows
        blocks = 2 * matrix.values[at] * (free[rows, :, None] & free[pattern.indices[at], None, :])
        np.subtract.at(coarse, self._slots[at], blocks)
        np.add.at(coarse, self._aggregate[rows], blocks)
        unused = self._restricted(np.ones(2 * pattern.rows)) == 0
        coarse[: self._size] += unused[:, :, None] * np.eye(2)
        self.fronts.factor(coarse)

    def add_correction(self, residual: Floats, x: Floats, transpose: bool) -> None:
        """x ← x + Z (ZᵀAZ)⁻¹ Zᵀ residual, or the same with Aᵀ."""
        coarse = self.fronts.solve(self._restricted(residual), transpose)
        _add_prolonged(self._aggregate, self._free, coarse, x)

    def _restricted(self, b: Floats) -> Floats:
        return _restrict(self._aggregate, self._free, b, self._size)


def interface_share(layout: Layout, strength: Floats) -> float:
    """The aggregates on the interface, as a share of the nodes there. Collective.

    It is small along a border, and near 1 where subdomains meet only by scattered ties.
    """
    bordering = _aggregates(layout, strength)[0][layout.interior :]
    aggregates, nodes = layout.ranks.sum((len(np.unique(bordering)), len(bordering)))
    return float(aggregates / max(nodes, 1))


def _aggregates(layout: Layout, strength: Floats) -> tuple[Rows, int]:
    pattern, rows = layout.pattern, layout.pattern.entry_rows()
    inner = np.flatnonzero((pattern.indices < pattern.rows) & (pattern.indices > rows))
    inner = inner[np.argsort(-abs(strength[inner]).astype(np.float32))]
    ends = rows[inner], pattern.indices[inner].astype(np.int32)
    return _aggregate(*ends, layout.subdomain, policy.AGGREGATE)


@kernel
def _aggregate(near: Rows, far: Rows, subdomain: Rows, most: int) -> tuple[Rows, int]:
    """Each node's aggregate and their count, from the edges in order of falling strength.

    As in Kruskal's method, an edge joins its ends' groups, but only up to `most` nodes. A second
    pass lets the scraps that are left between full groups join one all the same.
    """
    parent, size = np.arange(len(subdomain), dtype=np.int32), np.ones(len(subdomain), np.int32)
    for scrap in (0, most // 4):
        for k in range(len(near)):
            a, b = _root(parent, near[k]), _root(parent, far[k])
            fits = size[a] + size[b] <= most or min(size[a], size[b]) <= scrap
            if a != b and fits and subdomain[a] == subdomain[b]:
                a, b = (a, b) if size[a] >= size[b] else (b, a)
                parent[b], size[a] = a, size[a] + size[b]
    number, count = np.empty(len(parent), np.int32), 0
    for i in range(len(parent)):
        number[i] = count
        count += parent[i] == i
    aggregate = np.empty(len(parent), np.int32)
    for i in range(len(parent)):
        aggregate[i] = number[_root(parent, i)]
    return aggregate, count


@inlined
def _root(parent: Rows, i: int) -> int:
    while parent[i] != i:
        parent[i] = parent[parent[i]]
        i = parent[i]
    return i


@kernel
def _galerkin(
    indptr: Index, indices: Index, values: Floats, free: Flags, slots: Rows, coarse: Floats
) -> None:
    for i in range(len(indptr) - 1):
        for p in range(indptr[i], indptr[i + 1]):
            for row in range(2):
                for column in range(2):
                    counts = free[i, row] & free[indices[p], column]
                    coarse[slots[p], row, column] += counts * values[p, row, column]


@kernel
def _restrict(aggregate: Rows, free: Flags, b: Floats, size: int) -> Floats:
    sums = np.zeros((size, 2))
    for i in range(len(aggregate)):
        for value in range(2):
            sums[aggregate[i], value] += free[i, value] * b[2 * i + value]
    return sums


@kernel
def _add_prolonged(aggregate: Rows, free: Flags, coarse: Floats, x: Floats) -> None:
    for i in range(len(aggregate)):
        for value in range(2):
            x[2 * i + value] += free[i, value] * coarse[aggregate[i], value]
