from pathlib import Path

import numpy as np
import pytest

from case_support import assert_same_network, rich_network
from nks_cases import InputError, archive, native, read, write
from nks_cases.native import fingerprint, read_header


@pytest.fixture
def path(tmp_path):
    write(rich_network(), tmp_path / "grid.npz")
    return tmp_path / "grid.npz"


def test_version_1_files_stay_readable():
    path = Path(__file__).with_name("data") / "version1.npz"
    assert_same_network(read(path), rich_network())
    assert read_header(path).fingerprint == fingerprint(rich_network())


def test_numpy_opens_every_array_without_pickle(path):
    with np.load(path, allow_pickle=False) as arrays:
        assert dict(arrays)["buses.pd"].tolist() == [0, 15, 55, 40, 20, 30]


def test_header(path):
    header = read_header(path)
    assert (header.name, header.buses, header.units, header.branches) == ("example6", 6, 2, 7)
    assert header.controls.taps.positions.tolist() == [17]
    assert header.warnings == rich_network().warnings


def test_fingerprint_follows_the_tables_and_not_the_name():
    network, original = rich_network(), fingerprint(rich_network())
    network.name, network.buses.name = "other", network.buses.name.astype("U99")
    assert fingerprint(network) == original
    network.branches.x[3] = np.nextafter(network.branches.x[3], 1)
    assert fingerprint(network) != original


def test_a_column_is_read_in_chunks(path, monkeypatch):
    monkeypatch.setattr(archive, "CHUNK_BYTES", 20)
    assert_same_network(read(path), rich_network())


def test_a_newer_version_is_refused(path, monkeypatch):
    monkeypatch.setattr(native, "VERSION", 0)
    with pytest.raises(InputError, match="upgrade nks"):
        read(path)


def test_damage_is_noticed(path):
    data, loads = path.read_bytes(), rich_network().buses.pd.tobytes()
    for damaged in (data[: len(data) // 2], data.replace(loads, loads[::-1])):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="damaged"):
            read(path)


def test_foreign_files_and_pickles_are_refused(path):
    np.savez(path, vm=np.ones(3))
    with pytest.raises(InputError, match="not a network"):
        read(path)
    np.savez(path, header=np.array([{}], object))
    with pytest.raises(InputError, match="not a plain array"):
        read(path)
