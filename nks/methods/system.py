"""The protocol that every nonlinear method is written against, on either engine."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from nks.engines.base import Counts, Engine
from nks.model.equations import Equations
from nks.options import Options
from nks_cases.table import Floats

#: The relative residual of a linear solve that a method treats as exact.
ACCURATE = 1e-8


@dataclass(frozen=True)
class Iterate:
    """A row of the history. Step 0 is an attempt's start; the counts are those of the one step."""

    attempt: int
    step: int
    method: str
    max_mismatch_pu: float
    inner_iterations: int
    linear_iterations: int
    factorizations: int


class System:
    """Residuals, products, linear solves and norms over all ranks. Every method is collective.

    Vectors are this rank's rows. Products and solves use the last `linearize`.
    """

    def __init__(self, equations: Equations, engine: Engine, options: Options) -> None:
        self.equations, self.engine, self.options = equations, engine, options
        self.ranks = equations.ranks
        self.progress: Callable[[str], None] | None = None
        self.reset()

    def reset(self) -> None:
        """Forget an earlier solve."""
        self.engine.reset()
        self.history: list[Iterate] = []
        self.attempts: list[dict[str, Any]] = []
        self._recorded = (0, 0)

    def residual(self, x: Floats) -> Floats:
        return self.equations.residual(x)

    def linearize(self, x: Floats, curvature: Floats | None = None) -> None:
        """Take the Jacobian at x, plus H·curvature if given. The next solve factors it."""
        self.equations.linearize(x, curvature)
        self.engine.matrix_changed()

    def solve(self, b: Floats, rtol: float = ACCURATE, transpose: bool = False) -> Floats:
        """J⁻¹b or J⁻ᵀb. Raises Breakdown if the matrix is singular or the Krylov solver stalls."""
        return self.engine.solve(b, rtol, transpose)

    def multiply(self, x: Floats) -> Floats:
        return self.equations.matrix.multiply(x)

    def gradient(self, f: Floats) -> Floats:
        """Jᵀf on the free unknowns: the gradient of ½‖f‖² if f is the residual."""
        return self.equations.matrix.multiply_transposed(f) * ~self.equations.fixed.reshape(-1)

    def dot(self, a: Floats, b: Floats) -> float:
        return float(self.ranks.sum(a @ b))

    def norm(self, a: Floats) -> float:
        return math.sqrt(self.dot(a, a))

    def max_norm(self, a: Floats) -> float:
        """The largest magnitude, and infinity if there is a NaN."""
        largest = float(np.abs(a).max(initial=0.0))
        return float(self.ranks.max(math.inf if math.isnan(largest) else largest))

    def uniform(self, stream: int) -> Floats:
        """A number in [0, 1) for each node, set by the seed and the bus, not by the partition."""
        grid = self.equations.grid
        key = np.random.SeedSequence([self.options.seed, stream]).generate_state(1, np.uint64)
        z = grid.part.rows.buses[grid.bus].astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + key
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):  # SplitMix64
            z = (z ^ z >> np.uint64(shift)) * np.uint64(factor)
        return (z >> np.uint64(11)) * 2.0**-53

    @contextlib.contextmanager
    def off_the_record(self) -> Iterator[None]:
        """Keep work that is not the method's own out of its history and counts."""
        kept = self.history, self.attempts, self._recorded, self.engine.counts
        self.history, self.attempts, self._recorded, self.engine.counts = [], [], (0, 0), Counts()
        try:
            yield
        finally:
            self.history, self.attempts, self._recorded, self.engine.counts = kept

    def record(self, step: int, method: str, mismatch: float, inner: int = 0) -> None:
        """Add to the history of the current attempt."""
        counts = self.engine.counts
        linear, factorizations = counts.linear_iterations, counts.factorizations
        work = linear - self._recorded[0], factorizations - self._recorded[1]
        self._recorded = linear, factorizations
        self.history.append(Iterate(len(self.attempts), step, method, mismatch, inner, *work))
        if self.progress:
            self.progress(f"{method} step {step}: largest mismatch {mismatch:.2e} pu")
