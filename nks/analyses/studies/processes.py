"""Running a launcher so that its ranks never outlive this process."""

import contextlib
import os
import signal
import subprocess
import threading
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

#: How long a launcher has to end its ranks before it is killed (seconds).
_GRACE = 10
#: Reads a pipe that only this process holds open, so it wakes however this process dies.
_GUARD = 'read -r line; kill -s TERM -- "-$0"'


def run(
    words: Sequence[str], variables: Mapping[str, str], log: Path, timeout: float
) -> tuple[int, float] | None:
    """A command's exit status and wall clock, or None if it had to be stopped."""
    began = time.perf_counter()
    with log.open("w") as output:
        process = subprocess.Popen(
            words,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env={**variables, **os.environ},  # without what an MPI started here has added
            start_new_session=True,
        )
    guard = None
    try:
        guard = subprocess.Popen(
            ["/bin/sh", "-c", _GUARD, str(process.pid)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        # With a time-out of its own, `wait` polls, and would blur the clock by up to 50 ms.
        waiter = threading.Thread(target=process.wait, daemon=True)
        waiter.start()
        waiter.join(min(timeout, threading.TIMEOUT_MAX))
        seconds = time.perf_counter() - began
        return None if process.returncode is None else (process.returncode, seconds)
    finally:
        _end(process)
        if guard is not None:
            guard.kill()
            guard.communicate()


def _end(process: "subprocess.Popen[bytes]") -> None:
    for ending in (signal.SIGTERM, signal.SIGKILL):
        if process.poll() is None:
            with contextlib.suppress(ProcessLookupError, subprocess.TimeoutExpired):
                os.killpg(process.pid, ending)
                process.wait(_GRACE)
