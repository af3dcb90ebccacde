"""Tables whose rows are dealt to the ranks in consecutive runs."""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from nks.parallel.halo import Halo
from nks.parallel.ranks import Ranks
from nks_cases.table import Ints, Rows


class Lookup(NamedTuple):
    """Reads some rows of a table's columns, wherever they lie."""

    halo: Halo
    #: Each row's place among this rank's own rows and, after them, the `ghosts`.
    places: Rows
    #: The other ranks' rows that are asked for, ascending.
    ghosts: Rows
    #: Which of `places` are ghosts.
    foreign: Ints

    def __call__(self, column: NDArray[Any]) -> NDArray[Any]:
        """From this rank's slab of a column. Collective."""
        ghosts = self.halo.ghosts(column)
        if not len(column):
            return ghosts.take(self.places, 0)
        found = column.take(self.places, 0, mode="clip")
        found[self.foreign] = ghosts.take(self.places[self.foreign] - len(column), 0)
        return found


class Slabs:
    """Rank r holds the rows from bounds[r] up to bounds[r + 1]."""

    def __init__(self, ranks: Ranks, bounds: Ints) -> None:
        self.ranks, self.bounds, self.total = ranks, bounds, int(bounds[-1])
        self.start, self.stop = (int(bound) for bound in bounds[ranks.rank : ranks.rank + 2])
        self.size = self.stop - self.start

    @classmethod
    def even(cls, ranks: Ranks, total: int) -> Self:
        return cls(ranks, np.arange(ranks.size + 1, dtype=np.int64) * total // ranks.size)

    @classmethod
    def of_sizes(cls, ranks: Ranks, own: int) -> Self:
        """Collective."""
        sizes = ranks.concatenate(np.array([own], np.int64), [1] * ranks.size)
        return cls(ranks, np.append(0, np.cumsum(sizes)))

    def rows(self) -> Rows:
        return np.arange(self.start, self.stop, dtype=np.int32)

    def holds(self, rows: Rows) -> NDArray[np.bool_]:
        return (rows >= self.start) & (rows < self.stop)

    def owner(self, rows: Rows) -> Rows:
        owner = np.full(len(rows), self.ranks.rank, np.int32)
        foreign = np.flatnonzero(~self.holds(rows))
        owner[foreign] = np.searchsorted(self.bounds, rows[foreign], side="right") - 1
        return owner

    def lookup(self, rows: Rows) -> Lookup:
        """Collective."""
        places = rows - np.int32(self.start)
        foreign = np.flatnonzero(places.view(np.uint32) >= self.size)  # a negative one wraps
        ghosts, ghost = np.unique(rows[foreign], return_inverse=True)
        places[foreign] = self.size + ghost
        halo = Halo(self.ranks, self.size, self.owner(ghosts), ghosts, lambda row: row - self.start)
        return Lookup(halo, places, ghosts, foreign)
