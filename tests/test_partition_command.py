"""`nks partition`, and the exchange with networkx."""

import json

import click
import networkx as nx
import numpy as np
import pytest

import nks
import nks_cases
from nks.analyses.studies.partitioning import to_networkx
from nks.cli.partition import command
from support import run_nks


def test_figures_by_area_are_those_counted_on_the_diagram():
    # Buses 1 to 3 meet buses 4 to 6 in the lines 2-4, 2-5 and 3-4.
    done = run_nks("partition", "example6", "--partition", "area", "--overlap", 2, "--json")
    figures = json.loads(done.stdout)
    assert figures["cut_edges"] == 3
    lines = (0.021 + 0.097j, 0.026 + 0.118j, 0.009 + 0.043j)
    assert figures["cut_admittance_pu"] == pytest.approx(sum(1 / abs(z) for z in lines))
    assert figures["overlap_growth"] == pytest.approx([1, 10 / 6, 2])
    assert figures["by_subdomain"] == {
        "nodes": [3, 3],
        "interface_nodes": [2, 2],
        "neighbours": [1, 1],
        "components": [1, 1],
        "nodes_with_overlap": [6, 6],
    }


@pytest.mark.petsc
def test_saved_files_hold_one_partition_and_solve(tmp_path):
    network, case = nks.read("example300"), tmp_path / "case.npz"
    nks_cases.write(network, case)
    outs = [word for suffix in ("npz", "csv", "graphml") for word in ("--out", f"p.{suffix}")]
    done = run_nks("partition", case, "--subdomains", 40, *outs, "--draw", "p.pdf", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "p.pdf").read_bytes().startswith(b"%PDF")

    graph = nx.read_graphml(tmp_path / "p.graphml", node_type=int)
    labels = nx.get_node_attributes(graph, "subdomain")
    assert labels == dict(np.loadtxt(tmp_path / "p.csv", int, delimiter=",", skiprows=1))
    assert f" {sum(labels[u] != labels[v] for u, v in graph.edges)} edges" in done.stdout
    assert "median" in done.stdout
    result = nks.solve(case, partition=tmp_path / "p.npz")
    assert result.summary["subdomains"] == 40
    np.testing.assert_allclose(result.vm_pu, nks.solve(network).vm_pu, atol=1e-7)


def test_labels_from_networkx_come_back_with_joined_and_unsupplied_buses(tmp_path):
    network = nks.read("example6")
    network.buses.number *= 10
    network.branches.r[4] = network.branches.x[4] = 0
    network.branches.in_service[6] = False
    graph = to_networkx(network)
    assert list(graph) == [10, 20, 30, 40, 50, 60]
    assert [bus for bus, supplied in graph.nodes(data="supplied") if not supplied] == [60]
    assert graph.edges[10, 20]["weight"] == pytest.approx(1 / abs(0.012 + 0.058j))

    labels = {bus: int(bus in (30, 40)) for bus in graph}
    np.savetxt(tmp_path / "mine.csv", list(labels.items()), "%d", ",")
    again = to_networkx(network, partition=tmp_path / "mine.csv")
    assert nx.get_node_attributes(again, "subdomain") == labels


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "give --subdomains"),
        (("--subdomains", 0), "1 or more"),
        (("--subdomains", 2, "--overlap", -1), "0 or more"),
        (("--subdomains", 2, "--draw", "p.doc"), "must end in .png"),
        (("--subdomains", 2, "--out", "./case.npz"), "the case itself"),
        (("--subdomains", 3, "--partition", "area"), "has 2 subdomains"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    case = tmp_path / "case.npz"
    nks_cases.write(nks.read("example6"), case)
    before = case.read_bytes()
    words = [str(word) for word in (case, "--out", "p.csv", *arguments)]
    with pytest.raises((nks.InputError, click.UsageError), match=message):
        command.main(words, standalone_mode=False)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == {case: before}
