"""The case of a study, read once, and single timed solves of it."""

import contextlib
import dataclasses
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from nks.case import PreparedCase
from nks.errors import Error
from nks.grid.loading import CaseSource
from nks.launch import one_blas_thread
from nks.nonlinear.methods import MethodSettings, run_method
from nks.nonlinear.system import System
from nks.options import Options
from nks.parallel import Ranks
from nks.powerflow import fallback
from nks.powerflow.outcome import NOT_CONVERGED, SOLVED
from nks.powerflow.starts import Start
from nks_cases.reading import Source
from nks_cases.table import Floats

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
            source = options.settings(CaseSource, case=case)
            self.network: Any = source.read() if ranks.rank == 0 else None
        self.options = dataclasses.replace(options, control_data=None)  # it is in the network now

    def keywords(self, changes: dict[str, Any]) -> dict[str, Any]:
        return vars(self.options) | changes

    @contextlib.contextmanager
    def case(self, **changes: Any) -> Iterator[PreparedCase]:
        """Under the study's options, with some changed."""
        options = Options.from_keywords(self.keywords(changes))
        case = PreparedCase(self.network, options, self.ranks, gather=False, progress=self.say)
        with case, one_blas_thread():
            yield case

    def plain(self, **changes: Any) -> contextlib.AbstractContextManager[PreparedCase]:
        """The same without controls."""
        return self.case(**changes, controls="none")


def operating_solution(system: System) -> Floats:
    outcome = fallback.by_default(system)
    if outcome.status != SOLVED:
        raise Error(f"the case itself ends {outcome.status} at scale {system.p.loading:g}")
    return outcome.state.x


def is_same(system: System, x: Floats, other: Floats) -> bool:
    return fallback.distance(system, x, other) < _SAME


def timed_solve(
    system: System, method: MethodSettings, x0: Floats, repeats: int = 1
) -> tuple[Floats, dict[str, Any]]:
    """The last iterate, and a row with the method's own work and the least time of the repeats.

    A chosen method runs bare: `solve` would go on to check what it found, and time that too.
    """
    x, row = _solve(system, method, x0)
    for _ in range(repeats - 1 if row["status"] == SOLVED else 0):
        row["seconds"] = min(row["seconds"], _solve(system, method, x0)[1]["seconds"])
    return x, row


def _solve(system: System, method: MethodSettings, x0: Floats) -> tuple[Floats, dict[str, Any]]:
    system, began = system.with_new_log(), time.perf_counter()
    if method.method == "auto":
        outcome = fallback.solve(system, Start("given", x0), method)
        x, status = outcome.state.x, outcome.status
    else:
        (attempt := run_method(system, method, x0)).record("given")
        x, status = attempt.x, SOLVED if attempt.converged else NOT_CONVERGED
    seconds, log = system.ranks.max(time.perf_counter() - began), system.log
    steps = [iterate for iterate in log.history if iterate.step]
    return x, {
        **system.engine.linear.choices(),
        **vars(log.work),
        "status": status,
        "note": "" if status == SOLVED else log.attempts[-1]["outcome"],
        "newton_iterations": len(steps),
        "inner_iterations": sum(step.inner_iterations for step in steps),
        "per_step": " ".join(str(step.linear_iterations) for step in steps),
        "seconds": seconds,
    }
