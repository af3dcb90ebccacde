"""Files that release 0.1.0 wrote open whole. Never write these fixtures anew."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import nks
from solver_support import assert_voltages

FOLDER = Path(__file__).parent / "0.1.0"
ANSWER = json.loads((FOLDER / "answer.json").read_text())
ON = ("q-limits", "remote-voltage", "taps", "shifters", "shunts", "distributed-slack")
#: controls.toml, with rows in place of bus numbers.
CONTROLS = {
    "regulators": {"unit": [1], "bus": [4], "share": [1]},
    "taps": {
        **{"branch": [6], "bus": [5], "low": [1.02], "high": [1.04]},
        **{"ratio_min": [0.9], "ratio_max": [1.1], "positions": [33]},
    },
    "shifters": {"branch": [5], "low": [8], "high": [10], "shift_min": [-10], "shift_max": [10]},
    "shunts": {
        **{"bus": [3], "regulated": [3], "low": [1.01], "high": [1.05]},
        **{"present": [10], "continuous": [False], "levels": [[0, 10, 20, 30]]},
    },
    "interchanges": {"area": [1], "bus": [1], "export": [90], "tolerance": [1]},
}


def assert_has_the_controls(network):
    for table, columns in CONTROLS.items():
        for name, values in columns.items():
            assert_array_equal(getattr(getattr(network.controls, table), name), values)
    assert_array_equal(network.units.participation, [0, 1])
    assert_array_equal(network.units.vg, [1.04, 1.0])


@pytest.mark.parametrize("suffix", [".m", ".mat", ".npz"])
def test_a_case_with_controls(suffix):
    network = nks.read(FOLDER / f"controlled{suffix}")
    assert_has_the_controls(network)
    assert network.controls.default == ON
    assert_array_equal(network.buses.pd, [0, 15, 55, 40, 20, 30])
    assert_array_equal(network.buses.pd_current, [0, 0, 5, 0, 0, 0])
    assert_array_equal(network.buses.qd_admittance, [0, 0, 0, 2, 0, 0])
    assert network.branches.shunt_from[6] == 0.001 - 0.004j
    assert network.buses.name[5] == "Town"
    assert_voltages(nks.solve(network), **ANSWER)


def test_the_control_file():
    assert_has_the_controls(nks.solve("example6", control_data=FOLDER / "controls.toml").network)


@pytest.mark.petsc
@pytest.mark.collective
@pytest.mark.parametrize("suffix", [".npz", ".csv"])
def test_a_partition(suffix):
    result = nks.solve(FOLDER / "controlled.npz", partition=FOLDER / f"partition{suffix}")
    assert result.summary["subdomains"] == 2
    assert_voltages(result, **ANSWER)


def test_a_study_resumes(tmp_path):
    settings = {"angles": [0], "repeats": 1}
    nks.study("methods", "example6", method=["newton"], out=tmp_path / "now", **settings)
    now = json.loads((tmp_path / "now/methods.json").read_text())
    # Times from other hardware or libraries are refused, so the record gets this machine's.
    record = json.loads(Path(shutil.copy(FOLDER / "methods.json", tmp_path)).read_text())
    record["versions"] = now["versions"] | {"nks": record["versions"]["nks"]}
    record["hardware"] = now["hardware"]
    (tmp_path / "methods.json").write_text(json.dumps(record))

    methods = ["newton", "dogleg", "rk4"]
    rows = nks.study("methods", "example6", method=methods, out=tmp_path, **settings)
    assert rows["method"].tolist() == methods
    assert rows["seconds"][:2].tolist() == [run["rows"][0]["seconds"] for run in record["runs"]]
    assert np.all(rows["status"] == "solved")
