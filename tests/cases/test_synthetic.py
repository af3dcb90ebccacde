import zlib

import numpy as np
import pytest

from case_support import assert_same_network, pypower_solution, rich_network
from nks_cases import InputError, doubled, read, synthetic_grid
from nks_cases.network import SLACK
from nks_cases.synthetic import grid as grid_module
from nks_cases.synthetic import lattice
from nks_cases.validate import validate


def slack_change(network):
    return (pypower_solution(network).units.pg - network.units.pg).sum()


# case16ci is three islands; case14 has no base voltages.
@pytest.mark.parametrize(("name", "ties"), [("case39", 8), ("case14", 3), ("case16ci", 1)])
def test_equal_copies_have_the_known_answer(name, ties):
    base = pypower_solution(read(name))
    network = doubled(base, 3, ties=ties, variation=0)
    validate(network)
    assert (network.buses.type == SLACK).sum() == (base.buses.type == SLACK).sum()
    network.buses.va[network.buses.type != SLACK] += 0.1
    solved = pypower_solution(network).buses
    np.testing.assert_allclose(solved.vm, np.tile(base.buses.vm, 8), rtol=0, atol=1e-8)
    np.testing.assert_allclose(solved.va, np.tile(base.buses.va, 8), rtol=0, atol=1e-6)


def test_ties_join_twins_at_the_highest_voltages():
    base = read("case89pegase")
    network = doubled(base, 4, ties=5)
    ties = network.branches.take(np.arange(16 * len(base.branches), len(network.branches)))
    assert np.unique(ties.to_bus - ties.from_bus, return_counts=True)[1].tolist() == 4 * [5 * 8]
    assert not ((ties.to_bus - ties.from_bus) % 89).any()
    assert network.buses.base_kv[ties.from_bus].min() == 380
    assert len(np.unique(network.buses.area)) == 16 * len(np.unique(base.buses.area))


def test_varied_loads_flow_through_the_ties_and_not_to_the_slack():
    base = pypower_solution(read("case118"))
    network = doubled(base, 5, variation=0.1)
    loads = network.buses.pd.reshape(32, -1)
    assert 0.05 < np.abs(loads[:, 0] / base.buses.pd[0] - 1).max() < 0.12
    np.testing.assert_allclose(loads.sum(axis=1), base.buses.pd.sum(), rtol=1e-4)
    tie_flows = pypower_solution(network).branches.more[32 * len(base.branches) :, 0]
    assert np.abs(tie_flows).mean() > 0.5
    # At this rate the slack of 1024 copies would have under 100 MW to make up.
    assert abs(slack_change(network)) / 32 < 0.1


def test_controls_follow_their_copies():
    controls = doubled(rich_network(), 1).controls
    assert controls.taps.branch.tolist() == [6, 13]
    assert controls.taps.bus.tolist() == [-1, -1]
    assert controls.shunts.regulated.tolist() == [4, 10]
    assert controls.regulators.unit.tolist() == [0, 2]


def test_huge_bus_numbers_stay_distinct():
    base = read("example6")
    base.buses.number[2] = 2**52
    assert len(np.unique(doubled(base, 3).buses.number)) == 48


@pytest.mark.parametrize("buses", [4, 5, 11, 47, 48, 100, 1000, 5000])
@pytest.mark.parametrize("seed", [0, 1])
def test_generated_grids_solve_in_balance(buses, seed, monkeypatch):
    monkeypatch.setattr(grid_module, "_DISTRICTS_AT_ONCE", 20)
    network = synthetic_grid(buses, seed=seed)
    validate(network)
    solved = pypower_solution(network)
    assert len(network.buses) == buses
    assert 0.95 < solved.buses.vm.min() < solved.buses.vm.max() < 1.06
    np.testing.assert_allclose(solved.units.pg, network.units.pg, rtol=0, atol=0.01)
    assert (np.abs(solved.units.qg) < network.units.qmax).all()
    assert (np.hypot(*solved.branches.more.T[:2]) < network.branches.rate_a).all()
    assert buses < 1000 or 1.2 < len(network.branches) / buses < 1.4


@pytest.mark.parametrize(
    "make",
    [lambda seed: synthetic_grid(99, seed=seed), lambda seed: doubled(read("case9"), 2, seed=seed)],
)
def test_the_seed_decides(make):
    assert_same_network(make(1), make(1))
    assert (make(1).buses.pd != make(2).buses.pd).any()


@pytest.mark.parametrize(
    "options",
    [
        {"doublings": 10**9},
        {"doublings": -1},
        {"doublings": 1.5},
        {"ties": 0},
        {"seed": -1},
        {"variation": np.nan},
    ],
    ids=str,
)
def test_absurd_doublings_are_refused(options):
    with pytest.raises(InputError):
        doubled(read("example6"), **{"doublings": 1, **options})


@pytest.mark.parametrize("buses", [3, 10**12])
def test_absurd_sizes_are_refused(buses):
    with pytest.raises(InputError):
        synthetic_grid(buses)


def test_ties_pass_over_series_capacitors():
    network = pypower_solution(read("example300"))
    high = network.buses.base_kv >= 380
    branches = network.branches
    line = np.flatnonzero(high[branches.from_bus] & high[branches.to_bus])[0]
    branches.x[line] *= -1
    grid = doubled(network, 5, ties=4, variation=0)
    tied = set(grid.branches.from_bus[32 * len(branches) :] % len(high))
    assert tied == set(np.flatnonzero(high)) - {branches.from_bus[line], branches.to_bus[line]}
    freely = doubled(network, 5, ties=4, variation=0, ties_on_capacitors=True)
    assert set(freely.branches.from_bus[32 * len(branches) :] % len(high)) == set(
        np.flatnonzero(high)
    )


# Taken from release 0.1.0. The last is large enough for the correction of the losses.
@pytest.mark.parametrize(
    ("name", "doublings", "options", "fingerprint"),
    [
        ("example6", 3, {}, 0x95002E5D),
        ("case300", 3, {"seed": 2}, 0x69429FA4),
        ("case16ci", 2, {"ties": 1}, 0xFA695D8A),
        ("case300", 5, {}, 0xD07AD74E),
    ],
)
def test_the_defaults_give_the_released_grids(name, doublings, options, fingerprint):
    grid, found = doubled(read(name), doublings, **options), 0
    for table in (grid.buses, grid.units, grid.branches):
        for _, values in sorted(table.columns().items()):
            found = zlib.crc32(values.tobytes(), found)
    assert found == fingerprint


@pytest.mark.parametrize(
    ("name", "shape"), [("case39", (3, 3)), ("case16ci", (1, 5)), ("case9", (1, 1))]
)
def test_a_lattice_of_equal_copies_has_the_known_answer(name, shape):
    base = pypower_solution(read(name))
    network = lattice(base, *shape, ties=1, variation=0)
    validate(network)
    network.buses.va[network.buses.type != SLACK] += 0.1
    expected = np.tile(base.buses.va, np.prod(shape))
    np.testing.assert_allclose(pypower_solution(network).buses.va, expected, rtol=0, atol=1e-6)


def test_a_lattice_ties_neighbours_at_the_voltage_asked_for():
    base = read("case300")
    network = lattice(base, 2, 3, ties=24, tie_kv=230)
    ties = network.branches.take(np.arange(6 * len(base.branches), len(network.branches)))
    pairs, counts = np.unique(np.c_[ties.from_bus, ties.to_bus] // 300, axis=0, return_counts=True)
    assert pairs.tolist() == [[0, 1], [0, 3], [1, 2], [1, 4], [2, 5], [3, 4], [4, 5]]
    assert counts.tolist() == 7 * [24]
    assert len(set(zip(ties.from_bus, ties.to_bus, strict=True))) == 7 * 24
    assert (ties.from_bus % 300 == ties.to_bus % 300).all()
    assert network.buses.base_kv[ties.from_bus].min() == 230


def test_an_odd_lattice_keeps_its_balance():
    base = pypower_solution(read("case118"))
    network = lattice(base, 5, 5, variation=0.1)
    assert network.buses.pd.reshape(25, -1).std(axis=0).max() > 1
    assert abs(slack_change(network)) / 25 < 0.1


@pytest.mark.parametrize(
    "options",
    [{"rows": 0}, {"columns": 1.5}, {"rows": 10**12}, {"tie_kv": 999}, {"tie_kv": np.nan}],
    ids=str,
)
def test_absurd_lattices_are_refused(options):
    with pytest.raises(InputError):
        lattice(read("example6"), **{"rows": 2, "columns": 2, **options})
