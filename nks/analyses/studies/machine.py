"""The software and hardware on which a study ran."""

import contextlib
import os
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

from nks.version import __version__

_PACKAGES = ("numpy", "scipy", "numba", "pymetis", "mpi4py")


def versions() -> dict[str, str]:
    found = {"nks": __version__, "python": platform.python_version()}
    for name in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    with contextlib.suppress(ImportError):
        import petsc4py  # a system's build may have no metadata

        found["petsc4py"] = petsc4py.__version__
    return found


def hardware() -> dict[str, Any]:
    """Of the node that this process runs on."""
    found: dict[str, Any] = {"processor": _processor(), "cores": cores()}
    with contextlib.suppress(AttributeError, ValueError):
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        found["memory_gb"] = round(memory / 1e9, 1)
    return found | {"system": platform.platform()}


def cores() -> int:
    """Those that this process may use. On Linux, the threads of one core count once."""
    try:
        siblings = "/sys/devices/system/cpu/cpu{}/topology/thread_siblings_list"
        return len({Path(siblings.format(cpu)).read_text() for cpu in os.sched_getaffinity(0)})
    except (AttributeError, OSError):
        return os.cpu_count() or 1


def _processor() -> str:
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
