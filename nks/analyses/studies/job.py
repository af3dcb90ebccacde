"""One run of the scaling study: the launching of its ranks, and the program that they run."""

import contextlib
import json
import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path
from typing import Any

from nks.analyses.studies.base import ERROR, TIMED_OUT, Row
from nks.errors import Error, InputError

#: How long a launcher has to end its ranks before it is killed (seconds).
_GRACE = 10


def launcher_words(launcher: str, ranks: int) -> list[str]:
    """The command, with the count in place of `{ranks}`, or else with `-n` and the count added."""
    try:
        words = shlex.split(launcher if "{ranks}" in launcher else f"{launcher} -n {{ranks}}")
    except ValueError as error:
        raise InputError(f"the launcher {launcher!r} is not a command: {error}") from None
    return [word.replace("{ranks}", str(ranks)) for word in words]


def launch(
    launcher: str, ranks: int, timeout: float, case: Path, options: dict[str, Any], repeats: int
) -> Row:
    """Solve a case on new ranks. They talk to this process by files beside the case."""
    answer, log = case.with_name("answer.json"), case.with_name("log.txt")
    answer.unlink(missing_ok=True)
    order = case.with_name("order.json")
    asked = {"case": case, "options": options, "repeats": repeats, "answer": answer}
    order.write_text(json.dumps(asked, default=_plain))
    with log.open("w") as output:
        process = subprocess.Popen(
            [*launcher_words(launcher, ranks), sys.executable, "-m", __name__, str(order)],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env=dict(os.environ),  # without what an MPI started in this process has added
            start_new_session=True,
        )
    try:
        process.wait(timeout)
    except subprocess.TimeoutExpired:
        return {"status": TIMED_OUT, "note": f"stopped after {timeout:g} s"}
    finally:
        _end(process)

    if process.returncode or not answer.exists():
        reason = _reason(log) or "no output"
        return {"status": ERROR, "note": f"exit status {process.returncode}: {reason}"}
    row = json.loads(answer.read_text())
    if (found := row.pop("ranks", ranks)) != ranks:
        return {"status": ERROR, "note": f"the launcher started {found} of {ranks} ranks"}
    return row


def _plain(value: Any) -> Any:
    """A path or a numpy number, for JSON."""
    return os.fspath(value) if isinstance(value, os.PathLike) else value.item()


def _end(process: "subprocess.Popen[bytes]") -> None:
    for ending in (signal.SIGTERM, signal.SIGKILL):
        if process.poll() is None:
            os.killpg(process.pid, ending)
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_GRACE)


def _reason(log: Path) -> str:
    """The last exception in the ranks' output, or else the launcher's first words."""
    lines = [line.strip() for line in log.read_text(errors="replace").splitlines()]
    raised = [line for line in lines if line.partition(":")[0].endswith("Error")]
    return (raised[-1] if raised else " ".join(line for line in lines if line.strip("-")))[:160]


def _work(case: str, options: dict[str, Any], repeats: int, answer: str) -> None:
    from nks.parallel import world

    ranks = world()
    try:
        row = _measure(case, options, repeats)
    except Error as error:
        row = {"status": ERROR, "note": str(error)}
    if ranks.rank == 0:
        Path(answer).write_text(json.dumps(row))


def _measure(case: str, options: dict[str, Any], repeats: int) -> Row:
    """Whole solves, from the file on. The first also loads the compiled kernels."""
    from nks.solver import solve

    def once() -> dict[str, Any]:
        return solve(case, check=False, gather=False, **options).summary

    first = once()
    solved = first["status"] == "solved"
    times = [first["seconds"], *(once()["seconds"] for _ in range((repeats - 1) * solved))]
    kept = ("status", "ranks", "buses", "subdomains", "newton_iterations", "linear_iterations")
    return {
        **{name: first[name] for name in kept},
        **{f"{phase}_seconds": min(each[phase] for each in times) for phase in times[0]},
        "peak_memory_mb": max(first["peak_memory_mb"]),
        "note": "" if solved else first["message"],
    }


if __name__ == "__main__":
    _work(**json.loads(Path(sys.argv[1]).read_text()))
