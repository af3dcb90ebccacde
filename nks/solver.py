"""`solve` and `Solver`: from a case to a result."""

import time
import weakref
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from nks.engines import choose_engine, create_engine
from nks.errors import Error, InputError, NoSolution, NotConverged
from nks.grid.loading import load
from nks.grid.subnetwork import Subnetwork
from nks.launch import one_blas_thread
from nks.methods.system import System
from nks.model.equations import Equations
from nks.options import STARTS, Options
from nks.parallel import ranks_of
from nks.results.gather import Gatherer
from nks.results.result import Result, solution_of
from nks.results.solution import Solution, evaluate, unsolved
from nks.results.summary import peak_memory_mb, set_point_conflicts, summarize
from nks.strategy import ladder, starts
from nks.strategy.ladder import NO_SOLUTION, NOT_CONVERGED, SOLVED, Outcome, Start
from nks_cases.reading import Source
from nks_cases.table import Floats

if TYPE_CHECKING:
    from nks.controls.controlled import Controlled

#: A start by name, an earlier result, or (vm_pu, va_deg) with a value for each bus.
Guess = str | Result | tuple[ArrayLike, ArrayLike]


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
        comm: An mpi4py communicator. Default: all ranks of the job.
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
        ranks, say = ranks_of(comm), progress or (lambda text: None)
        with ranks.together():
            engine_name = choose_engine(settings, ranks.size)
        loaded = load(case, settings, ranks, say)
        part, began = loaded.part, time.perf_counter()

        say("setting up")
        with one_blas_thread():
            equations = Equations(
                Subnetwork(part, ranks, settings.ordering), settings.scale, settings.tol
            )
            engine = create_engine(engine_name, equations, settings)
        # Freeing is collective. On several ranks it waits for `close`, or for the exit.
        self._close = weakref.finalize(self if ranks.size == 1 else engine, engine.close)
        self._open: System | None = System(equations, engine, settings)
        self._system.progress = progress

        self._start, self._extras = start, loaded.extras
        self._gatherer = Gatherer(part, ranks, True) if gather and ranks.size > 1 else None
        self._warnings = part.outline.warnings + set_point_conflicts(equations)
        self._warnings += _idle_settings(settings, part.outline.subdomains, ranks.size)
        default = part.outline.controls.default
        self._control_names = tuple(default if settings.controls is None else settings.controls)
        self._controls: Controlled | None = None
        if self._control_names:
            from nks.controls import controlled

            self._controls = controlled.Controlled(self._system, self._control_names)
            self._warnings += self._controls.warnings
        if (data := settings.control_data) is not None:
            from nks.controls.unused import unused_data

            self._warnings += ranks.from_first(lambda: unused_data(data, self._control_names))
        self._seconds = loaded.seconds | {"setup": time.perf_counter() - began}

    @property
    def _system(self) -> System:
        if self._open is None:
            raise InputError("this solver has been closed")
        return self._open

    def solve(self, start: Guess | None = None, *, check: bool = True) -> Result:
        """Solve from the solver's start, or from this one. Nothing numeric is carried over.

        Raises:
            NotSolved: If the status is not "solved", unless `check` is False.
        """
        system, began = self._system, time.perf_counter()
        with one_blas_thread():
            system.reset()
            system.equations.scale = system.options.scale
            find = partial(self._find, self._start if start is None else start)
            outcome = self._controls.solve(find) if self._controls else find()
            result = self._result(outcome, began)
        if check and result.status != SOLVED:
            raise (NoSolution if result.status == NO_SOLUTION else NotConverged)(result)
        return result

    def _find(self, guess: Guess) -> Outcome:
        system = self._system
        if isinstance(guess, str):
            if guess not in ("auto", *STARTS):
                raise InputError(f"start must be auto or one of {', '.join(STARTS)}, not {guess!r}")
            start = ladder.named_start(system, guess)
        else:
            x = starts.given(system.equations, *self._voltages(guess))
            start = Start("given", x, trusted=isinstance(guess, Result))
        find = ladder.climb if system.options.method == "auto" else ladder.run_chosen
        return find(system, start)

    def _voltages(self, guess: Result | tuple[ArrayLike, ArrayLike]) -> tuple[Floats, Floats]:
        """The magnitude and angle of each of the part's buses."""
        part = self._system.equations.grid.part
        if isinstance(guess, Result):
            return starts.by_number(part.network.buses.number, solution_of(guess).network.buses)
        try:
            vm, va = np.asarray(guess, float).reshape(2, part.outline.sizes[0])
        except (TypeError, ValueError):
            raise InputError(
                "start must be a name, a result, or (vm_pu, va_deg) with a value for each bus"
            ) from None
        return vm[part.rows.buses], va[part.rows.buses]

    def _result(self, outcome: Outcome, began: float) -> Result:
        system = self._system
        ranks, part = system.ranks, system.equations.grid.part
        with np.errstate(all="ignore"):  # the last iterate of a failure can be anything
            solution, size = evaluate(system.equations, outcome.x)
            if outcome.status == SOLVED and not size.converged:
                outcome = Outcome(NOT_CONVERGED, outcome.x, outcome.warnings)
                system.attempts[-1]["outcome"] = "converged, but the branch flows do not balance"
            summary = summarize(system, outcome, solution, size, self._warnings)
        solution = self._as_given(solution)
        if outcome.status != SOLVED:
            solution = unsolved(solution)

        seconds = self._seconds | {"solve": time.perf_counter() - began}
        if self._gatherer:
            solution = self._gatherer.gathered(solution) or solution
        each = ranks.each((seconds, peak_memory_mb()))
        summary["seconds"] = {name: max(times[name] for times, _ in each) for name in seconds}
        summary["peak_memory_mb"] = [memory for _, memory in each]
        whole = ranks.size == 1 or self._gatherer is not None
        subdomain = self._gatherer.column("buses", part.subdomain) if self._gatherer else None
        return Result(
            summary=summary,
            history=system.history,
            solution=solution,
            ranks=ranks,
            part=None if whole else part,
            extras=self._extras,
            moves=self._controls.table if self._controls else {},
            subdomain=subdomain if ranks.size > 1 else part.subdomain,
        )

    def _as_given(self, solution: Solution) -> Solution:
        """With the user's own set points, and the controls that lead from them to this state."""
        network = self._controls.as_given(solution.network) if self._controls else solution.network
        controls = replace(network.controls, default=self._control_names)
        return Solution(replace(network, controls=controls), solution.flows)

    def close(self) -> None:
        """Free the PETSc objects and options. Results stay valid. Collective."""
        if self._open is not None:
            self._open = None
            self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        # Another error may be this rank's alone, and a collective would then hang.
        alone = self._open is None or self._open.ranks.size == 1
        if error is None or isinstance(error, Error) or alone:
            self.close()


def system_of(solver: Solver) -> System:
    """For nks's own studies and analyses, which work below `solve`. Not public."""
    return solver._system


def controls_of(solver: Solver) -> "Controlled | None":
    """The controls in force, likewise. After a solve, the system's equations hold their moves."""
    return solver._controls


def _idle_settings(options: Options, subdomains: int, ranks: int) -> list[str]:
    warnings = []
    if subdomains < ranks:
        warnings.append(f"Only {subdomains} of the {ranks} ranks can be given a subdomain.")
    if options.overlap and options.coarse == "interface":
        warnings.append("The overlap has no effect: the interface couples the subdomains exactly.")
    return warnings
