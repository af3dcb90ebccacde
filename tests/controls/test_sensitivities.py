"""The regulators' linear model against finite differences of the power flow."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from control_support import equipped
from nks.controls.regulator_set import RegulatorSet
from nks.powerflow import fallback
from nks_cases.control_file import with_control_data
from solver_support import prepared


@pytest.mark.collective
def test_sensitivities_match_finite_differences():
    network = equipped("case57", 6)
    network.buses.area[[7, 8, 54]] = 2
    network.controls.taps.bus[0] = -1
    network.controls.taps.low[0], network.controls.taps.high[0] = -99, 99
    network = with_control_data(network, {"interchange": [{"area": 2, "bus": 8, "export": 170}]})
    names = "remote-voltage taps shifters shunts interchange distributed-slack"
    with prepared(network, controls=names, tol=1e-11) as case:
        loop, state = (
            case.controls.loop,
            case.controls.solve(case.system, fallback.by_default).state,
        )
        regulators = RegulatorSet(state, loop.controls, [])
        setting, devices = regulators.of(lambda r: r.setting(state)), np.arange(len(regulators))
        exact = np.vstack(regulators.sensitivities(state, devices))

        def solved(change):
            moved = loop.restart(state, regulators.settings(setting + change, devices < 0))
            return np.append(
                regulators.of(lambda r: r.measure(moved)),
                regulators.of(lambda r: r.position(moved)),
            )

        differences = [(solved(h) - solved(-h)) / 2e-5 for h in 1e-5 * np.eye(len(regulators))]
    assert len(loop.controls) == 6
    assert_allclose(exact, np.transpose(differences), atol=2e-5)
