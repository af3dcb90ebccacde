"""What the tests of nks_cases share: sample networks, comparison, and PYPOWER as a reference."""

import warnings
from dataclasses import replace

import numpy as np
from pypower.api import ppoption, runpf

from nks_cases import read
from nks_cases.controls import ControlData, Regulators, SwitchedShunts, TapChangers
from nks_cases.matpower.encode import encode
from nks_cases.schema import NETWORK_TABLES, control_tables

THREE_BUSES = """\
function mpc = three
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    10 3 0 0 0 0 1 1 0 110 1 1.1 0.9;
    20 1 30 10 0 0 1 1 0 110 1 1.1 0.9;
    30 1 45 15 0 0 1 1 0 110 1 1.1 0.9;
];
mpc.gen = [
    10 0 0 99 -99 1.02 100 1 200 0;
];
mpc.branch = [
    10 20 0.01 0.05 0.02 0 0 0 0 0 1 -360 360;
    20 30 0.02 0.08 0.02 0 0 0 0 0 1 -360 360;
];
"""


def rich_network():
    """example6 with one of everything that MATPOWER's tables have no place for."""
    network = read("example6")
    network.buses = replace(
        network.buses,
        name=["St John's", "=1+1", "50% ]}; ...", "Køge 北", "", 'two\nlines "x" '],
        pd_current=[0, 0, 1 / 3, 0, 0, 0],
        qd_admittance=[0, 0, 0, 0.1, 0, 0],
        auxiliary=[0, 0, 0, 0, 0, 1],
    )
    network.units = replace(
        network.units,
        name=["G1", "G2"],
        qmax=[np.inf, 50],
        regulates=[1, 0],
        converter=[0, 1],
        participation=[1, 0.5],
        more=np.arange(22).reshape(2, 11) / 7,
    )
    network.branches = replace(network.branches, shunt_to=np.arange(7) * (1e-3 - 0.007j))
    band = {"low": [0.99], "high": [1.01]}
    network.controls = ControlData(
        regulators=Regulators(unit=[0], bus=[2], share=[1]),
        taps=TapChangers(
            branch=[6], bus=[-1], **band, ratio_min=[0.9], ratio_max=[1.1], positions=[17]
        ),
        shunts=SwitchedShunts(
            bus=[3], regulated=[4], **band, present=[10], continuous=[0], levels=[[0, 10, np.nan]]
        ),
        default=("q-limits",),
    )
    network.warnings = ["Something was left out."]
    network.extras = {
        "gencost": np.array([[2, 0, 0, 2, 0.1 + 0.2, 1e-300], [2, 0, 0, 2, 1e22, np.nan]]),
        "genfuel": np.array([["hydro"], ["ng"]], object),
        "if": {"lims": np.array([[1.0, -5, 5]]), "note": "it's kept"},
    }
    return network


def assert_same_value(left, right):
    if isinstance(left, dict):
        assert left.keys() == right.keys()
        for key in left:
            assert_same_value(left[key], right[key])
    elif isinstance(left, str):
        assert left == right
    elif hasattr(left, "toarray"):
        assert_same_value(left.toarray(), right.toarray())
    elif left.dtype.kind in "OU":
        assert left.shape == right.shape
        for pair in zip(left.flat, right.flat, strict=True):
            assert_same_value(*pair)
    else:
        np.testing.assert_array_equal(left, right, strict=True)


def assert_same_network(left, right):
    def contents(network):
        tables = {name: getattr(network, name) for name in NETWORK_TABLES}
        tables |= control_tables(network.controls)
        return {name: table.columns() for name, table in tables.items()}

    assert (left.base_mva, left.warnings) == (right.base_mva, right.warnings)
    assert left.controls.default == right.controls.default
    assert_same_value(contents(left), contents(right))
    assert_same_value(left.extras, right.extras)


def pypower_solution(network, tolerance=1e-9):
    """The network with PYPOWER's voltages, unit outputs and, in `branches.more`, flows."""
    case, _ = encode(network)
    tables = {field: case[field] for field in ("bus", "branch")}
    tables["gen"] = np.pad(case["gen"][:, :10], ((0, 0), (0, 11)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result, converged = runpf(
            {"version": "2", "baseMVA": network.base_mva, **tables},
            ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=tolerance),
        )
    assert converged
    bus, gen = result["bus"], result["gen"]
    return replace(
        network,
        buses=replace(network.buses, vm=bus[:, 7], va=bus[:, 8]),
        units=replace(network.units, pg=gen[:, 1], qg=np.nan_to_num(gen[:, 2])),
        branches=replace(network.branches, more=result["branch"][:, 13:17]),
    )
