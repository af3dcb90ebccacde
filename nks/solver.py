"""`solve` and `Solver`: from a case to a result."""

from collections.abc import Callable
from typing import Any, Self

from nks.case import Guess, PreparedCase
from nks.options import Options
from nks.parallel import ranks_of
from nks.progress import Reporter
from nks.result import Result, checked
from nks.results.jacobian import Jacobian
from nks_cases.reading import Source


def solve(case: Source, *, check: bool = True, **options: Any) -> Result:
    """Solve a case once. Takes what `Solver` takes, and is collective too.

    Raises:
        InputError: If the case or an option cannot be used.
        NotSolved: If the status is not "solved", unless `check` is False.
    """
    with Solver(case, **options) as solver:
        return solver.solve(check=check)


class Solver:
    """Partitions, orders and analyses a case once, for any number of solves.

    It works on a copy of the case. Under MPI every rank makes the same calls, and the first
    rank's case is the one that counts.

    Args:
        case: Whatever `read` takes.
        start: The start of each solve that is not given one.
        comm: An mpi4py or PETSc communicator, which nks duplicates. Default: all ranks of the job.
        gather: Whether every rank gets the whole result, or keeps only its own rows.
        progress: Called with a line of text at each stage and iteration.
        options: The command line's options, such as `local_solver="ilu"`.
    """

    def __init__(
        self,
        case: Source,
        *,
        start: Guess = "auto",
        comm: Any = None,
        gather: bool = True,
        progress: Callable[[str], None] | None = None,
        **options: Any,
    ) -> None:
        named = {"start": start} if isinstance(start, str) else {}
        settings = Options.from_keywords(options | named)
        self._case = PreparedCase(case, settings, ranks_of(comm), gather, Reporter(progress))
        self._start = start

    def solve(self, start: Guess | None = None, *, check: bool = True) -> Result:
        """Solve from the solver's start, or from this one. Nothing numeric is carried over.

        Raises:
            NotSolved: If the status is not "solved", unless `check` is False.
        """
        result = Result(self._case.solve(self._start if start is None else start))
        return checked(result) if check else result

    @property
    def snes(self) -> Any:
        """The PETSc SNES, and through it the KSP, PC and Mat. It is valid until `close`.

        What is set on them, alike on every rank, holds for all later solves. Call `solve` here,
        and not the SNES's own.

        Raises:
            InputError: On the embedded engine.
        """
        return self._case.snes()

    def jacobian(self) -> Jacobian:
        """The power flow Jacobian at the last solution, with the bus of each row.

        Collective. Every rank gets the whole matrix, whatever `gather` is.

        Raises:
            InputError: If the last solve found no solution, or there was none.
        """
        return self._case.jacobian()

    def close(self) -> None:
        """Free the PETSc objects and options. Results stay valid. Collective."""
        self._case.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._case.__exit__(kind, error, traceback)
