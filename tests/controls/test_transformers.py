"""taps and shifters."""

import numpy as np
import pytest

import nks
from control_support import grid, moves

pytestmark = pytest.mark.collective
SLACK = (1, 0, -999, 999, 1)
TAP = {"from_bus": 1, "to_bus": 2, "ratio": [0.9, 1.1]}


def tapped(*taps, reactances=(0.1,)):
    network = grid([(3, 0, 0), (1, 0, 50)], [SLACK], [(1, 2, 0, x) for x in reactances])
    return nks.solve(network, controls="taps", control_data={"tap": [TAP | tap for tap in taps]})


def test_a_continuous_tap_holds_its_voltage():
    """Behind the ratio the source is 1/t, which must be V + Qx/V."""
    result = tapped({"vm": 1.01})
    assert result.vm_pu[1] == pytest.approx(1.01, abs=1e-6)
    assert 1 / result.branch.ratio[0] == pytest.approx(1.01 + 0.05 / 1.01, abs=1e-6)


def test_a_stepped_tap_ends_on_a_step_inside_its_band():
    result = tapped({"vm": [1.0, 1.02], "positions": 21})  # 0.952 is needed
    assert result.branch.ratio[0] == pytest.approx(0.95)
    assert 1.0 <= result.vm_pu[1] <= 1.02
    assert tapped({"vm": [1.005, 1.02], "positions": 21}).branch.ratio[0] == pytest.approx(0.94)


def test_a_band_between_two_steps_gets_the_nearer():
    result = tapped({"vm": [1.005, 1.006], "positions": 21})
    assert result.branch.ratio[0] == pytest.approx(0.95)
    assert moves(result, "taps").state.tolist() == ["nearest step"]


def test_a_tap_inside_its_band_stays():
    result = tapped({"vm": [0.9, 1.1], "positions": 4})
    assert result.controls.empty
    assert result.network.branches.ratio[0] == 0


def test_a_tap_ends_at_its_limit():
    result = tapped({"vm": [1.09, 1.1], "positions": 33})
    assert moves(result, "taps")[["after", "state"]].values.tolist() == [[0.9, "at min"]]


@pytest.mark.parametrize("positions", [{}, {"positions": 33}])
def test_parallel_taps_stay_in_step(positions):
    taps = [{"circuit": k, "vm": [1.021, 1.04], **positions} for k in (1, 2)]
    result = tapped(*taps, reactances=(0.1, 0.25))
    assert 1.021 <= result.vm_pu[1] <= 1.04
    assert result.branch.ratio[0] == pytest.approx(result.branch.ratio[1], abs=1e-6)


def test_a_tap_holds_a_reactive_flow():
    result = tapped({"circuit": 1, "mvar": 10}, reactances=(0.1, 0.1))
    assert result.branch.qf_mvar[0] == pytest.approx(10, abs=1e-4)


def test_a_tap_acts_on_a_pv_bus_only_once_that_is_at_its_limit():
    network = grid([(3, 0, 0), (2, 0, 50)], [SLACK, (2, 0, -9, 9, 1.05)], [(1, 2, 0, 0.1)])
    data = {"tap": [TAP | {"vm": 1.0}]}
    idle = nks.solve(network, controls="taps", control_data=data)
    assert moves(idle, "taps")[["after", "state"]].values.tolist() == [[1, "off target"]]
    result = nks.solve(network, controls="taps q-limits", control_data=data)
    assert result.vm_pu[1] == pytest.approx(1.0, abs=1e-6)


def test_a_transformer_without_impedance_is_named():
    result = tapped({"vm": 1.01}, reactances=(0,))
    assert result.warnings == ["taps: a transformer without impedance cannot move, at bus 1."]


def shifted(**settings):
    units = [SLACK, (2, 0, -999, 999, 1)]
    network = grid([(3, 0, 0), (2, 100, 0)], units, [(1, 2, 0, 0.1), (1, 2, 0, 0.2)])
    shifter = {"from_bus": 1, "to_bus": 2, "circuit": 1, "shift": [-10, 10]} | settings
    return nks.solve(network, controls="shifters", control_data={"shifter": [shifter]})


def test_a_shifter_holds_its_flow():
    result = shifted(mw=20)
    assert result.branch.pf_mw[0] == pytest.approx(20, abs=1e-4)
    expected = np.degrees(np.arcsin(0.8 * 0.2) - np.arcsin(0.2 * 0.1))
    assert result.branch.shift_deg[0] == pytest.approx(expected, abs=1e-5)


def test_a_stepped_shifter_ends_on_a_step_inside_its_band():
    result = shifted(mw=[10, 25], positions=11)
    assert result.branch.shift_deg[0] == pytest.approx(8)
    assert 10 <= result.branch.pf_mw[0] <= 25


def test_a_shifter_ends_at_its_limit():
    result = shifted(mw=-50)
    assert result.branch.shift_deg[0] == pytest.approx(10)
    assert moves(result, "shifters").state.tolist() == ["at max"]
