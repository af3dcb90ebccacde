"""The local jobs really run. The schedulers' jobs must then give the same commands."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import nks
import nks_cases
from support import ENVIRONMENT, ROOT

SCRIPTS = ROOT / "mpi_scripts"
JOBS = ("solve", "scaling", "contingency")


def run_job(script, cwd, programs=Path(sys.executable).parent, **variables):
    path = f"{programs}{os.pathsep}{ENVIRONMENT['PATH']}"
    with subprocess.Popen(
        ["bash", script],
        cwd=cwd,
        env=ENVIRONMENT | {"PATH": path} | variables,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            output = process.communicate(timeout=240)[0]
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGTERM)
            raise
    return process.returncode, output


@pytest.mark.petsc
def test_solve_saves_a_partition_and_loads_it_by_parts(tmp_path):
    nks_cases.write(nks.read("example6"), tmp_path / "my grid.npz")
    variables = {"CASE": "my grid.npz", "OUT": "my results", "OPTIONS": "--scale 1.1"}
    status, output = run_job(SCRIPTS / "local/solve.sh", tmp_path, **variables)
    assert status == 0, output
    summary = json.loads((tmp_path / "my results/summary.json").read_text())
    assert (summary["ranks"], summary["seconds"]["partition"]) == (2, 0)
    vm = pd.read_csv(tmp_path / "my results/bus.csv")["vm_pu"]
    assert vm.tolist() == pytest.approx(nks.solve("example6", scale=1.1).vm_pu, abs=1e-7)


@pytest.mark.petsc
def test_scaling_sweeps_up_to_the_jobs_ranks(tmp_path):
    variables = {"CASE": "example6", "OPTIONS": "--mode strong --repeats 1"}
    status, output = run_job(SCRIPTS / "local/scaling.sh", tmp_path, **variables)
    assert status == 0, output
    rows = pd.read_csv(tmp_path / "nks-scaling/scaling.csv")
    assert rows["ranks"].tolist() == rows["subdomains"].tolist() == [1, 2]


@pytest.mark.petsc
def test_contingency_takes_out_every_branch(tmp_path):
    status, output = run_job(SCRIPTS / "local/contingency.sh", tmp_path, CASE="example6")
    assert status == 0, output
    assert len(pd.read_csv(tmp_path / "nks-contingency/outages.csv")) == 7


@pytest.mark.parametrize("job", JOBS)
def test_the_schedulers_jobs_give_the_commands_of_their_twin(tmp_path, job):
    for program in ("nks", "mpiexec", "srun"):
        (tmp_path / program).write_text(f'#!/bin/sh\necho {program} "$@"\nexit 3\n')
        (tmp_path / program).chmod(0o755)
    (tmp_path / "nodes").write_text("a\na\nb\n")

    def run(script, cwd, **variables):
        # A scheduler runs a copy of the script, from its spool.
        copy = tmp_path / "spooled"
        copy.write_text((SCRIPTS / script).read_text())
        return run_job(copy, cwd, tmp_path, CASE="grid.m", **variables)

    status, twin = run_job(SCRIPTS / f"local/{job}.sh", ROOT, tmp_path, CASE="grid.m", RANKS="3")
    assert status == 3
    assert f"{job} grid.m" in twin
    pbs = {"PBS_O_WORKDIR": str(ROOT), "PBS_NODEFILE": str(tmp_path / "nodes")}
    assert run(f"pbs/{job}.pbs", tmp_path, **pbs) == (3, twin)
    slurm = run(f"slurm/{job}.sbatch", tmp_path, SLURM_NTASKS="3", NKS_SCRIPTS=str(SCRIPTS))
    assert slurm == (3, twin.replace("mpiexec", "srun --kill-on-bad-exit=1"))


def test_a_job_without_a_case_says_so(tmp_path):
    status, output = run_job(SCRIPTS / "local/solve.sh", tmp_path, CASE="")
    assert status != 0
    assert "name the case" in output
