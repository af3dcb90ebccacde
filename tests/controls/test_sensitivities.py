"""The regulators' linear model against finite differences of the power flow."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nks
from control_support import equipped
from nks.controls.bank import Bank
from nks.controls.base import State
from nks.controls.regulator import Regulator
from nks.solver import controls_of, system_of
from nks_cases.control_file import with_control_data


@pytest.mark.collective
def test_sensitivities_match_finite_differences():
    network = equipped("case57", 6)
    network.buses.area[[7, 8, 54]] = 2
    network.controls.taps.bus[0] = -1
    network.controls.taps.low[0], network.controls.taps.high[0] = -99, 99
    network = with_control_data(network, {"interchange": [{"area": 2, "bus": 8, "export": 170}]})
    names = "remote-voltage taps shifters shunts interchange distributed-slack"
    with nks.Solver(network, controls=names, tol=1e-11) as solver:
        solver.solve()
        system, loop, x = system_of(solver), controls_of(solver)._loop, controls_of(solver)._x
        bank = Bank(system, [each for each in loop.controls if isinstance(each, Regulator)], [])
        setting, devices = bank.of(lambda r: r.setting), np.arange(len(bank))
        exact = np.vstack(bank.sensitivities(State(system.equations, x), devices))

        def solved(change):
            bank.set(setting + change, devices < 0)
            loop.apply(loop.settings)
            state = State(system.equations, loop.restart(x))
            return np.append(
                bank.of(lambda r: r.measure(state)), bank.of(lambda r: r.position(state))
            )

        differences = [(solved(h) - solved(-h)) / 2e-5 for h in 1e-5 * np.eye(len(bank))]
    assert len(loop.controls) == 6
    assert_allclose(exact, np.transpose(differences), atol=2e-5)
