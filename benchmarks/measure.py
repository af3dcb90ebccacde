"""What the benchmarks share: interleaved timing, generated grids, and running the program."""

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

#: Generated grids are kept here between runs.
FOLDER = Path(os.environ.get("NKS_BENCHMARK_DATA", Path(__file__).parents[1] / "build" / "grids"))

#: In seconds. A job on several ranks that takes longer has failed.
PATIENCE = 300

# Taken before MPI starts in this process: a child that inherits its variables joins its job.
_ENVIRONMENT = {
    **{name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"},
    "MPIEXEC_TIMEOUT": str(PATIENCE),
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


@dataclass
class Row:
    """A measured figure against its target."""

    work: str
    detail: str
    figure: str
    target: str = ""
    met: bool | None = None

    def __str__(self) -> str:
        verdict = {None: "", True: "yes", False: "**no**"}[self.met]
        return f"| {self.work} | {self.detail} | {self.figure} | {self.target} | {verdict} |"


def at_least(work: str, detail: str, ratio: float, target: float) -> Row:
    return Row(work, detail, f"{ratio:.2f}×", f"≥ {target:g}×", ratio >= target)


def at_most(work: str, detail: str, ratio: float, target: float) -> Row:
    return Row(work, detail, f"{ratio:.2f}×", f"≤ {target:g}×", ratio <= target)


def timed(work: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[float, Any]:
    began = time.perf_counter()
    answer = work(*arguments, **keywords)
    return time.perf_counter() - began, answer


def medians(repeats: int, **runs: Callable[[], float]) -> dict[str, float]:
    """Call each in turn, round after round. Each returns its own seconds."""
    rounds = [{name: run() for name, run in runs.items()} for _ in range(repeats)]
    return {name: statistics.median(times[name] for times in rounds) for name in runs}


def python(*arguments: object, ranks: int = 1) -> str:
    """The standard output of Python, under mpiexec for several ranks. RuntimeError if it fails."""
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, *map(str, arguments)]
    done = subprocess.run(command, env=_ENVIRONMENT, capture_output=True, text=True, timeout=3600)
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def solved(*arguments: object, ranks: int = 1, petsc: Sequence[str] = ()) -> dict[str, Any]:
    """The summary of `nks solve`, which must succeed."""
    words = *arguments, "--json", "--", *petsc
    return json.loads(python("-m", "nks", "solve", *words, ranks=ranks))


def generated(name: str, *arguments: object) -> Path:
    """What `nks generate` makes of some arguments."""
    path = FOLDER / f"{name}.npz"
    if not path.exists():
        python("-m", "nks", "generate", *arguments, "--out", path)
    return path


def doubled(copies: int, on_capacitors: bool = False) -> Path:
    """case9241pegase × copies. Ties that end on series capacitors make it much harder."""
    flags = ["--doublings", copies.bit_length() - 1, *["--ties-on-capacitors"] * on_capacitors]
    return generated(f"pegase{copies}{'-capacitors' * on_capacitors}", "case9241pegase", *flags)


def lattice() -> Path:
    """1.12 million buses that are nearly planar, as real grids are."""
    flags = "--lattice", "4x4", "--ties", 24, "--tie-kv", 345, "--seed", 1
    return generated("lattice", "case_ACTIVSg70k", *flags)


def same_answer(summaries: list[dict[str, Any]]) -> None:
    """Each has passed the solver's check by branch flows; this shows it is the same solution."""
    for key in ("losses_mw", "generation_mw"):
        values = [summary[key] for summary in summaries]
        assert max(values) - min(values) < 1e-7 * max(values)
