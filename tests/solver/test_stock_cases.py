"""MATPOWER's cases, against PYPOWER and, where they are at hand, MATPOWER's own answers."""

import csv
import json

import numpy as np
import pytest

import nks
from case_support import pypower_solution
from solver_support import (
    ENGINES,
    assert_like_pypower,
    assert_mva,
    assert_voltages,
    case,
    flows,
    wiped,
)
from support import SHARED, needs_shared

#: Feeders, several units on a bus, shifters, negative reactances, and flat starts that fail.
SAMPLE = (
    *("case5", "case9", "case16ci", "case24_ieee_rts", "case33bw", "case89pegase", "case118"),
    *("case145", "case300", "case533mt_hi", "case1888rte", "case2848rte", "case3375wp"),
    *("case9241pegase", "case_ACTIVSg10k", "case13659pegase"),
)
STOCK, INPUTS = [], {}
if SHARED.is_dir():
    STOCK = [row[0] for row in csv.reader((SHARED / "reference/cases.csv").open())][1:]
    INPUTS = json.loads((SHARED / "inputs/expected.json").read_text())


def three_ways(network, engine):
    """From the stored voltages, with them wiped, and from a flat start."""
    with nks.Solver(network, engine=engine) as solver:
        yield solver.solve()
        yield solver.solve("flat")
    yield nks.solve(wiped(network), engine=engine)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", SAMPLE)
def test_pypowers_answer_from_any_start(name, engine):
    expected = pypower_solution(case(name))
    for result in three_ways(case(name), engine):
        assert_like_pypower(result, expected)
        assert result.summary["max_mismatch_pu"] <= 1e-8


@needs_shared
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", STOCK)
def test_matpowers_answer_from_any_start(name, engine):
    expected = np.load(SHARED / "reference/matpower" / f"{name}.npz")
    for result in three_ways(case(name), engine):
        assert_voltages(result, expected["vm_pu"], expected["va_deg"])
        np.testing.assert_array_equal(result.bus.bus, expected["bus"])
        if "gen_p_mw" in expected:
            assert_mva(result.gen.p_mw, expected["gen_p_mw"])
            assert_mva(result.gen.q_mvar, expected["gen_q_mvar"])
            assert_mva(flows(result), expected["branch_pf_qf_pt_qt"])


@needs_shared
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", INPUTS)
def test_awkward_inputs(name, engine):
    expected, path = INPUTS[name], SHARED / "inputs" / name
    if "refused_naming" in expected:
        with pytest.raises(nks.InputError, match=expected["refused_naming"]):
            nks.solve(path, engine=engine)
        return
    result = nks.solve(path, engine=engine)
    assert_voltages(result, np.array(expected["vm_pu"], float), np.array(expected["va_deg"], float))
    assert bool(result.warnings) == expected.get("warns", False)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_tolerance_below_round_off_is_reported_and_still_solves(engine):
    result = nks.solve(case("case16am"), engine=engine, tol=1e-12)
    expected = pypower_solution(case("case16am"), tolerance=1e-7)
    assert_voltages(result, expected.buses.vm, expected.buses.va)
    (warning,) = result.warnings
    assert f"reached {result.summary['max_mismatch_pu']:.1e} pu" in warning
    assert "round-off" in warning
