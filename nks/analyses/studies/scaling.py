"""Strong and weak scaling. This study launches the ranks itself."""

import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import nks_cases
from nks.analyses.studies import figures, job, machine
from nks.analyses.studies.base import Row, Run, Study, setting, swept
from nks.errors import InputError
from nks.launch import launched_ranks
from nks.solver import solve
from nks.wording import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_MODES = ("strong", "weak")
_TIMES = ("read_seconds", "partition_seconds", "setup_seconds", "solve_seconds")


@dataclass(kw_only=True)
class Scaling(Study):
    """Time, iterations and memory by the number of ranks. Run it without mpiexec.

    Strong scaling solves CASE on each number of ranks. Weak scaling doubles CASE until there is
    one copy a rank.
    """

    columns = (
        *("buses", "subdomains", "newton_iterations", "linear_iterations"),
        *(*_TIMES, "peak_memory_mb"),
    )
    # The stored voltages of a doubled grid are nearly its answer.
    defaults: ClassVar[dict[str, Any]] = {"start": "estimate"}
    without = ()

    mode: Sequence[str] = swept(str, _MODES, "Strong, weak, or both.", choices=_MODES)
    ranks: Sequence[int] = swept(int, (), "Default: the powers of 2 up to the cores.", least=1)
    launcher: str = setting(
        str, "mpiexec", "Starts the ranks. It gets -n N, unless it has a {ranks} to fill."
    )
    cores: int = setting(int, 0, "Cores for the ranks. Default: this machine's.", least=0)
    timeout: float = setting(float, 3600.0, "Seconds for each launch.", least=0.1, binding=False)
    repeats: int = setting(int, 3, "Solves in each launch. The least times count.", least=1)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.cores = self.cores or machine.cores()
        self.ranks = sorted(self.ranks or (2**k for k in range(self.cores.bit_length())))

    def runs(self) -> list[Run]:
        if launched_ranks() > 1:
            raise InputError("the scaling study launches the ranks itself: start it as one process")
        program = job.launcher_words(self.launcher, 1)[0]
        if shutil.which(program) is None:
            raise InputError(f"there is no launcher {program!r}: name one with --launcher")
        if "weak" in self.mode and any(count.bit_count() > 1 for count in self.ranks):
            raise InputError("weak scaling doubles the grid: give powers of 2, or --mode strong")
        return [{"mode": mode, "ranks": count} for mode in self.mode for count in self.ranks]

    def options(self, run: Run) -> dict[str, Any]:
        return {}

    def check(self, run: Run) -> None:
        """Leave that to the ranks: starting MPI here can upset a scheduler's launcher."""

    def measure(self, run: Run) -> list[Row]:
        ranks, bench = run["ranks"], self.bench
        # The ranks may start on other nodes, which see the working folder but not this /tmp.
        with tempfile.TemporaryDirectory(prefix=".nks-", dir=bench.folder.resolve()) as scratch:
            case = Path(scratch, "case.npz")
            nks_cases.write(self._copies(ranks) if run["mode"] == "weak" else bench.network, case)
            options = bench.keywords({"dclines": False, "raw_version": None})
            return [job.launch(self.launcher, ranks, self.timeout, case, options, self.repeats)]

    def _copies(self, count: int) -> nks_cases.Network:
        return nks_cases.doubled(self._solved, count.bit_length() - 1)

    @cached_property
    def _solved(self) -> nks_cases.Network:
        return solve(self.bench.network, engine="embedded", controls="none").network

    def complete(self, rows: "DataFrame") -> "DataFrame":
        """Against the fewest ranks that solved. Ranks that share a core are not compared."""
        crowded = rows["ranks"] > self.cores
        seconds = rows["solve_seconds"].astype(float).where((rows["status"] == "solved") & ~crowded)
        ranks = rows["ranks"].where(seconds.notna())
        faster = seconds.groupby(rows["mode"]).transform("first") / seconds
        more = ranks / ranks.groupby(rows["mode"]).transform("first")
        efficiency = faster.where(rows["mode"] == "weak", faster / more)
        return rows.assign(speedup=efficiency * more, efficiency=efficiency, oversubscribed=crowded)

    def table(self, rows: "DataFrame") -> "DataFrame":
        crowded = rows["oversubscribed"] & (rows["note"] == "")
        rows = rows.assign(note=rows["note"].mask(crowded, "more ranks than cores"))
        return rows.drop(columns=["subdomains", *_TIMES[:2], "oversubscribed"])

    def title(self, rows: "DataFrame") -> str:
        return f"scaling on {counted(self.cores, 'core')}"

    def draw(self, figure: "Figure", rows: "DataFrame") -> None:
        panels = figures.measures(
            figure,
            speedup="speed-up of the solve" + " (weak: scaled)" * ("weak" in self.mode),
            linear_iterations="Krylov iterations",
            peak_memory_mb="largest rank's memory (MB)",
        )
        fair = [count for count in self.ranks if count <= self.cores]
        for column, axes in panels.items():
            figures.lines(axes, rows, "ranks", column, "mode", self.mode)
            axes.set(xlabel="ranks", xlim=(-0.4, len(self.ranks) - 0.6))
            if len(fair) < len(self.ranks):
                span = len(fair) - 0.5, len(self.ranks)
                axes.axvspan(*span, color="0.93", zorder=0, label="more ranks than cores")
            if column != "speedup":
                axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
        if len(timed := rows["ranks"][rows["speedup"].notna()]):
            ideal = [count / timed.min() for count in fair]
            panels["speedup"].plot(ideal, color="0.4", ls="--", lw=0.8, label="ideal")
            figures.logarithmic(panels["speedup"])
