"""Bus order, bus numbers, the partition and the rank count leave the answer alone."""

from dataclasses import replace

import numpy as np
import pytest

import nks
from nks.parallel import Ranks, world
from nks_cases import synthetic_grid
from solver_support import assert_mva, assert_voltages, case, changed, common_folder, flows

pytestmark = pytest.mark.collective
SEEDS = range(6)


def awkward_grid(seed):
    """A generated grid with some branches open and some of zero impedance."""
    rng = np.random.default_rng(seed)
    network = synthetic_grid(int(rng.integers(30, 400)), seed=seed)
    lines = np.flatnonzero(network.branches.ratio == 0)
    shortest = lines[np.argsort(network.branches.x[lines])[:3]]
    network = changed(network, "branches", shortest, r=0, x=0)
    return changed(network, "branches", rng.choice(lines, 2), in_service=False)


def alone(network):
    return nks.solve(network, comm=Ranks(), engine="embedded", scale=0.8)


@pytest.mark.parametrize("seed", SEEDS)
def test_order_and_numbers(seed):
    network, rng = awkward_grid(seed), np.random.default_rng(seed)
    order, lines = (rng.permutation(len(table)) for table in (network.buses, network.branches))
    row, branches = np.argsort(order), network.branches.take(lines)
    numbers = rng.choice(10**12, len(order), replace=False) + 1
    shuffled = replace(
        network,
        buses=replace(network.buses.take(order), number=numbers),
        units=replace(network.units, bus=row[network.units.bus]),
        branches=replace(branches, from_bus=row[branches.from_bus], to_bus=row[branches.to_bus]),
    )
    expected, result = alone(network), nks.solve(shuffled, scale=0.8)
    assert_voltages(result, expected.vm_pu[order], expected.va_deg[order])
    assert_mva(flows(result), flows(expected)[lines])
    assert result.bus.index.tolist() == numbers.tolist()


@pytest.mark.petsc
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("coarse", ["none", "aggregate", "interface"])
def test_any_partition(seed, coarse, tmp_path):
    network, rng = awkward_grid(seed), np.random.default_rng(seed)
    labels = rng.integers(rng.integers(2, 9), size=len(network.buses))
    path = common_folder(tmp_path) / "labels.txt"
    world().from_first(lambda: np.savetxt(path, labels, "%d"))
    expected = alone(network)
    for how in ({"partition": path}, {"partition": "area"}, {"subdomains": 2 + 3 * seed}):
        result = nks.solve(network, coarse=coarse, scale=0.8, **how)
        assert_voltages(result, expected.vm_pu, expected.va_deg)
        assert_mva(flows(result), flows(expected))
        assert_mva(result.gen[["p_mw", "q_mvar"]], expected.gen[["p_mw", "q_mvar"]])
        assert result.summary["losses_mw"] == pytest.approx(expected.summary["losses_mw"], abs=1e-3)


@pytest.mark.petsc
def test_each_rank_keeps_only_its_share():
    whole, ranks = nks.solve(case("case1354pegase")), world()
    own = nks.solve(case("case1354pegase"), gather=False)
    assert sorted(np.concatenate(ranks.each(own.branch.index))) == list(whole.branch.index)
    np.testing.assert_array_equal(own.vm_pu, whole.bus.vm_pu[own.bus.bus])
    assert len(own._solution.network.buses) <= 1.1 * 1354 / ranks.size
