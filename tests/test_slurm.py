"""The job scripts and task farms under a real Slurm of one node."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
import pytest

from support import ENVIRONMENT, ROOT

pytestmark = [pytest.mark.slow, pytest.mark.petsc]
PATH = os.pathsep.join([str(Path(sys.executable).parent), ENVIRONMENT["PATH"], "/usr/sbin"])


@pytest.fixture
def slurm(tmp_path):
    for program in ("slurmctld", "slurmd", "munged", "unshare", "ip"):
        if shutil.which(program, path=PATH) is None:
            pytest.skip(f"{program} is missing")
    if subprocess.run(["unshare", "--net", "--pid", "--fork", "true"], check=False).returncode:
        pytest.skip("a Slurm of its own needs root and namespaces")
    # Not those of a job that the tests themselves may run in.
    variables = {name: value for name, value in ENVIRONMENT.items() if "SLURM" not in name}
    variables |= {"PATH": PATH, "NKS_SCRIPTS": str(ROOT / "mpi_scripts")}

    def run(script):
        with tempfile.TemporaryDirectory() as state:  # a socket's path must be short
            return subprocess.run(
                ["bash", ROOT / "tests/one_node_slurm.sh", state, "bash", "-c", script],
                cwd=tmp_path,
                env=variables,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                timeout=280,
                check=False,
            )

    return run


def submit(slurm, job, request, variables):
    command = f'{variables} sbatch --wait -o log {request} "$NKS_SCRIPTS/slurm/{job}.sbatch"'
    done = slurm(f"{command}; status=$?; cat log; exit $status")
    return done.returncode, done.stdout + done.stderr


def test_solve(slurm, tmp_path):
    status, output = submit(slurm, "solve", "--nodes=1 --ntasks-per-node=3", "CASE=example300")
    assert status == 0, output
    assert json.loads((tmp_path / "nks-solve/summary.json").read_text())["ranks"] == 3


def test_a_failed_job_has_the_status_of_its_cause(slurm):
    status, output = submit(slurm, "solve", "--ntasks=2", "CASE=missing.m")
    assert status == 2, output
    assert "interrupted" not in output


def test_contingency(slurm, tmp_path):
    status, output = submit(slurm, "contingency", "--ntasks=2", "CASE=example6")
    assert status == 0, output
    summary = json.loads((tmp_path / "nks-contingency/summary.json").read_text())
    assert (summary["ranks"], summary["outages"]) == (2, 7)


def test_scaling(slurm, tmp_path):
    variables = "CASE=example6 OPTIONS='--mode strong --repeats 1'"
    status, output = submit(slurm, "scaling", "--ntasks=2", variables)
    assert status == 0, output
    assert pd.read_csv(tmp_path / "nks-scaling/scaling.csv")["subdomains"].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("plugin", "engine"), [("none", "embedded"), ("pmix", "embedded"), ("none", "petsc")]
)
def test_each_task_of_a_farm_solves_and_prints_its_own_case(slurm, plugin, engine):
    task = f"nks solve example6 --scale 1.$SLURM_PROCID --engine {engine} --json"
    done = slurm(f"srun --mpi={plugin} -n 2 bash -c '{task}'")
    assert done.returncode == 0, done.stderr
    summaries = map(json.loads, done.stdout.splitlines())
    found = sorted((each["scale"], each["ranks"], each["engine"]) for each in summaries)
    assert found == [(1.0, 1, engine), (1.1, 1, engine)]
    assert done.stderr.count("each works alone") == (engine == "petsc")
