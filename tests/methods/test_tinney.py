"""Tinney and Hart's three ordering schemes against an elimination on Python sets."""

from itertools import combinations

import pytest

import nks
from solver_support import prepared


def graph(network):
    neighbours = {bus: set() for bus in range(len(network.buses))}
    for a, b in zip(network.branches.from_bus, network.branches.to_bus, strict=True):
        neighbours[a].add(b)
        neighbours[b].add(a)
    return neighbours


def eliminate(network, scheme):
    """The order, and the branches of the reduced network: one triangle of the factors."""
    first, left = graph(network), graph(network)

    def missing(bus):
        return [(a, b) for a, b in combinations(left[bus], 2) if b not in left[a]]

    counted = {1: first.get, 2: left.get, 3: missing}[scheme]
    order, branches = [], 0
    while left:
        bus = min(left, key=lambda bus: (len(counted(bus)), bus))
        clique = left.pop(bus)
        for other in clique:
            left[other] = (left[other] | clique) - {other, bus}
        order.append(bus)
        branches += len(clique)
    return order, branches


@pytest.mark.parametrize("name", ["case57", "case118", "case300"])
def test_order_and_fill(name):
    network, sizes = nks.read(name), []
    for scheme in (1, 2, 3):
        order, branches = eliminate(network, scheme)
        with prepared(network, ordering=f"tinney{scheme}", engine="embedded") as solver:
            assert list(solver.system.grid.bus) == order
            sizes.append(solver.solve("auto").summary["choices"]["factor_nonzeros"])
        assert sizes[-1] == 4 * (len(order) + 2 * branches)
    assert sizes[0] > sizes[1] >= sizes[2]
