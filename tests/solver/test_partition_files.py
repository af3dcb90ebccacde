"""Saved partitions, from which each rank loads its own part, and the user's own label files."""

from pathlib import Path

import pytest

import nks
import nks_cases
from nks.grid import loading, partition_file
from nks.grid.decomposition import decompose
from nks.grid.labels import read_labels
from nks.parallel import world
from solver_support import (
    assert_mva,
    assert_same_part,
    assert_voltages,
    case,
    changed,
    common_folder,
    flows,
)

DATA = Path(__file__).parent / "data"


@pytest.fixture
def saved(tmp_path):
    """case300 with a dead bus and a zero impedance, and its partition in five."""
    folder = common_folder(tmp_path)
    network = changed(case("case300"), "branches", 60, r=0, x=0)
    network = changed(network, "branches", 37, in_service=False)
    paths = folder / "grid.npz", folder / "parts.npz"

    def save():
        nks_cases.write(network, paths[0])
        partition_file.save(decompose(nks.read(paths[0]), subdomains=5), paths[1])

    world().from_first(save)
    return paths


def loaded(grid, parts):
    split = loading.PartitionSettings(parts)
    return loading.load(loading.CaseSource(grid), split, world(), print).part


@pytest.mark.collective
def test_a_loaded_part_is_the_one_that_would_be_dealt(saved, monkeypatch):
    grid, parts = saved
    dealt = decompose(nks.read(grid), subdomains=5).part(world().rank, world().size)
    monkeypatch.delattr(loading, "read")
    assert_same_part(loaded(grid, parts), dealt)


@pytest.mark.petsc
@pytest.mark.collective
def test_no_rank_reads_the_whole_grid(saved, monkeypatch):
    expected = nks.solve(saved[0])
    monkeypatch.delattr(loading, "read")
    result = nks.solve(saved[0], partition=saved[1])
    assert_voltages(result, expected.vm_pu, expected.va_deg)
    assert_mva(flows(result), flows(expected))
    assert (result.summary["subdomains"], result.warnings) == (5, expected.warnings)


@pytest.mark.petsc
@pytest.mark.collective
def test_a_partition_of_an_earlier_state_of_the_grid_gives_only_its_labels(saved):
    grid, parts = saved
    world().from_first(lambda: nks_cases.write(case("case300"), grid))
    expected = nks.solve(case("case300"))
    assert_voltages(nks.solve(grid, partition=parts), expected.vm_pu, expected.va_deg)


def test_version_1_opens():
    grid, parts = DATA / "example6-v1.npz", DATA / "example6-parts-v1.npz"
    assert partition_file.made_for(parts, grid)
    part = loaded(grid, parts)
    assert part.network.buses.number[part.subdomain == 1].tolist() == [4, 5, 6]
    assert part.outline.subdomains == 2


@pytest.mark.parametrize(
    "text",
    [
        "7\n7\n7\n9\n9\n9\n",
        "bus,subdomain\r\n6,9\r\n5,9\r\n4,9\r\n3,7\r\n2,7\r\n1,7\r\n",
        '\ufeff"bus";"part"\n1;7\n2;7.0\n3;7 # a remark\n\n4;9\n5;9\n6;9',
    ],
)
def test_label_files(tmp_path, text):
    (path := tmp_path / "labels.csv").write_bytes(text.encode())
    assert decompose(case("example6"), path).subdomain.tolist() == [0, 0, 0, 1, 1, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0\n1\n", "2 labels, but the case has 6"),
        ("1,0\n2,0\n", "no subdomain for bus 3, 4, 5, 6"),
        ("1,0\n1,1\n", "bus 1 more than once"),
        ("1,0\n77,1\n", "bus 77, which the case does not have"),
        ("1,0\n2,north\n", r"labels.csv:2: each line"),
        ("bus,subdomain\n", "no partition"),
    ],
)
def test_bad_label_files(tmp_path, text, message):
    (path := tmp_path / "labels.csv").write_text(text)
    with pytest.raises(nks.InputError, match=message):
        decompose(case("example6"), path)


def test_files_that_are_no_partition(saved):
    grid, parts = saved
    parts.write_bytes(parts.read_bytes()[:500])
    for path, message in ((grid, "not a partition"), (parts, "not a whole partition")):
        with pytest.raises(nks.InputError, match=message):
            decompose(case("case300"), path)


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("", "{bus:.18e} {label:.18e}"),
        ("Subdomain,Bus", "{label},{bus}"),
        ("bus,name,subdomain", "{bus},a,{label}"),
    ],
)
def test_labels_as_floats_or_in_named_columns(header, line, tmp_path):
    labels = [2, 2, 0, 0, 1, 1]
    lines = [line.format(bus=bus, label=label) for bus, label in enumerate(labels, start=1)]
    (tmp_path / "p.csv").write_text("\n".join([header, *lines]))
    assert read_labels(tmp_path / "p.csv", nks.read("example6")).tolist() == labels


def test_bus_numbers_without_labels_are_not_taken_for_labels(tmp_path):
    (tmp_path / "p.csv").write_text("bus,subdomain\n1,\n2,\n3,\n4,\n5,\n6,\n")
    with pytest.raises(nks.InputError, match=r"p\.csv:2: each line needs"):
        read_labels(tmp_path / "p.csv", nks.read("example6"))
