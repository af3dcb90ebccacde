"""Control data from TOML and from dicts."""

import tomllib

import numpy as np
import pytest
from numpy.testing import assert_equal

import nks_cases
from nks_cases import InputError
from nks_cases.control_file import with_control_data

TOML = """
[[regulator]]
bus = 1
regulated = 3
vm = 1.01
share = 2

[[tap]]
from_bus = 3
to_bus = 24
vm = [0.99, 1.01]
ratio = [0.9, 1.1]
positions = 33

[[tap]]
from_bus = 9
to_bus = 11
mvar = 0
ratio = [0.95, 1.05]

[[shifter]]
from_bus = 15
to_bus = 21
circuit = 2
mw = [-210, -200]
shift = [-20, 30]

[[shunt]]
bus = 6
vm = [1.0, 1.02]
levels = [0, -100, -50]
present = -100

[[shunt]]
bus = 4
regulated = 9
vm = 1
levels = [0, 40]
continuous = true

[[interchange]]
area = 1
bus = 2
export = -150

[[participation]]
bus = 1
unit = 3
weight = 3

[[participation]]
bus = 18
weight = 1
"""
TAP = {"from_bus": 3, "to_bus": 24, "vm": 1, "ratio": [0.9, 1.1]}


@pytest.fixture
def network():
    return nks_cases.read(pytest.importorskip("pypower.case24_ieee_rts").case24_ieee_rts())


@pytest.mark.parametrize("as_file", [True, False])
def test_every_table(network, tmp_path, as_file):
    path = tmp_path / "controls.toml"
    path.write_text(TOML, encoding="utf-8-sig")
    changed = with_control_data(network, path if as_file else tomllib.loads(TOML))
    controls = changed.controls

    def columns(table):
        return list(table.columns().values())

    assert_equal(columns(controls.regulators), [[0, 1, 2, 3], [2] * 4, [0.5] * 4])
    assert changed.units.vg[:5].tolist() == [1.01] * 4 + [1.035]
    assert_equal(
        columns(controls.taps),
        [[6, 13], [23, -1], [0.99, 0], [1.01, 0], [0.9, 0.95], [1.1, 1.05], [33, 0]],
    )
    assert_equal(columns(controls.shifters), [[25], [-210], [-200], [-20], [30], [0]])
    assert_equal(
        columns(controls.shunts)[:6], [[5, 3], [5, 8], [1, 1], [1.02, 1], [-100, 0], [0, 1]]
    )
    assert_equal(controls.shunts.levels, [[-100, -50, 0], [0, 40, np.nan]])
    assert_equal(columns(controls.interchanges), [[1], [1], [-150], [1]])
    weights = changed.units.participation
    assert {row: weights[row] for row in np.flatnonzero(weights)} == {2: 3, 22: 1}


def test_the_original_is_untouched_and_other_kinds_are_kept(network):
    first = with_control_data(network, tomllib.loads(TOML))
    second = with_control_data(first, {"tap": [TAP], "shunt": []})
    assert network.controls.taps is None
    assert network.units.participation is None
    assert network.units.vg[0] == 1.035
    assert (len(first.controls.taps), len(second.controls.taps)) == (2, 1)
    assert second.controls.shunts is None
    assert second.controls.shifters is first.controls.shifters


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"taps": [TAP]}, "unknown table 'taps'"),
        ({"tap": TAP}, r"headed \[\[tap\]\]"),
        ({"tap": [TAP | {"steps": 3}]}, "number 1: unknown key 'steps'"),
        ({"tap": [TAP, TAP]}, "number 2: .* already sets the same branch"),
        ({"tap": [TAP | {"from_bus": 24, "to_bus": 3}]}, "the other way"),
        ({"tap": [TAP | {"from_bus": 15, "to_bus": 21}]}, "choose one with circuit"),
        ({"tap": [TAP | {"circuit": 2}]}, "the case has 1 there"),
        ({"tap": [TAP | {"regulated": 99}]}, "regulated = 99 is not a bus"),
        ({"tap": [TAP | {"mvar": 0}]}, "either vm"),
        ({"tap": [TAP | {"vm": [1.1, 1]}]}, r"\[low, high\]"),
        ({"tap": [TAP | {"vm": "1.0"}]}, "not numeric"),
        ({"tap": [TAP | {"vm": np.nan}]}, "not numeric"),
        ({"tap": [TAP | {"ratio": 1}]}, "must be a range"),
        ({"tap": [TAP | {"positions": 2.5}]}, "whole number"),
        ({"regulator": [{"bus": 1}]}, "regulated is missing"),
        ({"regulator": [{"bus": 3, "regulated": 1}]}, "no such unit"),
        ({"regulator": [{"bus": 13, "regulated": 1}]}, "not a PV bus"),
        ({"shunt": [{"bus": 3, "vm": 1, "levels": [5]}]}, "two different"),
        ({"interchange": [{"area": 2, "bus": 1, "export": 0}]}, "lies in area 1"),
        ({"participation": [{"bus": 1, "weight": -1}]}, "must be positive"),
    ],
)
def test_bad_data_is_refused(network, source, message):
    with pytest.raises(InputError, match=message):
        with_control_data(network, source)


def test_bad_toml_names_its_line(network, tmp_path):
    path = tmp_path / "controls.toml"
    path.write_text("[[tap]]\nvm = 1,02\n")
    with pytest.raises(InputError, match=r"controls.toml:2: not valid TOML"):
        with_control_data(network, path)
