"""The `petsc` marker, and running the suite itself under mpiexec."""

import io
import os
import sys
from importlib.util import find_spec

import pytest

# Read before anything starts MPI, which adds its own variables.
from support import ENVIRONMENT

# Open MPI's name, then that of MPICH and its kin.
RANK = ENVIRONMENT.get("OMPI_COMM_WORLD_RANK", ENVIRONMENT.get("PMI_RANK"))


@pytest.hookimpl(trylast=True)
def pytest_configure(config):
    if RANK not in (None, "0"):
        reporter = config.pluginmanager.unregister(name="terminalreporter")
        config.pluginmanager.register(type(reporter)(config, io.StringIO()), "terminalreporter")


def pytest_runtest_setup(item):
    if item.get_closest_marker("petsc") and find_spec("petsc4py") is None:
        if os.environ.get("CI"):
            pytest.fail("petsc4py is missing, and CI must not skip its tests", pytrace=False)
        pytest.skip("petsc4py is missing")


def pytest_runtest_logreport(report):
    if RANK is not None and report.failed:
        print(
            f"\n{report.nodeid} failed on rank {RANK}",
            report.longreprtext,
            sep="\n",
            file=sys.stderr,
        )
        sys.stderr.flush()
        from mpi4py import MPI

        # The other ranks may be waiting for this one in a collective call.
        MPI.COMM_WORLD.Abort(1)
