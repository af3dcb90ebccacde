"""Each action of a control is logged, once, by one of the ranks."""

import logging
import re

import pytest

import nks
from control_support import equipped, grid
from nks.parallel import world

pytestmark = pytest.mark.collective
SLACK = (1, 0, -999, 999, 1)


@pytest.fixture
def logged(caplog):
    def solve(network, **options):
        with caplog.at_level(logging.DEBUG, "nks.controls"):
            result = nks.solve(network, **options)
        records = [record for record in caplog.records if record.name == "nks.controls"]
        assert all(record.levelno == logging.DEBUG for record in records)
        each = world().each([record.getMessage() for record in records])
        return result, [message for messages in each for message in messages]

    return solve


def test_each_switch_is_logged(logged):
    buses = [(3, 0, 0), (2, 0, 0), (2, 0, 0), (1, 0, 70)]
    generators = [SLACK, (2, 0, -10, 10, 1.05), (3, 0, -30, 30, 1.0)]
    network = grid(buses, generators, [(1, 2, 0, 0.2), (2, 3, 0, 0.02), (1, 4, 0, 0.2)])
    assert sorted(logged(network, controls="q-limits v-limits")[1]) == [
        "q-limits: bus 2 goes to its upper limit",
        "q-limits: bus 3 goes to its lower limit",
        "q-limits: bus 3 leaves its limit",
        "v-limits: bus 4 goes to its lower limit",
    ]


def test_a_bus_that_is_given_up_is_logged(logged):
    network = grid([(3, 0, 0), (1, 0, 70)], [SLACK], [(1, 2, 0, -0.2)])
    assert "v-limits: bus 2 is given up" in logged(network, controls="v-limits")[1]


def test_the_moves_of_a_tap_lead_from_its_first_ratio_to_its_last(logged):
    tap = {"from_bus": 5, "to_bus": 6, "vm": [1.02, 1.04], "ratio": [0.9, 1.1], "positions": 33}
    result, messages = logged("example6", controls="taps", control_data={"tap": [tap]})
    steps = [re.fullmatch(r"taps: branch 5-6 moves from (.+) to (.+)", text) for text in messages]
    before, after = ([float(step[group]) for step in steps] for group in (1, 2))
    (row,) = result.controls.itertuples()
    assert [*before, row.after] == pytest.approx([row.before, *after])


def test_every_kind_of_regulator_is_logged(logged):
    network = equipped("case57", 6)
    network.buses.area[[7, 8, 54]] = 2
    network.controls.shifters.low[:] = network.controls.shifters.high[:] = 0
    data = {"interchange": [{"area": 2, "bus": 8, "export": 100}]}
    messages = logged(network, controls="all", control_data=data)[1]
    assert {text.split(":")[0] for text in messages if " moves from " in text} == {
        *("remote-voltage", "taps", "shifters", "shunts", "interchange", "distributed-slack")
    }
