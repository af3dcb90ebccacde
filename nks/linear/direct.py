"""The block LU as a linear solver in one process."""

from typing import Any

import numpy as np

from nks.linear import symbolic
from nks.linear.base import SINGULAR, Breakdown, Work
from nks.linear.lu import BlockLU
from nks.linear.matrix import Matrix
from nks.linear.pattern import Pattern
from nks_cases.table import Floats

#: Each refinement gains about eight digits, so more than a few mean that the matrix is singular.
_REFINEMENTS = 4


class DirectSolver:
    """See `LinearSolver` for the methods."""

    def __init__(self, pattern: Pattern) -> None:
        self._lu, self._factored = BlockLU(pattern, symbolic.complete(pattern, pattern.rows)), False

    def use(self, matrix: Matrix) -> None:
        self._matrix, self._factored = matrix, False

    def solve(self, b: Floats, rtol: float, transpose: bool, work: Work) -> Floats:
        if not self._factored:
            self._lu.factor(self._matrix.values)
            work.factorizations += 1
            self._factored = True
        x = np.empty(len(b))
        self._lu.solve(b, x, transpose)
        if not np.isfinite(x).all():
            raise Breakdown(SINGULAR)
        return self._refined(x, b, rtol, transpose) if self._lu.replaced_pivots else x

    def _refined(self, x: Floats, b: Floats, rtol: float, transpose: bool) -> Floats:
        """Iterative refinement, x ← x + (LU)⁻¹(b − Ax), for factors of a nearby matrix."""
        product = self._matrix.multiply_transposed if transpose else self._matrix.multiply
        correction = np.empty(len(b))
        for _ in range(_REFINEMENTS):
            self._lu.solve(b - product(x), correction, transpose)
            x += correction
            if np.linalg.norm(b - product(x)) <= rtol * np.linalg.norm(b):
                return x
        raise Breakdown(SINGULAR)

    def negative_pivots(self) -> int | None:
        return self._lu.negative_pivots() if self._factored else None

    def choices(self) -> dict[str, Any]:
        nonzeros = 4 * self._lu.structure.entries
        return {"linear_solver": "direct", "local_solver": "lu", "factor_nonzeros": nonzeros}
