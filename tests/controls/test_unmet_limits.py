"""Voltage limits that no reactive support can hold."""

import pytest

import nks
from control_support import grid, moves, restarts
from nks.controls.controlled import Controlled
from nks.powerflow import continuation
from support import SHARED, needs_shared

pytestmark = pytest.mark.collective
SLACK = (1, 0, -999, 999, 1)


def assert_only_bus_2_is_given_up(network):
    """Bus 3 is on a line of its own, and has to be held at Vmin."""
    result = nks.solve(network, controls="v-limits")
    rows = moves(result, "v-limits")
    assert rows[["bus", "state"]].values.tolist() == [[2, "off target"], [3, "at min"]]
    assert rows.after.iloc[0] == 0
    assert result.vm_pu[1] == pytest.approx(nks.solve(network).vm_pu[1])
    assert result.vm_pu[2] == pytest.approx(0.9)
    (warning,) = result.warnings
    assert warning.startswith("v-limits cannot be met at 1 bus,")
    assert warning.endswith("bus 2.")
    assert restarts(result) < 15


def test_a_bus_behind_a_negative_reactance_is_let_go():
    """Its voltage is too high, and only more Mvar would lower it."""
    buses, lines = [(3, 0, 0), (1, 0, 70), (1, 0, 70)], [(1, 2, 0, -0.2), (1, 3, 0, 0.2)]
    assert_only_bus_2_is_given_up(grid(buses, [SLACK], lines))


def test_a_vmin_that_no_mvar_can_hold_is_let_go():
    """At 0.9 pu a resistance of 1 pu delivers at most V (1 − V) = 9 MW."""
    buses, lines = [(3, 0, 0), (1, 14, 0), (1, 0, 70)], [(1, 2, 1, 0.01), (1, 3, 0, 0.2)]
    assert_only_bus_2_is_given_up(grid(buses, [SLACK], lines))


def test_a_vmax_that_no_mvar_can_hold_is_named():
    """At 1.1 pu a resistance of 1 pu takes at most V (V + 1) = 231 MW, at any angle."""
    network = grid([(3, 0, 0), (1, -300, 0)], [SLACK], [(1, 2, 1, 0.01)])
    result = nks.solve(network, controls="v-limits")
    assert moves(result, "v-limits")[["after", "state"]].values.tolist() == [[0, "off target"]]
    assert any("v-limits cannot be met at 1 bus" in warning for warning in result.warnings)


def test_the_loading_of_a_probe_is_never_given_as_the_limit(monkeypatch):
    """Controls that fail even without a step say nothing of where the PV curve ends."""

    def fail(*_):
        raise continuation.Rejected("a limit cannot be held", at_limit=True)

    network = grid([(3, 0, 0), (2, 197, 0)], [SLACK, (2, 0, -30, 30, 1)], [(1, 2, 0, 0.5)])
    monkeypatch.setattr(Controlled, "_adjusted", fail)
    assert nks.solve(network, controls="q-limits", check=False).status == "not_converged"
    monkeypatch.setattr(continuation._Continuation, "_holds", lambda _: True)
    assert nks.solve(network, controls="q-limits", check=False).loadability == pytest.approx(0.5)


@needs_shared
@pytest.mark.parametrize("controls", ["v-limits", "q-limits,v-limits", "all"])
def test_a_utility_case_holds_the_bounds_that_can_be_held(controls):
    result = nks.solve(SHARED / "raw" / "2013_FLP.raw", controls=controls)
    rows = moves(result, "v-limits")
    unmet = rows[rows.state == "off target"]
    assert 1 <= len(unmet) <= 5 < len(rows) - len(unmet)
    assert set(rows.state) == {"at min", "at max", "off target"}
    assert (unmet.after == 0).all()
    named = ", ".join(map(str, unmet.bus[:-1]))
    assert any("v-limits cannot be met" in text and named in text for text in result.warnings)
    assert restarts(result) < 300
