"""v-limits gives only the Mvar that taps, shunts and plants cannot."""

import pytest

import nks
from control_support import assert_same_state, equipped, grid, moves
from nks.controls.loop import OuterLoop

pytestmark = pytest.mark.collective
SLACK = (1, 0, -999, 999, 1)


@pytest.fixture(params=["first turn", "held from the start"])
def either_order(request, monkeypatch):
    if request.param == "held from the start":
        settle = OuterLoop.settle
        monkeypatch.setattr(OuterLoop, "settle", lambda *args, **_: settle(*args, nearby=True))


def feeder(qd, kind, **device):
    network = grid([(3, 0, 0), (1, 0, qd)], [SLACK], [(1, 2, 0, 0.2)])
    network.buses.bs[1] = device.get("present", 0)
    return nks.solve(network, controls=f"v-limits {kind}s", control_data={kind: [device]})


def test_a_capacitor_is_switched_off_rather_than_absorbed(either_order):
    result = feeder(0, "shunt", bus=2, vm=[0.99, 1.01], levels=[0, 100], present=100)
    assert result.controls[["control", "after"]].values.tolist() == [["shunts", 0]]
    assert result.vm_pu[1] == pytest.approx(1)


def test_a_tap_lifts_its_bus_off_the_bound(either_order):
    """Behind the ratio the source is 1/t, which must be V + Qx/V."""
    result = feeder(60, "tap", from_bus=1, to_bus=2, vm=0.98, ratio=[0.85, 1.1])
    assert result.controls.control.tolist() == ["taps"]
    assert result.controls.after.item() == pytest.approx(1 / (0.98 + 0.12 / 0.98), abs=1e-6)


@pytest.mark.parametrize("band", [[0.98, 1.02], [0.5, 1.5]])
def test_the_support_is_what_the_shunt_lacks(either_order, band):
    result = feeder(70, "shunt", bus=2, vm=band, levels=[0, 5, 10])
    assert moves(result, "shunts").after.item() == 10
    assert moves(result, "v-limits").after.item() == pytest.approx(70 - 45 - 10 * 0.9**2)


def test_a_plant_gives_all_it_has_to_a_held_bus(either_order):
    units, lines = [SLACK, (3, 0, -99, 10, 1)], [(1, 2, 0, 0.2), (2, 3, 0, 0.05)]
    network = grid([(3, 0, 0), (1, 0, 90), (2, 0, 0)], units, lines)
    data = {"regulator": [{"bus": 3, "regulated": 2, "vm": 0.9001}]}
    result = nks.solve(network, controls="q-limits v-limits remote-voltage", control_data=data)
    assert result.vm_pu[1] == pytest.approx(0.9)
    assert result.gen.q_mvar[1] == pytest.approx(10, abs=1e-4)


def test_a_device_does_not_push_its_bus_past_a_bound(either_order):
    result = feeder(0, "shunt", bus=2, vm=[1.15, 1.2], levels=[0, 200], continuous=True)
    assert result.controls.control.tolist() == ["shunts"]
    assert result.controls.after.item() == pytest.approx(100 * 0.1 / 0.2 / 1.1, abs=1e-2)
    assert any("aimed at that bound" in warning for warning in result.warnings)


def test_a_held_bus_does_not_screen_a_shunt_from_the_bus_it_regulates():
    network = grid([(3, 0, 0), (1, 0, 0), (1, 0, 0)], [SLACK], [(1, 2, 0, 0.05), (2, 3, 0, 0.15)])
    network.buses.bs[2] = 100
    shunt = {"bus": 3, "regulated": 2, "vm": [0.99, 1.01], "levels": [0, 100], "present": 100}
    result = nks.solve(network, controls="v-limits shunts", control_data={"shunt": [shunt]})
    assert result.controls[["control", "after"]].values.tolist() == [["shunts", 0]]


@pytest.mark.parametrize(("count", "seed"), [(3, 0), (8, 1), (8, 2)])
def test_the_result_solves_again_to_the_same_state(count, seed):
    result = nks.solve(equipped("case57", count, seed), controls="all", scale=0.8)
    assert "off target" not in moves(result, "taps").state.tolist()
    assert_same_state(nks.solve(result.network), result)
