"""A block matrix whose rows are spread over the ranks."""

import numpy as np

from nks.linear import pattern as patterns
from nks.linear.pattern import Pattern, empty_blocks
from nks.parallel import Halo
from nks_cases.table import Floats


class Matrix:
    """This rank's rows. Vectors are flat, a pair for each own node. Products are collective."""

    def __init__(self, pattern: Pattern, halo: Halo) -> None:
        self.pattern, self._halo = pattern, halo
        self.values = empty_blocks(len(pattern.indices))
        self._extended = np.empty((pattern.columns, 2))

    def multiply(self, x: Floats, out: Floats | None = None) -> Floats:
        out = np.empty(len(x)) if out is None else out
        x = self._halo.extended(x.reshape(-1, 2), self._extended).reshape(-1)
        patterns.multiply(self.pattern.indptr, self.pattern.indices, self.values, x, out)
        return out

    def multiply_transposed(self, x: Floats) -> Floats:
        out = np.empty(2 * self.pattern.columns)
        patterns.multiply_transposed(self.pattern.indptr, self.pattern.indices, self.values, x, out)
        return self._halo.folded(out.reshape(-1, 2)).reshape(-1)
