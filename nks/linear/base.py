"""What a linear solver and a preconditioner do."""

from dataclasses import dataclass
from typing import Any, Protocol

from nks.linear.matrix import Matrix
from nks_cases.table import Floats

SINGULAR = "met a singular Jacobian"


class Breakdown(Exception):
    """A linear solve failed, on every rank alike. It ends an attempt, and says what that did."""


@dataclass
class Work:
    """A tally, to which linear solvers add."""

    linear_iterations: int = 0
    factorizations: int = 0


class LinearSolver(Protocol):
    """Solves with one matrix at a time, all on the same pattern. Every method is collective."""

    def use(self, matrix: Matrix) -> None:
        """Solve with this matrix from now on. It is factored when it is first needed."""

    def solve(self, b: Floats, rtol: float, transpose: bool, work: Work) -> Floats:
        """The solution to a relative residual of `rtol`, or else Breakdown."""

    def negative_pivots(self) -> int | None:
        """The pivots of negative determinant in the latest factors, if those are at hand."""

    def choices(self) -> dict[str, Any]:
        """The solver as it stands, for the result."""


class Preconditioner(Protocol):
    """An approximate inverse for PETSc's Krylov solvers. Every method is collective."""

    #: The PETSc PC that applies it.
    pc: Any
    #: What a factorization costs, in Krylov iterations; 0 if old factors are never to be kept.
    price: float
    #: What the summary says of its size, beyond its entries.
    counts: dict[str, int]

    def factor(self, matrix: Matrix) -> None: ...

    def negative_pivots(self) -> int | None:
        """As for a linear solver."""

    def entries(self) -> int:
        """The blocks in all its factors."""

    def destroy(self) -> None: ...
