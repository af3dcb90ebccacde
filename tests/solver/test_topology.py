"""Bus types, units, islands and zero impedances, against PYPOWER on an equivalent case."""

import numpy as np
import pytest

import nks
from case_support import pypower_solution
from nks_cases.network import ISOLATED, PQ, PV, SLACK
from solver_support import (
    assert_like_pypower,
    assert_mva,
    assert_voltages,
    case,
    changed,
    extended,
    flows,
)

pytestmark = pytest.mark.collective


@pytest.fixture
def six():
    return case("example6")


def with_island(network):
    """Buses 7 and 8, with 30 MW of load each, joined to each other alone."""
    for number in (7, 8):
        network = extended(network, "buses", 5, number=number)
    return extended(network, "branches", 0, from_bus=6, to_bus=7)


def test_the_first_pv_bus_takes_over_from_a_slack_without_a_unit(six):
    result = nks.solve(changed(six, "units", 0, in_service=False))
    equivalent = changed(six, "buses", [0, 1], type=[PQ, SLACK])
    assert_like_pypower(result, pypower_solution(changed(equivalent, "units", 0, in_service=False)))
    assert "slack bus 1" in result.warnings[0]
    assert "Bus 2 takes over" in result.warnings[1]


def test_a_pv_bus_without_a_running_unit_is_a_load_bus(six):
    off = changed(six, "units", 1, in_service=False, pg=np.nan)
    equivalent = changed(changed(six, "buses", 1, type=PQ), "units", 1, pg=0)
    assert_like_pypower(nks.solve(off), pypower_solution(equivalent))


def test_a_unit_on_a_load_bus_is_a_fixed_injection(six):
    result = nks.solve(extended(six, "units", 1, bus=2, pg=12, qg=5, vg=1.2))
    expected = pypower_solution(changed(six, "buses", 2, pd=55 - 12, qd=18 - 5))
    assert_voltages(result, expected.buses.vm, expected.buses.va)
    assert result.gen.loc[2, ["p_mw", "q_mvar"]].tolist() == [12, 5]


def test_the_last_set_point_wins_and_units_share_by_their_ranges(six):
    result = nks.solve(extended(six, "units", 1, pg=0, vg=1.05, qmin=0, qmax=20))
    expected = pypower_solution(changed(six, "units", 1, vg=1.05))
    assert_voltages(result, expected.buses.vm, expected.buses.va)
    first, second = result.gen.q_mvar[1:]
    assert first + second == pytest.approx(expected.units.qg[1])
    assert (first + 30) / 80 == pytest.approx(second / 20)
    assert "bus 2 disagree" in result.warnings[0]


def test_an_island_without_a_source_is_reported_with_its_load(six):
    result, expected = nks.solve(with_island(six)), pypower_solution(six)
    assert_voltages(
        result, np.r_[expected.buses.vm, np.nan, np.nan], np.r_[expected.buses.va, np.nan, np.nan]
    )
    assert flows(result)[-1].tolist() == [0, 0, 0, 0]
    assert "bus 7, 8: 60 MW" in result.warnings[0]
    assert result.summary["load_mw"] == pytest.approx(160)


@pytest.mark.parametrize("kind", [PQ, PV, SLACK])
def test_every_island_with_a_source_is_solved(six, kind):
    network = changed(extended(with_island(six), "units", 1, bus=7), "buses", 7, va=25)
    result = nks.solve(changed(network, "buses", 7, type=kind))
    assert_like_pypower(
        result, pypower_solution(changed(network, "buses", [6, 7], type=[PQ, SLACK], va=25))
    )
    assert bool(result.warnings) == (kind != SLACK)


def test_an_isolated_bus_takes_its_branches_out(six):
    result = nks.solve(changed(six, "buses", 5, type=ISOLATED))
    expected = pypower_solution(changed(six, "buses", 5, pd=0, qd=0))
    np.testing.assert_allclose(result.vm_pu, np.r_[expected.buses.vm[:5], np.nan], atol=1e-6)


def test_a_case_with_no_running_unit_is_refused(six):
    with pytest.raises(nks.InputError, match="nothing has supply"):
        nks.solve(changed(six, "units", [0, 1], in_service=False))


@pytest.mark.parametrize(
    ("rows", "shift"),
    [([4], 0), ([1], 0), ([2, 3, 5], 0), ([6], 0), ([6], 30), ([5, 6], -10)],
    ids=["line", "at the slack", "loop", "transformer", "shifter", "chain"],
)
def test_zero_impedances_are_the_limit_of_tiny_ones(six, rows, shift):
    six = changed(changed(six, "branches", 6, shift=shift), "buses", 5, va=-shift, vm=1 / 0.98)
    tiny = pypower_solution(changed(six, "branches", rows, r=0, x=1e-7), tolerance=1e-8)
    result = nks.solve(changed(six, "branches", rows, r=0, x=0))
    assert_like_pypower(result, tiny)
    assert_mva(result.gen.q_mvar, tiny.units.qg)


def test_a_loop_of_ideal_transformers_that_disagree_is_refused(six):
    ideal = changed(six, "branches", 6, r=0, x=0)
    with pytest.raises(nks.InputError, match=r"5-6 closes a loop"):
        nks.solve(extended(ideal, "branches", 6, ratio=1.0))


def test_a_vector_group_with_flat_stored_voltages(six):
    result, plain = nks.solve(changed(six, "branches", 6, shift=150)), pypower_solution(six)
    assert_voltages(result, plain.buses.vm, plain.buses.va - [0, 0, 0, 0, 0, 150])
    assert len(result.summary["attempts"]) == 1


@pytest.mark.parametrize("start", ["auto", "case"])
@pytest.mark.parametrize("stored", [0, np.nan])
def test_unusable_stored_voltages(six, start, stored):
    result = nks.solve(changed(six, "buses", slice(None), vm=stored), start=start)
    assert_like_pypower(result, pypower_solution(six))


def test_a_single_bus(six):
    one = six.subset(*(np.array(rows, np.int32) for rows in ([0], [0], [])))
    result = nks.solve(changed(one, "buses", 0, pd=7, qd=3))
    assert_mva(result.gen[["p_mw", "q_mvar"]], [[7, 3]])
