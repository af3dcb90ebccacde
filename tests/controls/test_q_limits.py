import numpy as np
import pytest
from numpy.testing import assert_allclose

import nks
from control_support import assert_q_limits_hold, assert_same_state, grid, moves

pytestmark = pytest.mark.collective
LARGE = ("case9241pegase", "case13659pegase", *(f"case_ACTIVSg{k}k" for k in (10, 25, 70)))


@pytest.mark.parametrize(
    "name", ["case118", "case2383wp", *(pytest.param(n, marks=pytest.mark.slow) for n in LARGE)]
)
def test_every_pv_bus_ends_consistent(name):
    network = nks.read(name)
    result = nks.solve(network, controls="q-limits", start="estimate")
    assert assert_q_limits_hold(network, result) > 0
    assert result.summary["controls"]["q-limits"]["cycling"] == 0


def test_units_share_one_summed_limit():
    """With no active power, Q = V(V − 1)/x at the far bus."""
    units = [(1, 0, -999, 999, 1), (2, 0, -5, 4, 1.05), (2, 0, -5, 16, 1.05)]
    result = nks.solve(grid([(3, 0, 0), (2, 0, 0)], units, [(1, 2, 0, 0.1)]), controls="q-limits")
    assert_allclose(result.gen.q_mvar[1:], [4, 16])
    assert result.vm_pu[1] == pytest.approx((1 + np.sqrt(1 + 4 * 0.2 * 0.1)) / 2)
    assert moves(result, "q-limits")[["bus", "after", "state"]].values.tolist() == [
        [2, 20, "at max"]
    ]


def test_a_bus_switches_back():
    """Both neighbours start beyond a limit, but only because they pull against each other."""
    units = [(1, 0, -999, 999, 1), (2, 0, -10, 10, 1.05), (3, 0, -30, 30, 1.0)]
    network = grid([(3, 0, 0), (2, 0, 0), (2, 0, 0)], units, [(1, 2, 0, 0.2), (2, 3, 0, 0.02)])
    assert nks.solve(network).gen.q_mvar[2] < -30
    result = nks.solve(network, controls="q-limits")
    assert_q_limits_hold(network, result)
    assert moves(result, "q-limits").bus.tolist() == [2]


def test_cycling_is_ended_and_reported():
    """Behind a series capacitor, the Mvar fall as the voltage rises: no side is consistent."""
    units = [(1, 0, -999, 999, 1), (2, 0, -10, 10, 1.05)]
    result = nks.solve(grid([(3, 0, 0), (2, 5, 0)], units, [(1, 2, 0, -0.1)]), controls="q-limits")
    assert moves(result, "q-limits").state.tolist() == ["cycling"]
    assert result.gen.q_mvar[1] == -10
    assert any("kept switching" in warning for warning in result.warnings)


def test_the_slack_keeps_its_voltage_and_is_named():
    network = grid([(3, 0, 0), (1, 10, 40)], [(1, 0, -5, 5, 1.02)], [(1, 2, 0, 0.1)])
    result = nks.solve(network, controls="q-limits")
    assert result.vm_pu[0] == pytest.approx(1.02)
    assert result.warnings == ["Slack bus 1 holds its voltage beyond its Q limits."]


def test_nothing_switches_on_a_state_that_has_not_converged():
    result = nks.solve("case118", controls="q-limits", start="flat", max_iterations=1, check=False)
    assert result.status == "not_converged"
    assert result.controls.empty
    assert len(result.summary["attempts"]) <= 2


@pytest.mark.parametrize("method", ["newton", "dogleg", "icnm-j1"])
def test_other_methods_reach_the_same_state(method):
    expected = nks.solve("case118", controls="q-limits")
    result = nks.solve("case118", controls="q-limits", method=method, start="flat")
    assert_same_state(result, expected)
    assert result.summary["choices"]["method"] == method
