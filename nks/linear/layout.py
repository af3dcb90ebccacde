"""How the rows of a matrix are spread over ranks and subdomains."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nks.linear.pattern import Pattern
from nks.parallel import Halo, Ranks
from nks_cases.table import Ints, Rows


@dataclass(frozen=True, eq=False)
class Layout:
    """All that a linear solver knows of the grid. A row is a node, with a 2×2 block an entry."""

    ranks: Ranks
    pattern: Pattern
    halo: Halo
    #: The leading rows have no entry in another subdomain's columns. The rest are the interface.
    interior: int
    #: Of each own row, and how many there are on all ranks.
    subdomain: Rows
    subdomains: int
    #: The name of the elimination order that the interior rows are in.
    ordering: str

    @cached_property
    def nodes(self) -> int:
        """The rows on all ranks. Collective on first use."""
        return int(self.ranks.sum(self.pattern.rows))

    def numbering(self, first: int = 0) -> Ints:
        """Count the rows from local `first` on through all ranks; a number for ghosts too.

        Collective. Own rows before `first` get no meaningful number.
        """
        rows = self.pattern.rows
        offset = self.ranks.offset(rows - first)
        return self.halo.extended(np.arange(rows, dtype=np.int64) + (offset - first))
