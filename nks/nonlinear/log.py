"""The record of a solve. It is only appended to, and no decision depends on it."""

from dataclasses import dataclass, replace
from typing import Any

from nks.linear.base import Work
from nks.progress import Progress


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


class Log:
    """`attempts` and `history` are as the summary and the result give them."""

    def __init__(self, say: Progress) -> None:
        self.say, self.work, self._counted = say, Work(), Work()
        self.attempts: list[dict[str, Any]] = []
        self.history: list[Iterate] = []

    def iterate(self, step: int, method: str, mismatch: float, inner: int) -> Iterate:
        """A row with the work done since the last one, for an attempt that is still running."""
        before, self._counted = self._counted, Work(**vars(self.work))
        linear = self.work.linear_iterations - before.linear_iterations
        factorizations = self.work.factorizations - before.factorizations
        self.say(f"{method} step {step}: largest mismatch {mismatch:.2e} pu")
        return Iterate(0, step, method, mismatch, inner, linear, factorizations)

    def append(
        self, method: str, start: str, loading: float, outcome: str, iterates: list[Iterate]
    ) -> None:
        """Add a finished attempt."""
        steps = sum(iterate.step > 0 for iterate in iterates)
        entry = {"method": method, "start": start, "scale": loading}
        self.attempts.append(entry | {"iterations": steps, "outcome": outcome})
        self.history += (replace(iterate, attempt=len(self.attempts)) for iterate in iterates)
