"""What all studies share: files, failed runs, resuming, bad input and the command."""

import json

import pandas as pd
import pytest

import nks
from nks.analyses.studies.runner import study
from support import run_nks

SMALL = {"method": "newton,dishonest,rk4", "angles": 0, "repeats": 1}


def started(lines):
    return [line.split(":")[0] for line in lines if line.endswith(": starting")]


def interrupt(folder, at="run 3", **options):
    def progress(text):
        if text.startswith(at):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        study("methods", "example6", out=folder, progress=progress, **SMALL | options)


def test_an_interrupted_study_resumes_and_writes_its_files(tmp_path):
    interrupt(tmp_path)
    before = pd.read_csv(tmp_path / "methods.csv", float_precision="round_trip")
    assert before["method"].tolist() == ["newton", "dishonest"]

    lines = []
    rows = study("methods", "example6", out=tmp_path, progress=lines.append, **SMALL)
    assert started(lines) == ["run 3 of 3, angles 0.0, seed 0, method rk4"]
    assert rows["seconds"][:2].tolist() == before["seconds"].tolist()
    saved = pd.read_csv(tmp_path / "methods.csv", keep_default_na=False)
    pd.testing.assert_frame_equal(saved, rows, check_dtype=False)
    assert (tmp_path / "methods.png").read_bytes().startswith(b"\x89PNG")
    assert b"/Type3" not in (tmp_path / "methods.pdf").read_bytes()
    record = json.loads((tmp_path / "methods.json").read_text())
    assert record["options"]["tol"] == 1e-8
    assert record["versions"]["nks"] == nks.__version__
    assert record["hardware"]["cores"] >= 1


def test_another_sweep_reuses_rows_and_loses_none(tmp_path):
    interrupt(tmp_path)
    interrupt(tmp_path, "drawing", method="multiplier,newton")
    record = json.loads((tmp_path / "methods.json").read_text())
    methods = [run["rows"][0]["method"] for run in record["runs"]]
    assert methods == ["newton", "dishonest", "multiplier"]


def test_rows_of_other_options_or_another_case_are_not_mixed_in(tmp_path):
    interrupt(tmp_path)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(nks.InputError, match=r"tol 1e-08, not 0\.001"):
        study("methods", "example6", out=tmp_path, tol=1e-3, **SMALL)
    edited = nks.read("example6")
    edited.buses.pd[3] += 1
    with pytest.raises(nks.InputError, match="another case"):
        study("methods", edited, out=tmp_path, **SMALL)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


@pytest.mark.petsc
def test_an_edited_partition_file_is_measured_again(tmp_path):
    labels = tmp_path / "labels.csv"
    for count in (2, 3):
        labels.write_text("".join(f"{k % count}\n" for k in range(6)))
        rows = study("overlap", "example6", partition=labels, overlap=1, out=tmp_path)
        assert set(rows["subdomains"]) == {count}


@pytest.mark.parametrize("text", ["notes", "[1]", '{"runs": 3}'])
def test_a_foreign_file_is_left_alone(tmp_path, text):
    (tmp_path / "methods.json").write_text(text)
    with pytest.raises(nks.InputError, match="not a study's record"):
        study("methods", "example6", out=tmp_path, **SMALL)
    assert (tmp_path / "methods.json").read_text() == text


@pytest.mark.collective
def test_a_run_that_does_not_converge_is_a_marked_row():
    rows = study("methods", "example6", max_iterations=5, **SMALL)
    assert rows["status"].tolist() == ["solved", "not_converged", "not_converged"]
    assert rows["note"].tolist() == ["", *["reached the iteration limit"] * 2]


@pytest.mark.petsc
@pytest.mark.parametrize(
    ("kind", "sweep"),
    [
        ("overlap", {"partition": "metis,area", "subdomains": 2, "overlap": 1}),
        ("fill", {"fill": "0,lu", "ordering": "nd"}),
        ("krylov", {"forcing": "ew", "preconditioner": "lu"}),
        ("methods", {"method": "newton"}),
        ("starts", {"method": "newton"}),
        ("loadability", {}),
    ],
)
def test_a_study_in_which_every_run_fails_still_ends_in_a_figure(tmp_path, kind, sweep):
    rows = study(kind, "example6", out=tmp_path, petsc_options="-ksp_type none_such", **sweep)
    assert set(rows["status"]) == {"error"}
    assert rows["note"].str.contains("PETSc refuses").all()
    assert (tmp_path / f"{kind}.png").exists()


@pytest.mark.collective
@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("overlaps", {}, "must be one of overlap"),
        ("overlap", {"overlap": -1}, "overlap must be 0 or more"),
        ("overlap", {"subdomains": [2.5]}, "subdomains must be a whole number"),
        ("overlap", {"subdomains": []}, "at least one value"),
        ("overlap", {"partition": "absent.csv"}, "or a file"),
        ("overlap", {"engine": "embedded"}, "PETSc is needed"),
        ("overlap", {"controls": "all"}, "takes no controls"),
        ("fill", {"fill": "1.5"}, "or lu"),
        ("fill", {"ordering": "best"}, "ordering must be one of"),
        ("krylov", {"preconditioner": "ilu"}, "ilu:LEVEL"),
        ("methods", {"angles": "nan"}, "finite"),
        ("methods", {"tolerance": 1}, "no option"),
        ("starts", {"heavy": 1}, "between 0 and 1"),
        ("loadability", {"buses": "3,99"}, "no bus 99"),
        ("loadability", {"scale": 0}, "above 0"),
    ],
)
def test_bad_input_is_refused_before_any_run(kind, options, message):
    lines = []
    with pytest.raises(nks.InputError, match=message):
        study(kind, "example6", progress=lines.append, **options)
    assert not started(lines)


@pytest.mark.petsc
def test_the_command_on_two_ranks(tmp_path):
    sweep = ("--subdomains", 2, "--overlap", "0,2", "--coarse", "none", "--repeats", 1)
    done = run_nks("study", "overlap", "example300", *sweep, "--out", tmp_path, ranks=2)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Schwarz preconditioners") == 1
    alone = study("overlap", "example300", subdomains=2, overlap=(0, 2), coarse="none", repeats=1)
    counts = pd.read_csv(tmp_path / "overlap.csv")["linear_iterations"]
    assert counts.tolist() == pytest.approx(alone["linear_iterations"].tolist(), abs=1)
    with pytest.raises(nks.InputError, match="ranks 2, not 1"):
        study("overlap", "example300", repeats=1, out=tmp_path)
