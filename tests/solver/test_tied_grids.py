"""Copies of a solved case, tied twin to twin: a grid far larger than its one slack can serve."""

import functools
from dataclasses import replace

import numpy as np
import pytest

import nks
from nks.nonlinear import attempt
from nks.parallel import Ranks
from nks.powerflow import check, estimate, slack, trial
from nks_cases.network import PV, SLACK
from solver.test_closed_forms import grid, is_right, one_generator, phasors, storing
from solver.test_heuristics import always, assert_needed, at_first_try, written
from solver_support import ENGINES, assert_voltages, case

pytestmark = pytest.mark.parametrize("engine", ENGINES)


@functools.cache
def solved(name):
    return nks.solve(case(name), tol=1e-10, engine="embedded", comm=Ranks()).network


@functools.cache
def tied(name, copies, seed=0, ties=8):
    """Each copy is tied to up to two earlier ones. No tie carries power at the stored voltages."""
    one, rng = solved(name), np.random.default_rng(seed)
    n = len(one.buses)

    def repeated(table, *bus_columns):
        copy, rows = np.divmod(np.arange(copies * len(table)), len(table))
        table = table.take(rows)
        return replace(table, **{key: getattr(table, key) + n * copy for key in bus_columns})

    buses = repeated(one.buses)
    buses.type[n:][buses.type[n:] == SLACK] = PV
    highest = np.flatnonzero(one.buses.base_kv >= np.quantile(one.buses.base_kv, 0.9))
    pairs = np.array([(other, k) for k in range(1, copies) for other in sorted({k - 1, k // 2})])
    ends = n * pairs.repeat(ties, axis=0) + rng.choice(highest, (ties * len(pairs), 1))
    lines = one.branches.take(np.zeros(len(ends), int))
    data = {"r": 0.001, "x": 0.01, "b": 0.0, "ratio": 0.0, "shift": 0.0, "in_service": True}
    lines = replace(lines, **{key: np.full(len(ends), value) for key, value in data.items()})
    return replace(
        one,
        buses=replace(buses, number=np.arange(len(buses)) + 1),
        units=repeated(one.units, "bus"),
        branches=repeated(one.branches, "from_bus", "to_bus").joined(
            replace(lines, from_bus=ends[:, 0], to_bus=ends[:, 1])
        ),
    )


def solves_at_once(network, engine):
    result = nks.solve(network, start="estimate", engine=engine, check=False)
    known = network.buses.vm * np.exp(1j * np.radians(network.buses.va))
    right = abs(phasors(result) - known).max() < 1e-7 and not result.warnings
    return right and result.summary["factorizations"] <= 12


@pytest.mark.parametrize(("name", "copies"), [("case300", 16), ("case1888rte", 3)])
@pytest.mark.parametrize("seed", [1, 2])
def test_the_known_answer_from_the_estimate(name, copies, seed, engine):
    assert solves_at_once(tied(name, copies, seed), engine)


def test_newtons_steps_need_the_distributed_slack(engine):
    network = tied("case145", 20)
    assert_needed(lambda: solves_at_once(network, engine), slack, "_SAFE_TURN", np.inf)


def test_the_estimate_needs_the_losses_spread(engine):
    def unspread(system):
        return slack.dispatch(system)._replace(losses=0.0)

    network = tied("case14", 300, ties=1)
    assert_needed(lambda: solves_at_once(network, engine), estimate, "dispatch", unspread)


def test_the_check_needs_the_distributed_slack(engine):
    class Single(slack.SlackPower):
        relief = always(0.0)

    network = tied("case145", 20)
    assert_needed(lambda: solves_at_once(network, engine), check, "SlackPower", Single)


def test_the_slack_takes_up_a_true_shortfall(engine):
    def works():
        return at_first_try(
            tied("case14", 100, ties=2), scale=0.85, start="estimate", engine=engine
        )

    def searching(*arguments, newton=trial.newton, **keywords):
        newton(*arguments, **keywords | {"line_search": True})

    assert_needed(works, trial, "newton", searching)


def test_distributed_steps_do_not_make_the_others_look_stalled(engine):
    network = tied("case14", 100, ties=2)
    limit = 3 * nks.solve(network, scale=3, engine=engine, check=False).loadability

    def works():
        return at_first_try(network, scale=limit - 1e-4, start="estimate", engine=engine)

    def all_alike(iterates, stalled=attempt._stalled):
        return stalled([replace(each, method="newton") for each in iterates])

    assert_needed(works, attempt, "_stalled", all_alike)


def test_verdicts_where_only_some_loadings_solve(engine):
    network = tied("case30", 200, ties=1)

    def solve(scale, in_the_file):
        loaded, scale = (written(network, scale), 1) if in_the_file else (network, scale)
        return nks.solve(loaded, scale=scale, start="estimate", engine=engine, check=False)

    limit = 2 * solve(2, False).loadability
    assert 1 < limit < 1.1
    assert 1.7 * solve(1.7, True).loadability == pytest.approx(limit, rel=1e-5)
    for scale in (0.05, 2 - limit, 0.9999 * limit):
        result = solve(scale, True)
        assert (result.status, result.warnings) == ("solved", [])


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("case2848rte", "newton"),
        ("case13659pegase", "linesearch"),
        ("case_ACTIVSg10k", "multiplier"),
    ],
)
def test_flat_starts_that_lead_astray(name, method, engine):
    with nks.Solver(case(name), method=method, engine=engine) as solver:
        astray = solver.solve("flat", check=False)
    if name == "case_ACTIVSg10k":  # it heads for 0 pu, where the currents do not balance
        assert astray.status == "not_converged"
    else:
        assert "not the operating solution" in astray.warnings[0]
    auto = nks.solve(case(name), start="flat", engine=engine)
    assert auto.warnings == []
    assert_voltages(auto, solved(name).buses.vm, solved(name).buses.va)


def test_the_high_voltage_solution_of_a_resonant_tie(engine):
    # Two copies of a load behind a capacitor and a line. Their tie all but cancels those.
    feeder = [(0, -0.04, 0), (0.01, 0.1, 0)]
    one = grid([(3, 0, 0), (1, 1, 0.5)], [(1, 0, 1)], [(1, 2, *data) for data in feeder])
    one = nks.solve(one, engine=engine)
    branches = [(bus, bus + 1, *data) for bus in (1, 3) for data in feeder]
    network = grid(
        [(3, 0, 0), (1, 1, 0.5), (2, 0, 0), (1, 1, 0.5)],
        [(1, 0, 1), (3, one.gen.p_mw.iloc[0], 1)],
        [*branches, (2, 4, 0, 0.135, 0), (1, 3, 0.001, 0.01, 0)],
    )
    network = storing(network, np.array([1, 1.52, 1, 0.54]) * np.exp([0, 0, 0, 0.33j]))
    newton = nks.solve(network, start="case", method="newton", engine=engine)
    assert "a voltage of 1.52" in newton.warnings[0]
    auto = nks.solve(network, start="case", engine=engine)
    assert_voltages(auto, np.tile(one.vm_pu, 2), np.tile(one.va_deg, 2))


def test_a_high_voltage_can_be_the_only_sign(engine):
    known = one_generator(2, "cables", 0.9)._replace(either=False)
    network = storing(known.network, known.roots[1])

    def works():
        return is_right(known, nks.solve(network, engine=engine))

    assert_needed(works, check, "HIGHEST", np.inf)
