"""What an engine does for the methods."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from nks_cases.table import Floats


class Breakdown(Exception):
    """A linear solve failed, on every rank alike. It ends an attempt, and says what that did."""


@dataclass
class Counts:
    """Work done since the start of a solve."""

    linear_iterations: int = 0
    factorizations: int = 0


@dataclass(frozen=True)
class NewtonPlan:
    """How to run Newton's method."""

    #: Sees the residual of every iterate, the first too, and says whether to go on.
    goes_on: Callable[[Floats], bool]
    line_search: bool = False
    #: Sees x and the Newton correction d, ahead of the update x − d, and may change d in place.
    amend: Callable[[Floats, Floats], None] | None = None
    #: Whether the factors of an earlier Jacobian may precondition a later one.
    may_lag: bool = False


class Engine(Protocol):
    """Solves with the matrix of one set of equations. Every method is collective."""

    name: str
    counts: Counts

    def reset(self) -> None:
        """Forget the counts and the numeric factors, ahead of a new solve."""

    def matrix_changed(self) -> None:
        """Have the next solve factor the matrix anew."""

    def solve(self, b: Floats, rtol: float, transpose: bool) -> Floats:
        """The solution to a relative residual of `rtol`, or else Breakdown."""

    def newton(self, x: Floats, plan: NewtonPlan) -> None:
        """Update x in place until the plan says to stop or the line search fails."""

    def negative_pivots(self) -> int | None:
        """The pivots of negative determinant in the latest factors, if those are at hand."""

    def choices(self) -> dict[str, Any]:
        """The linear solver as it stands, for the result."""

    def warnings(self) -> list[str]:
        """What the result should say of the engine's settings."""

    def close(self) -> None:
        """Free what Python's collector does not."""
