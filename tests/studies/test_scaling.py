"""The scaling study, which launches ranks."""

import os
import shlex

import pandas as pd
import pytest

import nks
from nks.analyses.studies.runner import Runner, study
from support import run_nks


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
    found = scaling.complete(rows).fillna({"speedup": 0, "efficiency": 0})
    assert found["speedup"].tolist() == [0, 1, 0, 3, 0, 1, 3]
    assert found["efficiency"].tolist() == [0, 1, 0, 0.75, 0, 1, 0.75]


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
        ({"ranks": 0}, "1 or more"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(nks.InputError, match=message):
        study("scaling", "example6", **options)
