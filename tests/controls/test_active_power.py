"""interchange and distributed-slack."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nks
from control_support import grid, moves

pytestmark = pytest.mark.collective


def ring(tie=0.1):
    """Buses 3 and 4 are area 2."""
    units = [(1, 30, -99, 99, 1), (2, 60, -99, 99, 1), (3, 30, -99, 99, 1)]
    lines = [(1, 2, 0.01, 0.1), (2, 3, tie / 10, tie), (3, 4, 0.02, 0.1), (4, 1, 0.01, 0.1)]
    network = grid([(3, 40, 0), (2, 50, 0), (2, 0, 0), (1, 90, 20)], units, lines)
    network.buses.area[2:] = 2
    return network


def exporting(network, controls="interchange", **options):
    data = {"interchange": [{"area": 2, "bus": 3, "export": 25}]}
    result = nks.solve(network, controls=controls, control_data=data, **options)
    return result, result.branch.pt_mw[1] + result.branch.pf_mw[3]


@pytest.mark.parametrize(("tie", "scale"), [(0.1, 1), (0.1, 1.3), (0, 1)])
def test_an_area_holds_its_export(tie, scale):
    result, export = exporting(ring(tie), scale=scale)
    assert export == pytest.approx(25, abs=1e-4)
    assert moves(result, "interchange").after.item() == pytest.approx(result.gen.p_mw[2])


def test_an_area_runs_out_of_power():
    network = ring()
    network.units.pmax[2] = 100
    result, export = exporting(network)
    assert result.gen.p_mw[2] == pytest.approx(100)
    assert export < 10
    assert moves(result, "interchange").state.tolist() == ["at max"]


def test_the_other_areas_share_the_slack():
    result, export = exporting(ring(), "interchange distributed-slack")
    assert export == pytest.approx(25, abs=1e-4)
    assert result.gen.p_mw[1] == pytest.approx(2 * result.gen.p_mw[0], abs=1e-4)


@pytest.mark.parametrize("scale", [1, 0.6])
def test_units_share_by_their_schedule(scale):
    p = nks.solve(ring(), controls="distributed-slack", scale=scale).gen.p_mw
    assert p.sum() > 180 * scale
    assert_allclose(p / p.sum(), [0.25, 0.5, 0.25], atol=1e-6)


def test_units_share_by_their_weights():
    data = {"participation": [{"bus": 2, "weight": 1}, {"bus": 3, "weight": 4}]}
    p = nks.solve(ring(), controls="distributed-slack", control_data=data).gen.p_mw
    assert p[0] == pytest.approx(30, abs=1e-4)
    assert p[2] - 30 == pytest.approx(4 * (p[1] - 60))


def test_a_unit_stops_at_pmax():
    network = ring()
    network.units.pmax[1] = 65
    result = nks.solve(network, controls="distributed-slack")
    assert result.gen.p_mw[1] == pytest.approx(65)
    assert result.gen.p_mw[0] == pytest.approx(result.gen.p_mw[2], abs=1e-4)
    assert moves(result, "distributed-slack").state.tolist() == ["on target", "at max", "on target"]


def test_what_no_unit_has_room_for_is_left_to_the_slack():
    network = ring()
    network.units = replace(network.units, pmax=[35, 65, 35])
    result = nks.solve(network, controls="distributed-slack")
    assert_allclose(result.gen.p_mw[1:], [65, 35])
    assert any("left to slack bus 1" in warning for warning in result.warnings)


def test_each_island_balances_itself():
    buses = [(3, 0, 0), (2, 60, 0), (3, 0, 0), (2, 10, 0)]
    units = [(bus, 10, -99, 99, 1) for bus in (1, 2, 3, 4)]
    network = grid(buses, units, [(1, 2, 0, 0.1), (3, 4, 0, 0.1)])
    result = nks.solve(network, controls="distributed-slack")
    assert_allclose(result.gen.p_mw, np.repeat([30, 5], 2), atol=1e-4)


def test_the_area_with_the_slack_is_not_held():
    data = {"interchange": [{"area": 1, "bus": 2, "export": 0}]}
    result = nks.solve(ring(), controls="interchange", control_data=data)
    assert result.gen.p_mw[1] == 60
    assert "its export is not held" in result.warnings[0]
