"""A block system spread over the ranks, factored by ever larger groups of them.

Each rank first eliminates the rows that have no entry in another rank's columns. Then pairs of
ranks put their Schur complements together and eliminate what has become interior to the pair,
then pairs of pairs, and so on: nested dissection along the ranks (George, 1973). Each such
partial factorization is a front, and each rank works on the front of at most one group.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from nks.linear import pattern as patterns
from nks.linear import symbolic
from nks.linear.incomplete import Dropping, by_tolerance
from nks.linear.lu import BlockLU
from nks.linear.minimum_degree import minimum_degree
from nks.linear.symbolic import Cost
from nks.parallel import Ranks
from nks_cases.table import Floats, Ints

#: A message's tag says whether it concerns a group's first half or its second.
_TAGS = (2, 3)


class Entries(NamedTuple):
    """Some rows of a sparse matrix, by the whole matrix's numbers."""

    #: The rows, in the order of their right sides.
    numbers: Ints
    #: Each entry, once, in the order of the values.
    rows: Ints
    columns: Ints
    #: How the factors drop fill, with a strength for each entry. None makes them exact.
    dropping: Dropping | None


class TooCostly(Exception):
    """Exact factors would exceed the budget. Raised on every rank."""


class Front:
    """Eliminates those of its rows whose columns are all among them, and leaves the `rest`."""

    def __init__(self, entries: Entries, budget: float) -> None:
        """Raises TooCostly, on this rank alone, past a `budget` of block products."""
        numbers, size = entries.numbers, len(entries.numbers)
        known, place = np.unique(np.append(numbers, entries.columns), return_inverse=True)
        ghosts = np.setdiff1d(np.arange(len(known)), place[:size], assume_unique=True)
        local = np.empty(len(known), np.int32)
        local[np.append(place[:size], ghosts)] = np.arange(len(known))
        u, v = local[np.searchsorted(known, entries.rows)], local[place[size:]]

        pattern = patterns.from_edges(size, len(known), u, v)
        last = np.bincount(u[v >= size], minlength=size) > 0
        self._order = np.append(minimum_degree(pattern, last), np.flatnonzero(last)).astype(
            np.int32
        )
        pattern, pivots = pattern.permuted(self._order), size - int(last.sum())
        moved = np.append(np.argsort(self._order), np.arange(size, len(known)))
        self._slots = pattern.positions(moved[u], moved[v])
        self._pattern, dropping = pattern, entries.dropping
        if dropping:
            rule = dropping._replace(strength=self._on_pattern(dropping.strength))
            structure, dropping = by_tolerance(pattern, pivots, rule)
        elif tree := symbolic.elimination_tree(pattern, pivots, budget):
            structure = symbolic.exact(pattern, tree)
        else:
            raise TooCostly
        self.lu = BlockLU(pattern, structure)
        numbering = np.append(numbers[self._order], known[ghosts])
        self.rest = schur_entries(structure, numbering, dropping)

    def _on_pattern(self, values: Floats) -> Floats:
        whole = np.zeros((len(self._pattern.indices), *values.shape[1:]))
        whole[self._slots] = values
        return whole

    def factor(self, values: Floats) -> Floats:
        """Gives the values of the rest."""
        self.lu.factor(self._on_pattern(values))
        return self.lu.schur_values

    def forward(self, b: Floats, transpose: bool) -> Floats:
        """Gives the rest's right side. Vectors have a pair for each row."""
        self._x = b.take(self._order, 0)
        self.lu.forward(self._x.reshape(-1), self._x.reshape(-1), transpose)
        return self._x[self.lu.structure.pivots :]

    def backward(self, rest: Floats, transpose: bool) -> Floats:
        """The solution, from that of the rest."""
        self._x[self.lu.structure.pivots :] = rest
        self.lu.backward(self._x.reshape(-1), transpose)
        x = np.empty_like(self._x)
        x[self._order] = self._x
        return x


def schur_entries(
    structure: symbolic.Structure, numbering: Ints, dropping: Dropping | None
) -> Entries:
    """What a partial factorization leaves, given a number for each of its columns."""
    bounds = structure.upper_ptr[structure.pivots :]
    numbers = numbering[structure.pivots : len(structure.upper_ptr) - 1]
    rows, columns = np.repeat(numbers, np.diff(bounds)), numbering[structure.upper[bounds[0] :]]
    return Entries(numbers, rows, columns, dropping)


class _Link(NamedTuple):
    """The rank at the other end of an edge of the tree, and the messages' tag."""

    rank: int
    tag: int


class FrontTree:
    """The interface, or the coarse level, of a preconditioner. Every method is collective.

    The ranks from `low` up to `high` are halved at `middle`, whose rank works on their front. So
    a solve is one message up and one down each edge of a binary tree.
    """

    def __init__(self, ranks: Ranks, entries: Entries, budget: float = math.inf) -> None:
        """Raises TooCostly if any one front would take more than `budget` block products."""
        self._ranks = ranks
        self._comm: Any = ranks.comm
        self._above_own, self._above_group, self._halves = _links(ranks.rank, ranks.size)
        self._own: Front | None = None
        self._group: Front | None = None
        #: The work of the longest chain of fronts that wait for each other.
        self.cost = self._analyse(entries, budget)

    def _analyse(self, entries: Entries, budget: float) -> Cost:
        rest: Entries | None = entries
        cost, requests = Cost(0, 0), []
        try:
            if self._comm is None or _has_interior(entries):
                self._own = Front(entries, budget)
                rest, cost = self._own.rest, self._own.lu.structure.cost
        except TooCostly:
            rest = None
        if self._above_own:
            requests.append(self._comm.isend((rest, cost), *self._above_own))
        if self._halves:
            halves, costs = zip(
                *(self._comm.recv(None, *half) for half in self._halves), strict=True
            )
            try:
                self._group = Front(self._joined(halves), budget)
                rest, cost = self._group.rest, max(costs).plus(self._group.lu.structure.cost)
            except TooCostly:
                rest = None
            if self._above_group:
                requests.append(self._comm.isend((rest, cost), *self._above_group))
        for request in requests:
            request.wait()
        *longest, failed = self._ranks.max((*cost, rest is None))
        if failed:
            raise TooCostly
        return Cost(*longest)

    def _joined(self, halves: tuple[Entries | None, ...]) -> Entries:
        first, second = halves
        if first is None or second is None:
            raise TooCostly
        #: Each half's rows, and its entries.
        self._sizes = [len(half.numbers) for half in (first, second)]
        self._counts = [len(half.rows) for half in (first, second)]
        if (dropping := first.dropping) and second.dropping:
            dropping = dropping._replace(
                strength=np.append(dropping.strength, second.dropping.strength)
            )
        numbers, rows, columns = (
            np.append(*pair) for pair in zip(first[:-1], second[:-1], strict=True)
        )
        return Entries(numbers, rows, columns, dropping)

    def factor(self, values: Floats) -> None:
        values = self._own.factor(values) if self._own else values
        requests = self._send(values, self._above_own)
        if self._group:
            rest = self._group.factor(self._gather(self._counts, (2, 2)))
            requests += self._send(rest, self._above_group)
        _wait(requests)

    def solve(self, b: Floats, transpose: bool = False) -> Floats:
        """This rank's rows of the solution, from its rows of the right side, as pairs."""
        own = self._own.forward(b, transpose) if self._own else b
        requests = self._send(own, self._above_own)
        if self._group:
            rest = self._group.forward(self._gather(self._sizes, (2,)), transpose)
            _wait(self._send(rest, self._above_group))
            x = self._group.backward(self._receive(rest.shape, self._above_group), transpose)
            for half, piece in zip(self._halves, np.split(x, self._sizes[:1]), strict=True):
                requests += self._send(piece, half, down=True)
        x = self._receive(own.shape, self._above_own)
        _wait(requests)
        return self._own.backward(x, transpose) if self._own else x

    def _send(self, rows: Floats, to: _Link | None, down: bool = False) -> list[Any]:
        return [self._comm.Isend(rows, to.rank, to.tag + down * len(_TAGS))] if to else []

    def _gather(self, lengths: list[int], shape: tuple[int, ...]) -> Floats:
        whole = np.empty((sum(lengths), *shape))
        for half, piece in zip(self._halves, np.split(whole, lengths[:1]), strict=True):
            self._comm.Recv(piece, *half)
        return whole

    def _receive(self, shape: tuple[int, ...], above: _Link | None) -> Floats:
        rows = np.empty(shape)
        if above:
            self._comm.Recv(rows, above.rank, above.tag + len(_TAGS))
        return rows

    def factors(self) -> list[BlockLU]:
        """This rank's."""
        return [front.lu for front in (self._own, self._group) if front]


def _has_interior(entries: Entries) -> bool:
    bordering = entries.rows[~np.isin(entries.columns, entries.numbers)]
    return len(np.unique(bordering)) < len(entries.numbers)


def _links(rank: int, size: int) -> tuple[_Link | None, _Link | None, list[_Link]]:
    """Where a rank's own rows go, where its group's go, and where its group's come from."""
    low, high = 0, size
    above = above_group = None
    halves = []
    while high - low > 1:
        middle = (low + high) // 2
        if middle == rank:
            # A half of one rank has no front of its own, and its middle is that rank.
            hosts = (low + middle) // 2, (middle + high) // 2
            above_group, halves = above, [_Link(*half) for half in zip(hosts, _TAGS, strict=True)]
        above = _Link(middle, _TAGS[rank >= middle])
        low, high = (middle, high) if rank >= middle else (low, middle)
    return above, above_group, halves


def _wait(requests: list[Any]) -> None:
    for request in requests:
        request.Wait()
