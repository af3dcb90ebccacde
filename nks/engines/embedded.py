"""Newton's method in one process on the block LU, for installs without PETSc."""

import math
from typing import Any

import numpy as np

from nks.engines.base import Breakdown, Counts, NewtonPlan
from nks.linear import symbolic
from nks.linear.lu import BlockLU
from nks.model.equations import Equations
from nks_cases.table import Floats

_SUFFICIENT_DECREASE = 1e-4
_BACKTRACKS = 12


class EmbeddedEngine:
    """See `Engine` for the methods."""

    name = "embedded"

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        pattern = equations.grid.pattern
        tree = symbolic.elimination_tree(pattern, pattern.rows)
        self._lu = BlockLU(pattern, symbolic.exact(pattern, tree))
        self.reset()

    def reset(self) -> None:
        self.counts = Counts()
        self._stale = True

    def matrix_changed(self) -> None:
        self._stale = True

    def solve(self, b: Floats, rtol: float, transpose: bool) -> Floats:
        if self._stale:
            self._lu.factor(self._equations.matrix.values)
            self.counts.factorizations += 1
            self._stale = False
        x = np.empty(len(b))
        self._lu.solve(b, x, transpose)
        if not np.isfinite(x).all():
            raise Breakdown("met a singular Jacobian")
        return x

    def newton(self, x: Floats, plan: NewtonPlan) -> None:
        f: Floats | None = self._equations.residual(x)
        while f is not None and plan.goes_on(f):
            self._equations.linearize(x)
            self.matrix_changed()
            correction = self.solve(f, 0.0, False)
            if plan.amend:
                plan.amend(x, correction)
            if plan.line_search:
                f = self._backtrack(x, correction, float(f @ f))
            else:
                x -= correction
                f = self._equations.residual(x)

    def _backtrack(self, x: Floats, correction: Floats, merit: float) -> Floats | None:
        """Shorten the step by parabolas until ‖f‖² falls enough, and take it."""
        length = 1.0
        for _ in range(_BACKTRACKS):
            trial = x - length * correction
            f = self._equations.residual(trial)
            reached = float(f @ f)
            if reached <= (1 - 2 * _SUFFICIENT_DECREASE * length) * merit:
                x[:] = trial
                return f
            best = merit * length**2 / (reached - merit + 2 * merit * length)
            length = (
                min(max(best, 0.1 * length), 0.5 * length) if math.isfinite(best) else 0.1 * length
            )
        return None

    def negative_pivots(self) -> int | None:
        return None if self._stale else self._lu.negative_pivots()

    def choices(self) -> dict[str, Any]:
        return {"local_solver": "lu", "factor_nonzeros": 4 * self._lu.structure.entries}

    def warnings(self) -> list[str]:
        return []

    def close(self) -> None:
        """There is nothing outside Python's collector."""
