"""Sensitivities against central differences of real solves."""

import functools
from dataclasses import replace

import numpy as np
import pytest

import nks
from nks.analyses.sensitivity import linearization, sensitivities
from nks.model.parameters import edited
from nks.nonlinear.system import System
from nks.parallel import Ranks

pytestmark = pytest.mark.collective

QUANTITIES = ["vm_pu", "va_deg", "pf_mw", "qf_mvar", "pt_mw", "qt_mvar", "losses_mw", "losses_mvar"]
STEPS = {"p_mw": 1e-2, "q_mvar": 1e-2, "vg_pu": 1e-5, "ratio": 1e-5, "shift_deg": 1e-3}
JOINS, OPEN, DEAD = [7, 8], 9, 90


def awkward():
    """example6 with ZIP loads, end shunts, a shifter, joined buses and a bus without supply.

    Bus 70 hangs on bus 3 by a switch. The second unit stands on bus 80, behind an ideal
    transformer at bus 2. Bus 90 is cut off.
    """
    network = nks.read("example6")
    buses = network.buses.take(np.array([0, 1, 2, 3, 4, 5, 2, 1, 4]))
    buses = replace(
        buses,
        number=[1, 2, 3, 4, 5, 6, 70, 80, 90],
        pd_current=[0, 3, 8, 0, 0, 5, 0, 2, 0],
        qd_admittance=[0, 0, 4, 6, 0, 0, 3, 0, 0],
    )
    branches = network.branches.take(np.array([0, 1, 2, 3, 4, 5, 6, 0, 0, 0]))
    branches.from_bus[[2, 4, 7, 8, 9]], branches.to_bus[7:] = [7, 6, 2, 1, 5], [6, 7, 8]
    branches.r[JOINS] = branches.x[JOINS] = 0
    branches.ratio[[2, 8]], branches.shift[[2, 8]] = [1.02, 0.97], [3, -2]
    branches.in_service[OPEN] = False
    branches = replace(branches, shunt_from=np.arange(10) * (1e-3 - 2e-3j), shunt_to=[1e-2j] * 10)
    units = replace(network.units, bus=[0, 7])
    return replace(network, buses=buses, units=units, branches=branches)


def nudged(network, to, label, step):
    if to in ("ratio", "shift_deg"):
        column = to.removesuffix("_deg")
        values = getattr(network.branches, column).copy()
        values[label] = (values[label] or float(to == "ratio")) + step
        return edited(network, branches={column: values})
    at = network.buses.number == label
    if to == "vg_pu":
        return edited(network, units={"vg": network.units.vg + step * at[network.units.bus]})
    column = f"{to[0]}d"
    return edited(network, buses={column: getattr(network.buses, column) - step * at})


def quantity(result, of):
    if of.startswith("losses"):
        return np.array([result.branch[of.replace("losses", "loss")].sum()])
    return (result.bus if of.startswith("v") else result.branch)[of].to_numpy()


def differences(network, to, labels, **options):
    """For each quantity, a column for each label."""
    step = STEPS[to]
    pairs = [
        [nks.solve(nudged(network, to, label, h), tol=1e-12, **options) for h in (step, -step)]
        for label in labels
    ]
    return {
        of: np.transpose([(quantity(a, of) - quantity(b, of)) / (2 * step) for a, b in pairs])
        for of in QUANTITIES
    }


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, atol=1e-6 * np.nanmax(abs(expected)), rtol=0)


@functools.cache
def solved():
    return nks.solve(awkward(), tol=1e-12)


@pytest.mark.parametrize(
    ("to", "labels"),
    [
        ("p_mw", [1, 2, 3, 6, 70, 80]),
        ("q_mvar", [1, 2, 3, 6, 70, 80]),
        ("vg_pu", [1, 80]),
        ("ratio", [0, 2, 4, 6, OPEN]),
        ("shift_deg", [0, 2, 4, 6, OPEN]),
    ],
)
def test_every_kind_forward_and_adjoint(to, labels):
    for of, expected in differences(awkward(), to, labels).items():
        if of.startswith(("p", "q")):
            expected[JOINS] = np.nan
        table = sensitivities(solved(), of=of, to=to, columns=labels)
        assert list(table.columns) == labels
        assert_close(table, expected)
        if not of.startswith("losses"):
            row = sensitivities(solved(), of=of, to=to, rows=table.index[2], columns=labels)
            assert_close(row, expected[[2]])


@pytest.mark.petsc
@pytest.mark.parametrize("coarse", ["none", "aggregate", "interface"])
@pytest.mark.parametrize(("rows", "columns"), [([44], [20, 53, 95]), ([20, 53, 95], [44])])
def test_subdomains_change_nothing(coarse, rows, columns):
    network = nks.read("case118")
    expected = differences(network, "p_mw", columns)["va_deg"][np.subtract(rows, 1)]
    asked = {"of": "va_deg", "to": "p_mw", "rows": rows, "columns": columns}
    assert_close(sensitivities(network, **asked, subdomains=4, coarse=coarse), expected)


def test_the_embedded_engine():
    alone = {"engine": "embedded", "comm": Ranks()}
    expected = differences(awkward(), "ratio", [2, 6], **alone)
    for of in ("vm_pu", "losses_mw"):
        table = sensitivities(awkward(), of=of, to="ratio", columns=[2, 6], **alone)
        assert_close(table, expected[of])


def test_default_labels():
    table = sensitivities(solved(), of="vm_pu", to="q_mvar")
    assert list(table.index) == list(table.columns) == [1, 2, 3, 4, 5, 6, 70, 80, DEAD]
    assert table[DEAD].isna().all()
    assert table.loc[DEAD].isna().all()
    assert table.isna().sum().sum() == 17
    table = sensitivities(solved(), of="pf_mw", to="ratio")
    assert (table.index.name, list(table.index)) == ("branch", list(solved().branch.index))
    assert list(table.columns) == [2, 6, 8]
    assert table[8].isna().all()
    assert list(sensitivities(solved(), of="losses_mw", to="vg_pu").columns) == [1, 80]
    assert sensitivities(solved(), of="vm_pu", to="p_mw", columns=[]).shape == (9, 0)


def test_the_shorter_side_sets_the_number_of_solves(monkeypatch):
    result, calls, solve = solved(), [], System.solve

    def counting(system, b, rtol, transpose):
        calls.append(transpose)
        return solve(system, b, rtol, transpose)

    monkeypatch.setattr(System, "solve", counting)
    sensitivities(result, of="losses_mw", to="p_mw")
    sensitivities(result, of="vm_pu", to="p_mw", columns=[4, 5])
    assert calls == [True, False, False]


def test_a_case_is_solved_with_the_options():
    expected = differences(nks.read("example6"), "vg_pu", [1, 2], scale=1.5)["vm_pu"]
    assert_close(sensitivities("example6", of="vm_pu", to="vg_pu", scale=1.5), expected)


@pytest.mark.parametrize(("of", "to"), [("losses_mw", "p_mw"), ("qf_mvar", "ratio")])
def test_the_data_of_an_open_branch_may_be_anything(of, to):
    network = awkward()
    for name in ("r", "x", "b", "ratio", "shift", "shunt_from"):
        getattr(network.branches, name)[OPEN] = np.nan
    expected = sensitivities(solved(), of=of, to=to)
    assert_close(sensitivities(network, of=of, to=to, tol=1e-12), expected)


def test_a_unit_at_its_limit_holds_no_voltage():
    network = edited(nks.read("example6"), units={"qmax": np.array([90, 5.0])})
    result = nks.solve(network, controls="q-limits", tol=1e-12)
    table = sensitivities(result, of="vm_pu", to="q_mvar", columns=[2, 5])
    assert table.loc[2, 2] > 1e-4
    assert_close(table, differences(network, "q_mvar", [2, 5], controls="q-limits")["vm_pu"])
    with pytest.raises(nks.InputError, match="no unit holds the voltage of bus 2"):
        sensitivities(result, of="vm_pu", to="vg_pu", columns=[2])


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"of": "vm"}, "of must be one of vm_pu"),
        ({"to": "tap"}, "to must be one of p_mw"),
        ({"rows": [3, 7, 10**30]}, "no bus 7, 1000"),
        ({"columns": [2.5]}, "list of bus numbers"),
        ({"columns": "3"}, "list of bus numbers"),
        ({"columns": [True]}, "list of bus numbers"),
        ({"of": "pf_mw", "rows": [-1, 10]}, "no branch -1, 10"),
        ({"of": "pf_mw", "rows": [(1, 2)]}, "rows of the branch table"),
        ({"of": "losses_mw", "rows": [1]}, "takes no rows"),
        ({"to": "vg_pu", "columns": [3]}, "no unit holds the voltage of bus 3"),
        ({"scale": 2}, "takes no scale"),
    ],
)
def test_bad_requests(keywords, words):
    with pytest.raises(nks.InputError, match=words):
        sensitivities(solved(), **{"of": "vm_pu", "to": "p_mw"} | keywords)


def test_too_large_a_table(monkeypatch):
    monkeypatch.setattr(linearization, "MOST_ENTRIES", 80)
    with pytest.raises(nks.InputError, match=r"9 by 9 .* fewer rows or columns"):
        sensitivities(solved(), of="vm_pu", to="p_mw")


def test_no_solution():
    with pytest.raises(nks.NoSolution):
        sensitivities("example6", of="vm_pu", to="p_mw", scale=20)
    with pytest.raises(nks.InputError, match="need a solution"):
        sensitivities(nks.solve("example6", scale=20, check=False), of="vm_pu", to="p_mw")
