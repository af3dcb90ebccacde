"""One run of one method: when it has converged, and when to give it up."""

import math
from collections.abc import Callable

import numpy as np

from nks.linear.base import Breakdown
from nks.nonlinear.log import Iterate
from nks.nonlinear.system import System
from nks_cases.table import Floats

CONVERGED = "converged"
#: An impatient attempt must halve its least mismatch in this many steps. Newton's method does
#: better than that even at a nose, where it converges only linearly.
_WINDOW = 4


class Attempt:
    """Judges each iterate by its mismatch, alike on every rank.

    An `impatient` attempt is one of several, and stops as soon as it makes no headway.
    """

    #: The last iterate, once the attempt has run.
    x: Floats

    def __init__(self, system: System, method: str, limit: int, impatient: bool = False) -> None:
        self.system, self.method = system, method
        self._limit, self._impatient = limit, impatient
        self.iterates: list[Iterate] = []
        self.outcome = ""

    @property
    def steps(self) -> int:
        return max(len(self.iterates) - 1, 0)

    @property
    def converged(self) -> bool:
        return self.outcome == CONVERGED

    def goes_on(self, x: Floats, f: Floats, method: str | None = None, inner: int = 0) -> bool:
        """Take note of an iterate, the start first, and say whether to step again."""
        mismatch, converged = self.system.mismatch(x, f)
        row = self.system.log.iterate(len(self.iterates), method or self.method, mismatch, inner)
        self.iterates.append(row)
        if converged:
            self.outcome = CONVERGED
        elif not math.isfinite(mismatch):
            self.outcome = "diverged"
        elif self.steps >= self._limit:
            self.outcome = "reached the iteration limit"
        elif self._impatient and _stalled(self.iterates):
            self.outcome = "stalled"
        return not self.outcome

    def run(self, method: "Method", start: Floats) -> "Attempt":
        self.x = start.copy()
        try:
            with np.errstate(all="ignore"):  # divergence shows in the mismatch
                method(self.system, self.x, self)
        except Breakdown as breakdown:
            self.outcome = str(breakdown)
        self.outcome = self.outcome or "found no step that lowers the mismatch"
        return self

    def record(self, start: str, remark: str | None = None) -> None:
        """Append the attempt to the log, with the name of its start."""
        outcome = f"{self.outcome}, but with {remark}" if remark else self.outcome
        self.system.log.append(self.method, start, self.system.p.loading, outcome, self.iterates)


def _stalled(iterates: list[Iterate]) -> bool:
    """Only steps of the latest kind are compared.

    Those with a distributed slack spread the mismatch thinly, and so understate what is left.
    """
    seen = [each.max_mismatch_pu for each in iterates if each.method == iterates[-1].method]
    return min(seen[-_WINDOW:]) > min(seen[:-_WINDOW], default=math.inf) / 2


#: Updates x in place while `attempt.goes_on`, or until it has no step left to take.
Method = Callable[[System, Floats, Attempt], None]
