"""The scaling study, which launches ranks."""

import json
import os
import shlex
import signal
import time

import pandas as pd
import pytest

import nks
from nks.analyses.studies import job
from nks.analyses.studies.runner import Runner, study
from support import run_nks, run_python, start_python


def shell(script):
    """A launcher that runs a script in place of the ranks."""
    return f"sh -c {shlex.quote(script)} {{ranks}}"


@pytest.mark.petsc
def test_weak_scaling_doubles_the_grid_and_marks_crowded_ranks(tmp_path):
    sweep = ("--mode", "weak", "--ranks", "1,2", "--cores", 1, "--repeats", 1, "--timeout", 100)
    done = run_nks("study", "scaling", "example6", *sweep, "--out", tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "more ranks than cores" in done.stdout
    rows = pd.read_csv(tmp_path / "scaling.csv")
    assert rows["buses"].tolist() == [6, 12]
    assert rows["subdomains"].tolist() == [1, 2]
    assert rows["oversubscribed"].tolist() == [False, True]
    assert rows["speedup"].isna().tolist() == [False, True]
    assert rows["job_seconds"].tolist() == pytest.approx(
        rows[[*job.PHASES, "other_seconds"]].sum(axis=1).tolist()
    )
    assert {file.stem for file in tmp_path.iterdir()} == {"scaling"}


def test_speed_up_is_counted_from_the_fewest_ranks_that_solved():
    scaling = Runner("scaling", "example6", {"cores": 8, "launcher": "sh"}).study
    rows = pd.DataFrame(
        [
            ("strong", 1, "error", None),
            ("strong", 2, "solved", 12.0),
            ("strong", 4, "not_converged", 1.0),
            ("strong", 8, "solved", 4.0),
            ("strong", 16, "solved", 2.0),
            ("weak", 1, "solved", 3.0),
            ("weak", 4, "solved", 4.0),
        ],
        columns=["mode", "ranks", "status", "solve_seconds"],
    )
    rows = rows.reindex(columns=["mode", "ranks", "status", *scaling.columns]).assign(
        job_seconds=rows["solve_seconds"] + 4
    )
    found = scaling.complete(rows).fillna(0)
    assert found["job_speedup"].tolist() == [0, 1, 0, 2, 0, 1, 3.5]
    assert found["job_efficiency"].tolist() == [0, 1, 0, 0.5, 0, 1, 0.875]
    assert found["speedup"].tolist() == [0, 1, 0, 3, 0, 1, 3]
    assert found["efficiency"].tolist() == [0, 1, 0, 0.75, 0, 1, 0.75]
    rows.loc[1, "job_seconds"] = None
    assert scaling.complete(rows)["job_speedup"].fillna(0).tolist() == [0, 0, 0, 0, 0, 1, 3.5]


def test_a_launch_that_hangs_is_ended_and_tried_again_on_resuming(tmp_path):
    pids = tmp_path / "pids"
    launcher = shell(f"echo $$ >> {shlex.quote(str(pids))}; exec sleep 100")
    for timeout in (1, 1.1):
        options = {"mode": "strong", "ranks": 2, "launcher": launcher, "timeout": timeout}
        rows = study("scaling", "example6", out=tmp_path, **options)
        assert rows["status"].tolist() == ["timed_out"]
    first, second = map(int, pids.read_text().split())
    for pid in (first, second):
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)


def test_a_launcher_that_fails_or_starts_too_few_ranks_makes_marked_rows(tmp_path):
    launcher = shell('if [ $0 = 2 ]; then exec "$@"; fi; echo no room for $0; exit 9')
    sweep = ("--mode", "strong", "--ranks", "2,3", "--repeats", 1, "--launcher", launcher)
    done = run_nks("study", "scaling", "example6", *sweep, cwd=tmp_path)
    assert done.returncode == 1
    assert "started 1 of 2 ranks" in done.stdout
    assert "exit status 9: no room for 3" in done.stdout
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"launcher": "no-such-launcher"}, "no launcher"),
        ({"launcher": "sh 'open"}, "not a command"),
        ({"launcher": "sh", "ranks": "1,3"}, "powers of 2"),
        ({"launcher": "sh", "report": "work", "repeats": 2}, "measured once"),
        ({"ranks": 0}, "1 or more"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(nks.InputError, match=message):
        study("scaling", "example6", **options)


def test_a_released_record_resumes_with_gaps(tmp_path):
    options = {"mode": "strong", "ranks": 1, "launcher": "false", "out": tmp_path}
    study("scaling", "example6", **options)
    record = json.loads((path := tmp_path / "scaling.json").read_text())
    del record["options"]["report"]
    row = {"mode": "strong", "ranks": 1, "solve_seconds": 2.0, "status": "solved", "note": ""}
    path.write_text(json.dumps(record | {"runs": [{"key": "mode=strong ranks=1", "rows": [row]}]}))
    rows = study("scaling", "example6", **options | {"ranks": [1, 2]})
    assert rows["status"].tolist() == ["solved", "error"]
    assert rows["speedup"][0] == 1
    assert rows["job_seconds"].isna().all()
    with pytest.raises(nks.InputError, match="report time, not work"):
        study("scaling", "example6", **options, report="work")


def test_the_ranks_do_not_import_from_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "numpy.py").write_text("raise SystemExit('the wrong numpy')")
    options = {"mode": "strong", "ranks": 1, "repeats": 1, "engine": "embedded", "timeout": 200}
    rows = study("scaling", "example6", launcher=shell('exec "$@"'), **options)
    assert rows["status"].tolist() == ["solved"], rows["note"][0]


@pytest.mark.parametrize(
    "ending",
    [
        signal.SIGHUP,
        signal.SIGKILL,
        *(pytest.param(each, marks=pytest.mark.slow) for each in (signal.SIGTERM, signal.SIGINT)),
    ],
)
def test_a_signal_leaves_no_rank_behind(tmp_path, ending):
    # The stand-in for the ranks holds a pipe open for as long as it lives.
    os.mkfifo(pipe := tmp_path / "pipe")
    sweep = "--mode", "strong", "--ranks", 1, "--launcher", shell("exec sleep 400 > pipe")
    with start_python("-m", "nks", "study", "scaling", "example6", *sweep, cwd=tmp_path) as process:
        with pipe.open() as alive:
            time.sleep(0.3)
            process.send_signal(ending)
            assert alive.read() == ""
        process.communicate(timeout=60)
    if ending != signal.SIGKILL:
        assert (process.returncode, list(tmp_path.iterdir())) == (130, [pipe])


@pytest.mark.petsc
def test_the_busiest_rank_of_more_than_there_are_cores(tmp_path):
    sweep = "--mode", "strong", "--ranks", 2, "--cores", 1, "--report", "work", "--timeout", 200
    done = run_nks("study", "scaling", "example3000", *sweep, "--out", tmp_path / "a b")
    assert done.returncode == 0, done.stdout + done.stderr
    assert "lower bound" in done.stdout
    row = pd.read_csv(tmp_path / "a b/scaling.csv").iloc[0]
    assert row["busiest_job_cpu"] >= row["busiest_solve_cpu"] >= 0
    assert row["above_idle_mb"] >= 0
    assert row[["job_seconds", "job_speedup", "speedup"]].isna().all()


@pytest.mark.slow
@pytest.mark.petsc
def test_ranks_that_would_spin_are_refused(tmp_path):
    (unloaded := tmp_path / "cc").write_text("#!/bin/sh\n")  # builds no library
    unloaded.chmod(0o755)
    script = f"import {job.__name__} as job; job.busiest_rank('example6', 2, timeout=200)"
    done = run_python("-c", script, env={"CC": str(unloaded)}, cwd=tmp_path)
    assert "ranks spin while they wait" in done.stderr


def test_work_needs_a_c_compiler(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(nks.InputError, match="cannot be measured"):
        study("scaling", "example6", launcher="sh", report="both")
