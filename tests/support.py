"""What several test files share: optional data, and running the program under MPI."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the extra reference data is absent")

MPI_ENVIRONMENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
# Taken before MPI starts in this process: a child that inherits its variables joins its job.
ENVIRONMENT = {**os.environ, **MPI_ENVIRONMENT}


def start_python(*arguments, ranks=1, env=None, cwd=None):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    return subprocess.Popen(
        [*launcher, sys.executable, *map(str, arguments)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env={**ENVIRONMENT, **(env or {})},
        cwd=cwd,
        start_new_session=True,
    )


def run_python(*arguments, timeout=240, **how):
    """Run Python, under mpiexec if `ranks` > 1, and end the whole job at the time-out."""
    with start_python(*arguments, **how) as process:
        try:
            out, err = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGTERM)
            raise
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def run_nks(*arguments, **how):
    return run_python("-m", "nks", *arguments, **how)
