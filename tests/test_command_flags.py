"""Flags that are repeated, empty or misplaced."""

import click
import pytest

from nks.cli import contingency, solve, study
from support import run_nks


def parsed(command, *words):
    return command.make_context("nks", ["example6", *words]).params


def kind(name):
    return study.command.get_command(click.Context(study.command), name)


def test_repeated_outages_are_all_taken_out(tmp_path):
    words = ["--outages", "1-2", "--outages", "5-6", "--out", tmp_path / "n-1"]
    assert run_nks("contingency", "example6", *words).returncode == 0
    rows = (tmp_path / "n-1" / "outages.csv").read_text().splitlines()[1:]
    assert sorted(row.split(",")[0] for row in rows) == ["1-2", "5-6"]


def test_repeated_lists_add_up():
    twice = parsed(solve.command, "--controls", "q-limits", "--controls", "taps,shunts")
    assert twice["controls"] == "q-limits,taps,shunts"
    assert parsed(solve.command)["controls"] is None
    assert parsed(kind("fill"), "--fill", "0", "--fill", "2,4")["fill"] == "0,2,4"


def test_an_empty_output_name_is_refused():
    for command in (solve.command, contingency.command, kind("methods")):
        with pytest.raises(click.BadParameter):
            parsed(command, "--out", "")


@pytest.mark.parametrize("name", ["report.html", "rows.CSV", "existing"])
def test_a_file_is_refused_where_a_folder_is_written(name, tmp_path):
    (tmp_path / "existing").touch()
    for command in (contingency.command, kind("methods")):
        with pytest.raises(click.BadParameter):
            parsed(command, "--out", str(tmp_path / name))
        assert parsed(command, "--out", str(tmp_path / "scale-1.05"))["out"].endswith("1.05")


def test_a_petsc_option_without_the_separator_gets_a_hint():
    done = run_nks("solve", "example6", "-ksp_monitor")
    assert done.returncode == 2
    assert "-- -ksp_monitor" in done.stderr
