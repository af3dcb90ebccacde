"""The fallback sequence of `auto`: starts, wrong solutions, and what an easy case pays."""

import numpy as np
import pytest

import nks
from case_support import pypower_solution
from nks.model.parameters import edited
from nks.powerflow import fallback
from nks.powerflow.outcome import Outcome
from nks.powerflow.state import State
from solver_support import LOADABILITY, assert_voltages, case, changed, two_buses, wiped

pytestmark = pytest.mark.collective


def tried(result):
    return [(attempt["method"], attempt["start"]) for attempt in result.summary["attempts"]]


def two_bus_solutions(p):
    """The high and the low (|V|, degrees) of a load of p pu at unity power factor behind j0.1."""
    magnitudes = np.sqrt(0.5 + np.array([1, -1]) * np.sqrt(0.25 - (0.1 * p) ** 2))
    return [([1, vm], [0, -np.degrees(np.arcsin(0.1 * p / vm))]) for vm in magnitudes]


def test_an_easy_case_pays_nothing():
    auto, newton = (nks.solve(case("case300"), method=method) for method in ("auto", "newton"))
    assert tried(auto) == [("newton", "case")]
    for count in ("newton_iterations", "linear_iterations", "factorizations"):
        assert auto.summary[count] == newton.summary[count]


def test_stored_voltages_that_do_not_fit_are_not_tried():
    assert tried(nks.solve(wiped(case("case1888rte")))) == [("newton", "estimate")]


def test_divergence_is_noticed_within_a_few_steps():
    result = nks.solve(case("case1888rte"), start="flat")
    assert tried(result) == [("newton", "flat"), ("newton", "estimate")]
    assert result.summary["attempts"][0]["iterations"] <= 8


@pytest.mark.parametrize("p", [1.0, 4.0, 4.99])
@pytest.mark.parametrize("stored", [False, True])
def test_the_low_solution_is_left_by_auto_and_named_by_newton(p, stored):
    (high, low), network, start = two_bus_solutions(p), two_buses(100 * p), {}
    if stored:
        network = changed(network, "buses", [0, 1], vm=low[0], va=low[1])
    else:
        start = {"start": low}
    auto, newton = (nks.solve(network, method=method, **start) for method in ("auto", "newton"))
    assert_voltages(auto, *high)
    assert auto.warnings == []
    assert_voltages(newton, *low)
    assert "not the operating solution" in newton.warnings[0]


def test_the_low_voltage_solution_of_case2848rte():
    newton = nks.solve(case("case2848rte"), start="flat", method="newton")
    assert newton.vm_pu.min() < 0.1
    assert "not the operating solution" in newton.warnings[0]
    assert newton.summary["factorizations"] == newton.summary["newton_iterations"]


def test_angles_wound_around_a_loop_are_not_the_operating_solution():
    n, rest = 8, [0, 0, 1, 1, 0, 110, 1, 1.1, 0.9]
    ring = {
        "baseMVA": 100,
        "bus": [[k + 1, 2 + (k == 0), 0, 0, *rest] for k in range(n)],
        "gen": [[k + 1, 0, 0, 999, -999, 1, 100, 1, 99, 0] for k in range(n)],
        "branch": [[k + 1, (k + 1) % n + 1, 0, 0.1, 0, 0, 0, 0, 0, 0, 1] for k in range(n)],
    }
    wound = np.ones(n), 360 * np.arange(n) / n
    assert "wrap" in nks.solve(ring, start=wound, method="newton").warnings[0]
    assert_voltages(nks.solve(ring, start=wound), np.ones(n), np.zeros(n))


@pytest.mark.parametrize("method", ["auto", "newton"])
def test_a_grid_that_really_is_stressed_is_not_rejected(method):
    result = nks.solve(case("case33bw"), scale=0.999 * LOADABILITY["case33bw"], method=method)
    assert result.vm_pu.min() < 0.5
    assert result.warnings == []


@pytest.mark.parametrize("heavy", [False, True])
@pytest.mark.parametrize("name", ["case14", "case39", "case57", "case118", "case300"])
def test_random_starts_end_at_the_operating_solution(name, heavy):
    network, scale = case(name), 0.95 * LOADABILITY[name] if heavy else 1.0
    loads = {"pd": scale * network.buses.pd, "qd": scale * network.buses.qd}
    loaded = edited(network, buses=loads, units={"pg": scale * network.units.pg})
    expected = pypower_solution(loaded).buses
    for seed in range(20):
        result = nks.solve(network, scale=scale, start="random", seed=seed)
        assert_voltages(result, expected.vm, expected.va)


def test_a_solver_starts_afresh_unless_given_a_result():
    with nks.Solver(case("case300"), start="flat") as solver:
        first, second = solver.solve(), solver.solve()
        assert first.history.equals(second.history)
        assert solver.solve(start=first).summary["newton_iterations"] == 0


def test_solved_is_said_only_after_the_independent_check(monkeypatch):
    def false_claim(search):
        return Outcome("solved", State(search.system, search.start.x))

    monkeypatch.setattr(fallback, "SEQUENCE", [false_claim])
    result = nks.solve(case("case14"), start="flat", check=False)
    assert result.status == "not_converged"
    assert "do not balance" in result.message


def test_a_very_high_voltage_is_checked():
    # Behind a capacitor the load's Mvar raise its voltage: V² − V = 0.8, as on no ordinary line.
    result = nks.solve(two_buses(0, q_mvar=800, x=-0.1))
    assert result.vm_pu[1] == pytest.approx(0.5 + np.sqrt(1.05))
    assert "a voltage of 1.525 pu" in result.summary["attempts"][0]["outcome"]
