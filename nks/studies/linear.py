"""What the studies of the linear solver share: Newton's method from one and the same start."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from nks.methods.system import System
from nks.options import Options
from nks.results.solution import evaluate
from nks.strategy import ladder, starts
from nks.studies.base import Row, Run, Study, setting
from nks.studies.bench import timed_solve
from nks_cases.table import Floats

#: The start is made with these at their defaults, or a weak preconditioner would spoil it.
_LINEAR = ("coarse", "overlap", "local_solver", "fill", "drop_tol", "ordering", "petsc_options")


@dataclass(kw_only=True)
class LinearStudy(Study):
    # Stored voltages often leave nothing to do, and auto would hide a failure.
    defaults: ClassVar[dict[str, Any]] = {"method": "newton", "start": "estimate"}

    repeats: int = setting(int, 2, "Solves of each run. The least time counts.", least=1)

    def measure(self, run: Run) -> list[Row]:
        voltages = self._start
        with self.bench.system(**self.options(run)) as system:
            equations = system.equations
            x0 = starts.given(equations, *voltages[:, equations.grid.part.rows.buses])
            row = timed_solve(system, x0, self.repeats)[1]
            return [row | self.describe(system, row)]

    def describe(self, system: System, row: Row) -> Row:
        """Further columns."""
        return {}

    @cached_property
    def _start(self) -> Floats:
        """The magnitude and the angle of every bus."""
        with self.bench.system(**{name: getattr(Options, name) for name in _LINEAR}) as system:
            x = ladder.named_start(system, system.options.start).x
            buses = evaluate(system.equations, x)[0].network.buses
            part, ranks = system.equations.grid.part, system.ranks
        voltages = np.empty((part.outline.sizes[0], 2))
        own = np.column_stack([buses.vm, buses.va])[part.own]
        voltages[ranks.concatenate(part.rows.buses[part.own])] = ranks.concatenate(own)
        return voltages.T
