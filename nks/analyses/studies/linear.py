"""What the studies of the linear solver share: Newton's method from one and the same start."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from nks.analyses.studies.base import Row, Run, Study, setting
from nks.analyses.studies.bench import timed_solve
from nks.grid.part import BUSES
from nks.model.solution import evaluate
from nks.nonlinear.system import System
from nks.options import Options
from nks.powerflow import fallback, starts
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
        with self.bench.plain(**self.options(run)) as case:
            system = case.system
            x0 = starts.given(system, *voltages[:, system.grid.part.rows.buses])
            row = timed_solve(system, case.method, x0, self.repeats)[1]
            return [row | self.describe(system, row)]

    def describe(self, system: System, row: Row) -> Row:
        """Further columns."""
        return {}

    @cached_property
    def _start(self) -> Floats:
        """The magnitude and the angle of every bus."""
        with self.bench.plain(**{name: getattr(Options, name) for name in _LINEAR}) as case:
            system = case.system
            x = fallback.named_start(system, self.bench.options.start, case.method.seed).x
            buses = evaluate(system.equations, x, system.p)[0].network.buses
            part, ranks = system.grid.part, system.ranks
        voltages = np.empty((part.outline.sizes[BUSES], 2))
        own = np.column_stack([buses.vm, buses.va])[part.own]
        voltages[ranks.concatenate(part.rows.buses[part.own])] = ranks.concatenate(own)
        return voltages.T
