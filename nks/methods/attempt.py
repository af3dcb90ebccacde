"""One run of one method: when it has converged, and when to give it up."""

import math
from collections.abc import Callable

import numpy as np

from nks.engines.base import Breakdown
from nks.methods.system import System
from nks_cases.table import Floats

CONVERGED = "converged"
#: No method comes back from a mismatch this many times its first.
_HOPELESS = 1e12
#: An impatient attempt must halve its best mismatch in this many steps, and not grow this much.
_WINDOW, _GROWTH = 4, 1e3


class Attempt:
    """Judges each iterate by its mismatch, alike on every rank, and writes the history."""

    def __init__(
        self, system: System, method: str, start: str, limit: int, impatient: bool = False
    ) -> None:
        self.system, self.method = system, method
        self._limit, self._impatient = limit, impatient
        self.mismatches: list[float] = []
        self.outcome: str | None = None
        self._entry = {"method": method, "start": start, "scale": system.equations.scale}
        system.attempts.append(self._entry)

    @property
    def steps(self) -> int:
        return max(len(self.mismatches) - 1, 0)

    @property
    def converged(self) -> bool:
        return self.outcome == CONVERGED

    def goes_on(self, f: Floats, method: str | None = None, inner: int = 0) -> bool:
        """Take note of an iterate's residual, the start's first, and say whether to step again."""
        mismatch, converged = self.system.equations.size(f)
        seen = self.mismatches
        seen.append(mismatch)
        self.system.record(self.steps, method or self.method, mismatch, inner)
        growth = _GROWTH if self._impatient else _HOPELESS
        if converged:
            self.outcome = CONVERGED
        elif not math.isfinite(mismatch) or mismatch > growth * max(seen[0], 1.0):
            self.outcome = "diverged"
        elif self.steps >= self._limit:
            self.outcome = "reached the iteration limit"
        elif self._impatient and min(seen[-_WINDOW:]) > min(seen[:-_WINDOW], default=math.inf) / 2:
            self.outcome = "stalled"
        return self.outcome is None

    def run(self, method: "Method", x: Floats) -> Floats:
        """Run a method from a copy of x, and return its last iterate."""
        x = x.copy()
        try:
            with np.errstate(all="ignore"):  # divergence shows in the mismatch
                method(self.system, x, self)
        except Breakdown as breakdown:
            self.outcome = str(breakdown)
        self.close(self.outcome or "found no step that lowers the mismatch")
        return x

    def close(self, outcome: str) -> None:
        """Set the outcome as the result will list it."""
        self.outcome = outcome
        self._entry |= {"iterations": self.steps, "outcome": outcome}


#: Updates x in place while `attempt.goes_on`, or until it has no step left to take.
Method = Callable[[System, Floats, Attempt], None]
