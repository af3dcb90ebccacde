"""nks_partition against networkx."""

import io

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

from nks_partition import Graph, draw, from_labels, grow, nested_dissection, quality, split
from support import run_python

SEEDS = range(6)


def random_edges(seed, n=80):
    """Has self-loops, parallel edges and islands."""
    rng = np.random.default_rng(seed)
    m = 30 * (seed + 1)
    return n, *rng.integers(n, size=(2, m)), 10 ** rng.uniform(-3, 7, m)


def lattice(side):
    return Graph.from_networkx(nx.grid_2d_graph(side, side))


@pytest.mark.parametrize("seed", SEEDS)
def test_parallel_edges_are_summed_and_loops_dropped(seed):
    n, u, v, weight = random_edges(seed)
    expected = nx.empty_graph(n, nx.MultiGraph)
    expected.add_weighted_edges_from(edge for edge in zip(u, v, weight, strict=True))
    expected.remove_edges_from(list(nx.selfloop_edges(expected)))
    graph = Graph.from_edges(n, u, v, weight)
    matrix = sparse.csr_array((graph.weights, graph.indices, graph.indptr), shape=(n, n))
    assert graph.indptr.dtype == graph.indices.dtype == np.int32
    assert matrix.has_canonical_format
    np.testing.assert_allclose(matrix.toarray(), nx.to_numpy_array(expected), rtol=1e-14)


def test_networkx_round_trip_keeps_labels_and_weights():
    original = nx.Graph([("b", (1, 2), {"weight": 2.5}), ((1, 2), 7, {"weight": 4.0})])
    original.add_node("alone")
    back = Graph.from_networkx(original).to_networkx()
    assert list(back) == list(original)
    assert nx.utils.graphs_equal(back, original)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Graph.from_edges(2, [0], [2]), "from 0 to 1"),
        (lambda: Graph.from_edges(2, [0.5], [1]), "integers"),
        (lambda: Graph.from_edges(2, [0, 1], [1]), "one length"),
        (lambda: Graph.from_edges(2, [0], [1], [np.nan]), "weights"),
        (lambda: Graph.from_edges(2, [0], [1], [1j]), "weights"),
        (lambda: split(lattice(2), 0), "1 or more"),
        (lambda: grow(lattice(2), [0, 1], 0, 1), "4 vertices"),
        (lambda: grow(lattice(2), [0, 0, 1, 1], 0, -1), "overlap"),
        (lambda: quality(lattice(2), [0, 0, 1, -1]), "from 0"),
        (lambda: from_labels([1, np.nan]), "NaN"),
        (lambda: draw(lattice(2), [0, 0, 1, 1], 1, ["a"]), "1 labels"),
    ],
)
def test_bad_arguments_are_refused(call, words):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.parametrize("parts", [1, 2, 7, 41, 79, 80, 200])
@pytest.mark.parametrize("seed", [-1, *SEEDS])
def test_split_is_repeatable_and_fills_every_part_it_can(seed, parts):
    graph = Graph.from_edges(*random_edges(seed)) if seed >= 0 else Graph.from_edges(80, [], [])
    owner = split(graph, parts, seed=seed)
    assert owner.dtype == np.int32
    assert np.unique(owner).tolist() == list(range(min(parts, 80)))
    assert np.bincount(owner).max() <= 80 / parts + 2
    np.testing.assert_array_equal(owner, split(graph, parts, seed=seed))


def test_bisection_finds_the_ties_between_two_copies():
    u, v, _ = lattice(30).edges()
    ties = np.random.default_rng(0).choice(900, 8, replace=False)
    graph = Graph.from_edges(1800, np.r_[u, u + 900, ties], np.r_[v, v + 900, ties + 900])
    assert quality(graph, split(graph, 2)).cut_edges == 8


@pytest.mark.parametrize("first", [3, 17, 31])
@pytest.mark.parametrize(("light", "heavy"), [(1e-3, 1e7), (0.0, 1.0), (1e-300, 1e-290)])
def test_a_ring_is_cut_at_its_light_edges(first, light, heavy):
    u = np.arange(80)
    weight = np.where(u % 40 == first, light, heavy)
    weight[first + 5] = np.inf
    owner = split(Graph.from_edges(80, u, (u + 1) % 80, weight), 2)
    assert np.flatnonzero(owner != np.roll(owner, -1)).tolist() == [first, first + 40]


def test_metis_prints_nothing():
    done = run_python(
        "-c",
        """import networkx as nx, nks_partition as p
for g in nx.star_graph(140), nx.path_graph(90), nx.gnm_random_graph(130, 40, seed=1):
    graph = p.Graph.from_networkx(g)
    p.nested_dissection(graph)
    for parts in range(1, 150):
        p.split(graph, parts)""",
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_nested_dissection_halves_the_fill_of_a_lattice():
    graph = lattice(60)
    order = nested_dissection(graph)
    assert sorted(order) == list(range(3600))
    matrix = sparse.csc_array(nx.laplacian_matrix(graph.to_networkx()) + sparse.identity(3600))
    before, after = (splu(a, "NATURAL").L.nnz for a in (matrix, matrix[order][:, order]))
    assert after < before / 2


@pytest.mark.parametrize("seed", SEEDS)
def test_overlap_and_quality(seed):
    graph = Graph.from_edges(*random_edges(seed))
    reference = graph.to_networkx()
    owner = np.random.default_rng(seed).choice([0, 1, 2, 4], 80)
    measured = quality(graph, owner)
    cut = [w for u, v, w in reference.edges(data="weight") if owner[u] != owner[v]]
    assert (measured.cut_edges, measured.cut_weight) == (len(cut), pytest.approx(sum(cut)))
    assert measured.balance == pytest.approx(measured.growth[:, 0].max() / 16)
    for part in range(5):
        own = set(np.flatnonzero(owner == part).tolist())
        assert measured.sizes[part] == len(own)
        assert measured.interface[part] == len(nx.node_boundary(reference, set(reference) - own))
        assert measured.neighbours[part] == len(
            {owner[v] for v in nx.node_boundary(reference, own)}
        )
        assert measured.components[part] == nx.number_connected_components(reference.subgraph(own))
        for layers in range(4):
            assert grow(graph, owner, part, layers).tolist() == sorted(own)
            assert measured.growth[part, layers] == len(own)
            own |= nx.node_boundary(reference, own)


def test_labels_become_parts_in_ascending_order():
    assert from_labels([30, 7, 30, 12]).tolist() == [2, 0, 2, 1]
    assert from_labels(["west", "east"]).tolist() == [1, 0]


def test_a_small_drawing_names_each_bus_and_rings_the_overlap():
    graph = Graph.from_edges(7, range(5), range(1, 6))
    names = ["$\\bad$", *"bcdefg"]
    figure = draw(graph, [0, 0, 0, 1, 1, 1, 1], 2, names)
    figure.savefig(io.BytesIO(), format="pdf")
    axes = figure.axes[0]
    rings = [xy for c in axes.collections if c.zorder == 2 for xy in c.get_offsets().tolist()]
    assert [text.get_text() for text in axes.texts] == names
    assert [t.get_text() for t in axes.texts if list(t.get_position()) in rings] == list("bcde")


@pytest.mark.parametrize("parts", [1, 2, 9])
def test_a_large_drawing_has_one_node_a_subnetwork(parts):
    graph = lattice(30)
    figure = draw(graph, split(graph, parts), 1)
    figure.savefig(io.BytesIO(), format="pdf")
    assert [text.get_text() for text in figure.axes[0].texts] == [str(p) for p in range(parts)]
