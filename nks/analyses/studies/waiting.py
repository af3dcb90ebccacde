"""Making ranks sleep while they wait for a message, so that their CPU time is their own work.

MPI polls. Open MPI can be told to call sched_yield between polls, but that returns at once on a
core with nothing else to run. So the ranks get a library whose sched_yield sleeps.
"""

import ctypes
import os
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING

from nks.errors import InputError

if TYPE_CHECKING:
    from nks.parallel import Ranks

#: For Open MPI 4 and 5: poll politely, and start more ranks than there are cores.
VARIABLES = {
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
}
_REFUSAL = "the busiest rank's work cannot be measured"
_LIBRARY = "libnks_waiting.so"
_SOURCE = """
#include <time.h>

long nks_sleeps;

int sched_yield(void)
{
    const struct timespec pause = {.tv_nsec = 3000000};
    nks_sleeps++;
    nanosleep(&pause, NULL);
    return 0;
}
"""


def compiler() -> list[str]:
    """The C compiler's command. Raises InputError where ranks cannot be made to sleep."""
    if sys.platform != "linux":
        raise InputError(f"{_REFUSAL} here: it needs Linux")
    words = shlex.split(os.environ.get("CC", "")) or ["cc"]
    if shutil.which(words[0]) is None:
        raise InputError(f"{_REFUSAL} without a C compiler: there is no {words[0]!r}. Set CC")
    return words


def preloading(folder: Path) -> list[str]:
    """Build the library in a folder, and return the words that start a program with it."""
    (source := folder / "waiting.c").write_text(_SOURCE)
    command = [*compiler(), "-shared", "-fPIC", "-o", str(folder / _LIBRARY), str(source)]
    built = subprocess.run(command, capture_output=True, text=True, check=False)
    if built.returncode:
        raise InputError(f"{_REFUSAL}: {command[0]} fails. {built.stderr.strip()[:160]}")

    def ahead(name: str, first: object) -> str:
        return f"{name}={first}:{os.environ.get(name, '')}".rstrip(":")

    # By name, because LD_PRELOAD cannot hold a path with a space.
    paths = ahead("LD_LIBRARY_PATH", folder), ahead("LD_PRELOAD", _LIBRARY)
    return ["env", *paths, "OMPI_MCA_mpi_yield_when_idle=1"]


def require_sleep(ranks: "Ranks") -> None:
    """Keep the other ranks waiting for the first, and refuse unless they slept. Collective."""
    if ranks.size == 1:
        return
    try:
        sleeps = ctypes.c_long.in_dll(ctypes.CDLL(None), "nks_sleeps")
    except ValueError:
        sleeps = ctypes.c_long()
    before = sleeps.value
    for _ in range(5):  # on a crowded machine the others may come later than the first
        if ranks.rank == 0:
            time.sleep(0.1)
        ranks.sum(0)
        if ranks.any(sleeps.value > before):
            return
    raise InputError(f"{_REFUSAL}: ranks spin while they wait. It needs Open MPI and LD_PRELOAD")
