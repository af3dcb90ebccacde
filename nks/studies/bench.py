"""The case of a study, read once, and single timed solves of it."""

import contextlib
import dataclasses
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from nks.errors import Error
from nks.grid.loading import read_case
from nks.launch import one_blas_thread
from nks.methods import run_method
from nks.methods.system import System
from nks.options import Options
from nks.parallel import Ranks
from nks.solver import Solver, system_of
from nks.strategy import ladder
from nks.strategy.ladder import NOT_CONVERGED, SOLVED, Outcome, Start
from nks_cases.reading import Source
from nks_cases.table import Floats

#: What a search for the operating solution must not inherit from the method under study.
_METHOD = ("method", "start", "max_iterations", "icnm_steps", "reuse")
#: Voltages this close (pu) are one solution. Others lie much further off, except at the nose.
_SAME = 1e-2


class Bench:
    """Only the first rank holds the network. Every method is collective."""

    def __init__(
        self, case: Source, options: Options, ranks: Ranks, folder: Path, say: Callable[[str], None]
    ) -> None:
        """Scratch files go in `folder`, and lines of progress to `say`."""
        self.ranks, self.folder, self.say = ranks, folder, say
        with ranks.together():
            self.network: Any = read_case(case, options) if ranks.rank == 0 else None
        self.options = dataclasses.replace(options, control_data=None)  # it is in the network now

    def keywords(self, changes: dict[str, Any]) -> dict[str, Any]:
        return vars(self.options) | changes

    @contextlib.contextmanager
    def solver(self, **changes: Any) -> Iterator[Solver]:
        """Under the study's options, with some changed."""
        options = self.keywords(changes)
        solver = Solver(self.network, comm=self.ranks, gather=False, progress=self.say, **options)
        with solver, one_blas_thread():
            yield solver

    @contextlib.contextmanager
    def system(self, **changes: Any) -> Iterator[System]:
        """The plain power flow, without controls."""
        with self.solver(**changes, controls="none") as solver:
            yield system_of(solver)


def climb(system: System) -> Outcome:
    """What a default solve finds, whichever method the system has."""
    options = system.options
    system.options = dataclasses.replace(options, **{n: getattr(Options, n) for n in _METHOD})
    try:
        return ladder.climb(system, ladder.named_start(system, "auto"))
    finally:
        system.options = options


def operating_solution(system: System) -> Floats:
    outcome = climb(system)
    if outcome.status != SOLVED:
        raise Error(f"the case itself ends {outcome.status} at scale {system.options.scale:g}")
    return outcome.x


def is_same(system: System, x: Floats, other: Floats) -> bool:
    apart = x[1::2] * np.exp(1j * x[::2]) - other[1::2] * np.exp(1j * other[::2])
    return system.max_norm(np.abs(apart)) < _SAME


def timed_solve(system: System, x0: Floats, repeats: int = 1) -> tuple[Floats, dict[str, Any]]:
    """The last iterate, and a row with the method's own work and the least time of the repeats.

    A chosen method runs bare: `solve` would go on to check what it found, and time that too.
    """
    x, row = _solve(system, x0)
    for _ in range(repeats - 1 if row["status"] == SOLVED else 0):
        row["seconds"] = min(row["seconds"], _solve(system, x0)[1]["seconds"])
    return x, row


def _solve(system: System, x0: Floats) -> tuple[Floats, dict[str, Any]]:
    system.reset()
    system.equations.scale, method = system.options.scale, system.options.method
    began = time.perf_counter()
    if method == "auto":
        outcome = ladder.climb(system, Start("given", x0))
        x, status = outcome.x, outcome.status
    else:
        x, attempt = run_method(system, method, x0, "given")
        status = SOLVED if attempt.converged else NOT_CONVERGED
    seconds = system.ranks.max(time.perf_counter() - began)
    steps, counts = [it for it in system.history if it.step], system.engine.counts
    return x, {
        **system.engine.choices(),
        "status": status,
        "note": "" if status == SOLVED else system.attempts[-1]["outcome"],
        "newton_iterations": len(steps),
        "inner_iterations": sum(step.inner_iterations for step in steps),
        "linear_iterations": counts.linear_iterations,
        "per_step": " ".join(str(step.linear_iterations) for step in steps),
        "factorizations": counts.factorizations,
        "seconds": seconds,
    }
