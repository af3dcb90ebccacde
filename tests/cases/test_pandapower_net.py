"""pandapower nets, solved here and by pandapower's own runpp."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nks
from nks_cases import InputError
from nks_cases.network import ISOLATED
from nks_cases.pandapower_net import from_net, read_json

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def assert_matches_runpp(network, net):
    result = nks.solve(network)
    pp.runpp(net, numba=False, tolerance_mva=1e-9, max_iteration=50)
    count = len(net.bus)
    assert network.buses.number[:count].tolist() == net.bus.index.tolist()
    assert network.buses.auxiliary.tolist() == [row >= count for row in range(len(network.buses))]
    ours = result.vm_pu * np.exp(1j * np.radians(result.va_deg))
    theirs = net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))
    assert_allclose(ours[:count], theirs.loc[net.bus.index], rtol=0, atol=1e-6)


@pytest.fixture
def net():
    """Unordered bus numbers, each kind of switch, two grids, and buses without supply."""
    net = pp.create_empty_network(sn_mva=10)
    for index, kv in {7: 110, 0: 20, 12: 20, 3: 20, 5: 20, 9: 20, 4: 20, 8: 20}.items():
        pp.create_bus(net, kv, index=index, in_service=index != 4)
    pp.create_ext_grid(net, 7, vm_pu=1.02, va_degree=10)
    pp.create_ext_grid(net, 9, vm_pu=1.01, va_degree=-141)
    for _ in range(2):
        pp.create_transformer(net, 7, 0, "25 MVA 110/20 kV", tap_pos=2)
    for start, end in ((12, 3), (5, 9), (0, 5), (3, 4)):
        pp.create_line(net, start, end, 4, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.create_switch(net, 0, 12, "b")
    pp.create_switch(net, 3, 5, "b", z_ohm=0.5)
    pp.create_switch(net, 3, 8, "b", closed=False)
    pp.create_switch(net, 5, 2, "l", closed=False)
    pp.create_switch(net, 0, 1, "t", closed=False)
    for bus in (0, 12, 3, 8):
        pp.create_load(net, bus, 2, 0.5)
    pp.create_sgen(net, 3, 0.7, index=5)
    return net


@pytest.mark.parametrize(
    "name",
    [
        "case118",
        "mv_oberrhein",
        "example_multivoltage",
        "create_cigre_network_hv",
        "create_cigre_network_mv",
        "create_cigre_network_lv",
    ],
)
def test_bundled_networks_match_runpp(name):
    net = getattr(networks, name)()
    assert_matches_runpp(from_net(net), net)


def test_switches_grids_and_dead_buses(net):
    before = pp.to_json(net)
    network = from_net(net)
    assert pp.to_json(net) == before
    assert network.buses.type[6:8].tolist() == [ISOLATED, ISOLATED]
    assert network.buses.pd[1:3].tolist() == [2, 2]
    assert "2 MW of load has no supply" in network.warnings[0]
    assert_matches_runpp(network, net)


def test_voltage_dependent_loads(net):
    net.load["const_z_p_percent"] = [30.0, 30, 50, 0]
    net.load["const_i_q_percent"] = [0.0, 80, 40, 0]
    assert_matches_runpp(from_net(net), net)


def test_dc_line_and_unequal_end_shunts(net):
    pp.create_dcline(net, 12, 3, 1.5, 2, 0.01, 1.0, 1.0)
    pp.create_impedance(net, 0, 3, 0.1, 0.3, 10, gf_pu=0.01, bf_pu=0.02, gt_pu=0.03, bt_pu=-0.01)
    network = from_net(net)
    assert network.units.name[network.units.converter].tolist() == ["dcline 0"] * 2
    assert_matches_runpp(network, net)


def test_the_nets_own_options_count(net):
    net.trafo["i0_percent"] = 5.0
    pp.set_user_pf_options(net, trafo_model="pi", enforce_q_lims=True)
    network = from_net(net)
    assert network.controls.default == ("q-limits",)
    assert_matches_runpp(network, net)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net: pp.create_svc(net, 3, 1, -10, 1, 140), "svc 0 is in service"),
        (lambda net: pp.create_tcsc(net, 0, 3, 1, -10, 1, 140), "tcsc 0 is in service"),
        (lambda net: pp.create_impedance(net, 0, 3, 0.1, 0.3, 10, xtf_pu=0.4), "impedance 0 diff"),
        (lambda net: net.ext_grid.drop([0, 1], inplace=True), "no ext_grid"),
        (lambda net: net.bus.drop(8, inplace=True), "load 3: bus 8 is not in net.bus"),
        (lambda net: net.line.pop("length_km"), "cannot convert.*length_km"),
    ],
)
def test_what_cannot_be_modelled_is_refused(net, change, message):
    change(net)
    with pytest.raises(InputError, match=message):
        from_net(net)


def test_json_file_with_a_controller(net, tmp_path):
    pp.control.DiscreteTapControl(net, 0, 0.99, 1.01)
    pp.to_json(net, str(tmp_path / "net.json"))
    network = read_json(tmp_path / "net.json")
    assert "controllers are not run" in network.warnings[-1]
    assert_matches_runpp(network, net)


def test_json_imports_no_module_that_it_names(net, tmp_path, monkeypatch):
    (tmp_path / "site_rules.py").write_text("raise SystemExit('imported')")
    monkeypatch.syspath_prepend(tmp_path)
    foreign = {"_module": "site_rules", "_class": "Rule", "_object": "{}"}
    net["rule"] = foreign
    net.bus["rule"] = [foreign] * len(net.bus)
    pp.to_json(net, str(tmp_path / "net.json"))
    assert read_json(tmp_path / "net.json").buses.number[0] == 7


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{\n"bus": ,}', r"net.json:2: not valid JSON"),
        ("[1, 2]", "holds no pandapower net"),
        ('{"bus": 3}', "net.json: pandapower cannot"),
        ("[" * 100_000, "nested too deeply"),
        (
            json.dumps({"_module": "pandas", "_class": "DataFrame", "_object": "/a.json"}),
            "not valid",
        ),
    ],
    ids=range(5),
)
def test_bad_json(tmp_path, text, message):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_json(tmp_path / "net.json")
