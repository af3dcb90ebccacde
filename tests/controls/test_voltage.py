"""v-limits, remote-voltage and shunts, and loads that depend on the voltage."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nks
from control_support import assert_same_state, grid, moves

pytestmark = pytest.mark.collective
SLACK = (1, 0, -999, 999, 1)


def feeder(qd):
    return grid([(3, 0, 0), (1, 0, qd)], [SLACK], [(1, 2, 0, 0.2)])


@pytest.mark.parametrize(("qd", "bound", "state"), [(70, 0.9, "at min"), (-70, 1.1, "at max")])
def test_a_load_bus_is_held_at_its_bound(qd, bound, state):
    result = nks.solve(feeder(qd), controls="v-limits")
    assert result.vm_pu[1] == pytest.approx(bound)
    (row,) = moves(result, "v-limits").itertuples()
    assert (row.bus, row.state) == (2, state)
    assert row.after == pytest.approx(qd - 100 * bound * (1 - bound) / 0.2)
    assert_same_state(nks.solve(result.network, controls="none"), result)


def test_only_the_buses_that_need_it_stay_held():
    buses = [(3, 0, 0), (1, 0, 0), (1, 0, 70)]
    network = grid(buses, [SLACK], [(1, 2, 0, 0.18), (2, 3, 0, 0.02)])
    assert (nks.solve(network).vm_pu[1:] < 0.9).all()
    result = nks.solve(network, controls="v-limits")
    assert moves(result, "v-limits").bus.tolist() == [3]
    assert result.vm_pu[1] == pytest.approx(0.91)


def test_constant_current_and_admittance_loads():
    """The line delivers V(1 − V)/x, and the load takes q + iV + yV²."""
    network = feeder(10)
    network.buses = replace(network.buses, qd_current=[0, 20], qd_admittance=[0, 30])
    expected = max(np.roots([0.3 + 1 / 0.2, 0.2 - 1 / 0.2, 0.1]))
    assert nks.solve(network).vm_pu[1] == pytest.approx(expected)
    result = nks.solve(network, controls="v-limits")
    assert moves(result, "v-limits").after.item() == pytest.approx(10 + 18 + 24.3 - 45)


def test_active_loads_that_depend_on_the_voltage():
    """A current in phase with V drops across x at a right angle; a conductance divides."""
    network = feeder(0)
    current = replace(network, buses=replace(network.buses, pd_current=[0, 150]))
    admittance = replace(network, buses=replace(network.buses, pd_admittance=[0, 150]))
    assert nks.solve(current).vm_pu[1] == pytest.approx(np.sqrt(1 - 0.3**2))
    assert nks.solve(admittance).vm_pu[1] == pytest.approx(1 / np.hypot(1, 0.3))


def two_plants(qmax=(99, 99), controls="remote-voltage q-limits", hub=1, also=()):
    """Plants 3 and 4 hold bus 2 at 1.02 pu, with shares 3 and 1."""
    units = [SLACK, (3, 20, -99, qmax[0], 1), (4, 20, -99, qmax[1], 1), *also]
    lines = [(1, 2, 0.01, 0.1), (2, 3, 0, 0.05), (2, 4, 0, 0.08)]
    network = grid([(3, 0, 0), (hub, 60, 30), (2, 0, 0), (2, 0, 0)], units, lines)
    plants = [{"bus": b, "regulated": 2, "vm": 1.02, "share": s} for b, s in ((3, 3), (4, 1))]
    return nks.solve(network, controls=controls, control_data={"regulator": plants})


def test_plants_share_a_remote_bus():
    result = two_plants()
    assert result.vm_pu[1] == pytest.approx(1.02, abs=1e-6)
    assert result.gen.q_mvar[1] == pytest.approx(3 * result.gen.q_mvar[2], abs=1e-3)
    assert result.network.units.vg.tolist() == [1, 1.02, 1.02]


def test_a_plant_at_its_limit_leaves_the_rest_to_the_other():
    result = two_plants(qmax=(10, 99))
    assert result.vm_pu[1] == pytest.approx(1.02, abs=1e-6)
    assert result.gen.q_mvar[1] == pytest.approx(10, abs=1e-4)
    assert moves(result, "remote-voltage").state.tolist() == ["at max", "on target"]


def test_with_all_plants_at_their_limits_the_voltage_sags():
    result = two_plants(qmax=(10, 15))
    assert_allclose(result.gen.q_mvar[1:], [10, 15], atol=1e-4)
    assert result.vm_pu[1] < 1.01
    assert two_plants((10, 15), "remote-voltage").vm_pu[1] == pytest.approx(1.02, abs=1e-6)


def test_a_unit_on_the_regulated_bus_takes_an_average_share():
    result = two_plants(hub=2, also=[(2, 0, -99, 99, 1.02)])
    q = result.gen.q_mvar[1:]
    assert_allclose(q / q.sum(), [3 / 6, 1 / 6, 2 / 6], atol=1e-5)


def test_a_plant_cut_off_by_a_pv_bus_holds_its_own_terminal():
    units = [SLACK, (3, 0, -99, 99, 1), (4, 0, -99, 99, 1.01)]
    lines = [(1, 2, 0, 0.1), (2, 3, 0, 0.1), (3, 4, 0, 0.1)]
    network = grid([(3, 0, 0), (1, 0, 10), (2, 0, 0), (2, 0, 0)], units, lines)
    data = {"regulator": [{"bus": 4, "regulated": 2}]}
    result = nks.solve(network, controls="remote-voltage", control_data=data)
    assert result.vm_pu[3] == pytest.approx(1.01, abs=1e-6)
    assert any("cannot reach the target" in warning for warning in result.warnings)


def switched(**settings):
    shunt = {"bus": 2, "vm": [0.98, 1.02], **settings}
    return nks.solve(feeder(40), controls="shunts", control_data={"shunt": [shunt]})


def test_a_continuous_shunt_goes_to_the_edge_of_its_band():
    result = switched(levels=[0, 90], continuous=True)
    assert 0.98 <= result.vm_pu[1] < 0.98001
    expected = (40 - 100 * 0.98 * 0.02 / 0.2) / 0.98**2
    assert moves(result, "shunts").after.item() == pytest.approx(expected, abs=1e-2)


def test_a_stepped_shunt_takes_the_first_level_inside_its_band():
    result = switched(levels=[0, 15, 30, 45, 60])  # 31.4 is needed, and 30 is the nearest
    assert 0.98 <= result.vm_pu[1] <= 1.02
    assert result.network.buses.bs[1] == result.network.controls.shunts.present[0] == 45


def test_a_shunt_ends_at_its_limit():
    result = switched(levels=[0, 5, 10])
    assert moves(result, "shunts")[["after", "state"]].values.tolist() == [[10, "at max"]]
    assert result.vm_pu[1] < 0.98
