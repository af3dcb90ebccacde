"""One run of the scaling study: launching ranks, to time them or to measure their work."""

import contextlib
import json
import os
import shlex
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nks_cases
from nks.analyses.studies import processes, waiting
from nks.analyses.studies.base import ERROR, TIMED_OUT, Row
from nks.errors import Error, InputError
from nks.options import Options
from nks_cases.files import require_writable

PHASES = ("read_seconds", "partition_seconds", "setup_seconds", "solve_seconds")


def busiest_rank(
    case: str | os.PathLike[str],
    ranks: int,
    options: Mapping[str, Any] | None = None,
    *,
    launcher: str = "mpiexec",
    timeout: float = 3600.0,
) -> Row:
    """The most work that any of so many ranks does in one solve. They may outnumber the cores.

    The CPU seconds are a lower bound on the time with a core for each rank, and not a time: they
    leave out start-up, the network, and waiting for other ranks.

    Returns:
        `busiest_job_cpu` (from reading on) and `busiest_solve_cpu`, in seconds of user time, and
        `above_idle_mb`. Also the summary's `status`, `buses`, `subdomains`, `newton_iterations`,
        `linear_iterations` and `choices`.

    Raises:
        Error: If waiting ranks cannot be made to sleep here, or the launch fails or times out.
    """
    Options.from_keywords(options := dict(options or {}))
    require_launcher(launcher)
    with scratch(Path()) as folder:
        row = Job(launcher, ranks, timeout, folder).work(case, options)
    if row["status"] in (ERROR, TIMED_OUT):
        raise Error(row["note"])
    return row


def require_launcher(launcher: str) -> None:
    if shutil.which(program := launcher_words(launcher, 1)[0]) is None:
        raise InputError(f"there is no launcher {program!r}: name one with --launcher")


def launcher_words(launcher: str, ranks: int) -> list[str]:
    """The command, with the count in place of `{ranks}`, or else with `-n` and the count added."""
    try:
        words = shlex.split(launcher if "{ranks}" in launcher else f"{launcher} -n {{ranks}}")
    except ValueError as error:
        raise InputError(f"the launcher {launcher!r} is not a command: {error}") from None
    return [word.replace("{ranks}", str(ranks)) for word in words]


@contextlib.contextmanager
def scratch(parent: Path) -> Iterator[Path]:
    """A folder for a job. Its ranks may start on other nodes, which do not see this /tmp."""
    require_writable(parent, folder=True)
    with tempfile.TemporaryDirectory(prefix=".nks-", dir=parent.resolve()) as folder:
        yield Path(folder)


@dataclass(frozen=True)
class Job:
    """Solves on new ranks, which talk to this process by files in `folder`."""

    launcher: str
    ranks: int
    timeout: float
    folder: Path

    def times(self, case: Path, options: dict[str, Any], repeats: int) -> Row:
        """The phases from repeated solves in one launch, and the job from launches of one each."""
        orders = {"task": "times", "case": case, "options": options}
        row, seconds = self._launch(orders | {"repeats": repeats})
        if row["status"] != "solved":
            return row
        clocks = [] if repeats > 1 else [seconds]
        while len(clocks) < repeats:
            single, seconds = self._launch(orders | {"repeats": 1})
            if single["status"] != "solved":
                return single
            clocks.append(seconds)
        rest = min(clocks) - sum(row[phase] for phase in PHASES)
        return row | {"job_seconds": min(clocks), "other_seconds": max(rest, 0.0)}

    def work(self, case: str | os.PathLike[str], options: dict[str, Any]) -> Row:
        """See `busiest_rank`."""
        prefix = waiting.preloading(self.folder)
        nks_cases.write(nks_cases.read("example3000"), small := self.folder / "warm-up.npz")
        orders = {"task": "work", "case": case, "options": options, "warm_up": small}
        return self._launch(orders, prefix, waiting.VARIABLES)[0]

    def _launch(
        self,
        orders: dict[str, Any],
        prefix: Sequence[str] = (),
        variables: Mapping[str, str] | None = None,
    ) -> tuple[Row, float]:
        """What the ranks answer, and the wall clock of the whole command."""
        order, answer, log = (self.folder / name for name in ("order.json", "answer.json", "log"))
        answer.unlink(missing_ok=True)
        order.write_text(json.dumps(orders | {"answer": answer}, default=_plain))
        # -P keeps the working folder out of sys.path.
        program = [sys.executable, "-P", "-m", f"{__package__}.rank", str(order)]
        words = [*launcher_words(self.launcher, self.ranks), *prefix, *program]
        ended = processes.run(words, variables or {}, log, self.timeout)
        if ended is None:
            return {"status": TIMED_OUT, "note": f"stopped after {self.timeout:g} s"}, self.timeout
        status, seconds = ended
        if status or not answer.exists():
            reason = _reason(log) or "no output"
            return {"status": ERROR, "note": f"exit status {status}: {reason}"}, seconds
        row = json.loads(answer.read_text())
        if (found := row.pop("ranks", self.ranks)) != self.ranks:
            hint = ": give srun --mpi=pmix or --mpi=pmi2" * (Path(words[0]).name == "srun")
            note = f"the launcher started {found} of {self.ranks} ranks{hint}"
            return {"status": ERROR, "note": note}, seconds
        return row, seconds


def _plain(value: Any) -> Any:
    """A path or a numpy number, for JSON."""
    return os.fspath(value) if isinstance(value, os.PathLike) else value.item()


def _reason(log: Path) -> str:
    """The last exception in the ranks' output, or else the launcher's first words."""
    lines = [line.strip() for line in log.read_text(errors="replace").splitlines()]
    raised = [line for line in lines if line.partition(":")[0].endswith("Error")]
    return (raised[-1] if raised else " ".join(line for line in lines if line.strip("-")))[:160]
