from dataclasses import replace

import numpy as np
import pytest
from matpowercaseframes import CaseFrames
from scipy.sparse import csc_matrix

from case_support import assert_same_network, pypower_solution, rich_network
from nks_cases import InputError, read, write
from nks_cases.files import atomic

formats = pytest.mark.parametrize("suffix", [".m", ".mat", ".npz"])


@formats
@pytest.mark.parametrize("name", ["case_RTS_GMLC", "case533mt_hi", "case_ACTIVSg200"])
def test_stock_cases_come_back_exactly(tmp_path, name, suffix):
    network = read(name)
    assert write(network, tmp_path / f"copy{suffix}") == []
    assert_same_network(read(tmp_path / f"copy{suffix}"), network)


@formats
def test_everything_in_a_network_comes_back(tmp_path, suffix):
    network = rich_network()
    network.extras["A"] = csc_matrix(([2.5, -1], ([0, 3], [1, 1])), (5, 9))
    network.extras["mixed"] = np.array([["a", {"b": np.ones((2, 2)), "c": "d"}]], object)
    network.extras["none"] = np.empty((0, 3))
    write(network, tmp_path / f"copy{suffix}")
    assert_same_network(read(tmp_path / f"copy{suffix}"), network)


def test_another_reader_agrees(tmp_path):
    network = pypower_solution(read("case30"))
    write(network, tmp_path / "solved.m")
    frames = CaseFrames(str(tmp_path / "solved.m"))
    np.testing.assert_array_equal(frames.bus["VA"], network.buses.va)
    np.testing.assert_array_equal(frames.branch["QT"], network.branches.more[:, 3])
    np.testing.assert_array_equal(frames.gencost, network.extras["gencost"])


def test_end_shunts_and_load_parts_are_folded_for_matpower(tmp_path):
    network = read("example6")
    network.branches = replace(
        network.branches, shunt_to=np.full(7, 0.01 - 0.02j), in_service=[1, 1, 1, 1, 0, 1, 1]
    )
    network.buses = replace(network.buses, qd_admittance=[3, 0, 0, 0, 0, 0])
    assert write(network, tmp_path / "folded.m") == []
    buses = CaseFrames(str(tmp_path / "folded.m")).bus
    np.testing.assert_allclose(buses["GS"], [0, 1, 1, 1, 2, 1])
    np.testing.assert_allclose(buses["BS"], [-3, -2, -2, 8, -4, -2])


def test_edits_to_a_written_file_count(tmp_path):
    path = tmp_path / "edited.m"
    write(rich_network(), path)
    written = path.read_text(encoding="utf-8")
    path.write_text(written + "mpc.bus(4, 6) = mpc.bus(4, 6) + 5;", encoding="utf-8")
    assert read(path).buses.bs[3] == pytest.approx(15)
    path.write_text(written + "mpc.bus = mpc.bus(end:-1:1, :);", encoding="utf-8")
    with pytest.raises(InputError, match="does not fit"):
        read(path)


def test_warns_of_what_matlab_and_matpower_cannot_do(tmp_path):
    warnings = " ".join(write(rich_network(), tmp_path / "2030 peak.m"))
    for word in ("constant-current", "fixed output", "q-limits", "case_2030_peak.m"):
        assert word in warnings
    assert (tmp_path / "2030 peak.m").read_bytes().startswith(b"function mpc = case_2030_peak\n")


def test_an_interruption_leaves_the_earlier_file_and_no_litter(tmp_path):
    path = tmp_path / "result.csv"
    path.write_text("earlier")

    def interrupted():
        with atomic(path) as temporary:
            temporary.write_text("half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_links_and_permissions_survive(tmp_path):
    target, link = tmp_path / "target.m", tmp_path / "link.m"
    target.touch(0o600)
    link.symlink_to(target)
    write(read("example6"), link)
    assert link.is_symlink()
    assert (target.stat().st_mode & 0o777, len(read(target).buses)) == (0o600, 6)


@pytest.mark.parametrize("name", ["folder.m", "file/below.m", "grid.txt"])
def test_unwritable_targets(tmp_path, name):
    (tmp_path / "folder.m").mkdir()
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=name):
        write(read("example6"), tmp_path / name)
    assert len(list(tmp_path.rglob("*"))) == 2
