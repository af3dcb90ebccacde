"""Verdicts against closed forms: no wrong root is `solved`, and no solvable case `no_solution`.

A linear network with one nonlinear bus is a source E behind an impedance Z (Thévenin), so its two
solutions and its loadability are known exactly.
"""

import json
from typing import NamedTuple

import numpy as np
import pytest

import nks
from nks.model.parameters import edited
from nks.options import METHODS
from solver_support import ENGINES

KINDS = ("lines", "weak", "resistive", "cables", "capacitors", "shifters", "mixed")
#: Loadings, as shares of the limit.
SHARES = (0.05, 0.5, 0.9, 0.999, 1.001, 1.5, 30, 1e5, 0.7)


def grid(buses, generators, branches):
    """From rows (type, pd, qd), (bus, pg, vg) and (from, to, r, x, b, ratio, shift), on 1 MVA."""
    rest = [0, 0, 1, 1, 0, 20, 1, 1.1, 0.9]
    return nks.read(
        {
            "baseMVA": 1,
            "bus": [[k + 1, *row, *rest] for k, row in enumerate(buses)],
            "gen": [[bus, pg, 0, 1e9, -1e9, vg, 1, 1, 1e9, 0] for bus, pg, vg in generators],
            "branch": [[*row[:5], 0, 0, 0, *[*row[5:], 0, 0][:2], 1] for row in branches],
        }
    )


def random_network(rng, kind):
    """Its branches and Thévenin's values. No bus is all but dead, or at a sharp resonance."""
    while True:
        n, branches = random_branches(rng, kind)
        open_circuit, rise = thevenin(n, branches)
        if abs(np.log10(abs(open_circuit))).max() < 1:
            return n, branches, open_circuit, rise


def random_branches(rng, kind):
    """A tree of up to eight buses with up to two loops, at a per-unit scale from 1e-3 to 1e3."""
    n = rng.integers(2, 9)
    ends = [(rng.integers(max(k - 2, 0), k), k) for k in range(1, n)]
    ends += [rng.choice(n, 2, replace=False) for _ in range(rng.integers(3))]
    m = len(ends)

    def has(feature):
        return (rng.random(m) < 0.5) * (kind in (feature, "mixed"))

    x = rng.uniform(0.03, 0.3, m) * np.where(has("weak"), 30, 1)
    r = x * np.where(has("resistive"), rng.uniform(1, 10, m), rng.uniform(0, 0.4, m))
    b = np.where(has("cables"), rng.uniform(0, 3, m), rng.uniform(0, 0.01, m))
    x *= np.where(has("capacitors"), -rng.uniform(0.2, 0.9, m), 1)
    ratio = 1 + has("shifters") * rng.uniform(-0.1, 0.1, m)
    # Transformers' vector groups turn whole parts of the grid; phase shifters drive loop flows.
    turn = 30 * rng.integers(-5, 6, n) * (kind in ("shifters", "mixed"))
    shift = turn[np.array(ends)] @ [1, -1] + has("shifters") * rng.uniform(-15, 15, m)
    unit = 10 ** rng.uniform(-3, 3)
    return n, np.column_stack([np.array(ends) + 1, r * unit, x * unit, b / unit, ratio, shift])


def thevenin(n, branches):
    """Every bus's voltage without load, and its rise for a unit of current into the last bus."""
    y = np.zeros((n, n), complex)
    for f, t, r, x, b, ratio, shift in branches:
        at, turns = [int(f) - 1, int(t) - 1], np.array([np.exp(-1j * np.radians(shift)) / ratio, 1])
        section = np.array([[1, -1], [-1, 1]]) / (r + 1j * x) + 0.5j * b * np.eye(2)
        y[np.ix_(at, at)] += turns.conj()[:, None] * section * turns
    z = np.linalg.inv(y[1:, 1:])
    return np.r_[1, -z @ y[1:, 0]], np.r_[0, z[:, -1]]


class Known(NamedTuple):
    network: nks.Network
    loadability: float
    #: The phasors of the operating solution and of the other one, if there are any.
    roots: list
    #: Whether the other one has as good a claim.
    either: bool = False


def one_load(seed, kind, share):
    """|V|⁴ − (|E|² − 2 Re Z S*) |V|² + |Z S|² = 0, with S a share of the most that it can be."""
    rng = np.random.default_rng(seed)
    n, branches, open_circuit, rise = random_network(rng, kind)
    e, z, s = open_circuit[-1], rise[-1], np.exp(1j * rng.uniform(-0.6, 1.2))
    s *= share * abs(e) ** 2 / (2 * (abs(z) + (z * s.conjugate()).real))
    drop, roots = z * s.conjugate(), []
    if share < 1:
        half = abs(e) ** 2 / 2 - drop.real
        squares = half + np.array([1, -1]) * np.sqrt(half**2 - abs(drop) ** 2)
        roots = [open_circuit - rise * s.conjugate() * e / (square + drop) for square in squares]
    buses = [(3, 0, 0), *[(1, 0, 0)] * (n - 2), (1, s.real, s.imag)]
    return Known(grid(buses, [(1, 0, 1)], branches), 1 / share, roots)


def one_generator(seed, kind, share):
    """P |Z| = |V|² cos φ − |V| |E| cos(δ + φ), where φ is the angle of Z and δ that of V / E.

    The set point is one that the bus can hold without load. Behind a capacitive Z, the solution
    with the smaller current is the one whose power falls with its angle, so either may be given.
    """
    rng = np.random.default_rng(seed)
    n, branches, open_circuit, rise = random_network(rng, kind)
    e, z, sign = open_circuit[-1], rise[-1], rng.choice([1, -1])
    phi = np.angle(z)
    vm = abs(e) * min(rng.uniform(0.95, 1.05), 0.99 / np.cos(phi))
    p, roots = share * vm * (vm * np.cos(phi) + sign * abs(e)) / abs(z), []
    if share < 1:
        angle = np.copysign(np.arccos((vm * np.cos(phi) - p * abs(z) / vm) / abs(e)), phi)
        held = vm * e / abs(e) * np.exp(1j * (np.array([angle, -angle]) - phi))
        roots = [open_circuit + rise * (v - e) / z for v in held]
    buses = [(3, 0, 0), *[(1, 0, 0)] * (n - 2), (2, 0, 0)]
    return Known(grid(buses, [(1, 0, 1), (n, p, vm)], branches), 1 / share, roots, phi < 0)


def phasors(result):
    return result.vm_pu * np.exp(1j * np.radians(result.va_deg))


def storing(network, v):
    """With these voltages in the case, to as many digits as a file has."""
    return edited(network, buses={"vm": abs(v).round(4), "va": np.angle(v, deg=True).round(2)})


def is_right(known, result):
    if not known.roots:
        exact = pytest.approx(known.loadability, rel=1e-5)
        return result.status == "no_solution" and result.loadability == exact
    allowed = known.roots[: 1 + known.either]
    return not result.warnings and any(np.allclose(phasors(result), v, atol=1e-3) for v in allowed)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("family", [one_load, one_generator])
def test_from_any_start(family, kind, engine):
    first = 9 * KINDS.index(kind)
    for seed in range(first, first + 9, 1 if engine == "embedded" else 4):
        known = family(seed, kind, SHARES[seed % 9])
        options = {"engine": engine, "seed": seed, "tol": 1e-10}
        network = storing(known.network, known.roots[1]) if known.roots else known.network
        with nks.Solver(network, **options) as solver:
            for start in ("auto", "estimate", "flat", "random") if known.roots else ("auto",):
                assert is_right(known, solver.solve(start, check=False)), (seed, start)


def open_cable(share=1.0):
    """A long cable, open at its far end. With 0 pu there, the powers balance at any current."""
    branches = [(k + 1, k + 2, r, 0.3, 3, 1, 0) for k, r in enumerate((0.18, 0.09, 0.12))]
    buses = [(3, 0, 0), (1, 0.5 * share, 0.06 * share), (1, 0, 0), (1, 0, 0)]
    return grid(buses, [(1, 0, 1)], branches), branches


@pytest.mark.parametrize("engine", ENGINES)
def test_zero_voltage_is_no_solution(engine):
    network, branches = open_cable()
    # The load's bus is numbered last.
    renumbered = [(*({2: 4, 4: 2}.get(bus, bus) for bus in row[:2]), *row[2:]) for row in branches]
    (*_, e), (*_, z) = thevenin(4, renumbered)
    drop = z * (0.5 - 0.06j)
    result = nks.solve(network, engine=engine, check=False)
    assert is_right(Known(network, abs(e) ** 2 / (2 * (abs(drop) + drop.real)), []), result)


@pytest.mark.parametrize("method", METHODS)
def test_no_method_converges_to_zero_voltage(method):
    # Shorted at bus 3, the load sees the slack through the first two sections alone.
    network, _ = open_cable()
    y = 1 / (0.18 + 0.3j) + 1 / (0.09 + 0.3j) + 3j
    e, drop = 1 / (0.18 + 0.3j) / y, (0.5 - 0.06j) / y
    half = abs(e) ** 2 / 2 - drop.real
    v = ((half + np.sqrt(half**2 - abs(drop) ** 2) + drop) / e).conjugate()
    shorted = [1, abs(v), 1e-12, 1e-12], [0, np.angle(v, deg=True), 0, 0]
    options = {"engine": "embedded", "max_iterations": 12, "check": False}
    results = [nks.solve(network, method=method, start=x, **options) for x in (shorted, "flat")]
    assert results[0].history["max_mismatch_pu"][0] < 1e-8
    assert [result.status for result in results] == ["not_converged"] * 2


def watts_as_megawatts():
    branches = [(1, 2, 0.04, 0.12, 0, 1, 150), (2, 3, 0.13, 0.05, 0)]
    return grid([(3, 0, 0), (1, 0, 0), (1, 315_000, 0)], [(1, 0, 1)], branches)


@pytest.mark.parametrize("engine", ENGINES)
def test_watts_taken_for_megawatts(engine):
    network = watts_as_megawatts()
    result = nks.solve(network, engine=engine, check=False)
    assert is_right(Known(network, 3.86754e-6, []), result)
    assert "kW" in result.summary["suspect_data"][0]


def test_iwamotos_case_is_just_past_its_limit():
    network = pytest.importorskip("pandapower.networks").case11_iwamoto()
    result = nks.solve(network, check=False)
    assert result.status == "no_solution"
    assert result.loadability == pytest.approx(0.99813, abs=1e-5)


def conflicting(mw=0.1):
    """To stand at 1.05 pu behind 0.05 + j0.005 pu, bus 2 must give 1.05 (1.05 cos φ − 1) / |Z|."""
    return grid([(3, 0, 0), (2, 0, 0)], [(1, 0, 1), (2, mw, 1.05)], [(1, 2, 0.05, 0.005, 0)])


LEAST_MW = 1.05 * (1.05 * np.cos(np.arctan(0.1)) - 1) / np.hypot(0.05, 0.005)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_set_point_that_cannot_be_held_is_named(engine):
    result = nks.solve(conflicting(), engine=engine, check=False)
    assert (result.status, result.loadability) == ("no_solution", 0)
    words = (
        f"Bus 2 cannot hold its voltage set point of 1.05 pu: that takes at least {LEAST_MW:.4f}"
    )
    assert words in result.message
    assert "dispatch" not in str(result)
    assert nks.solve(conflicting(1.001 * LEAST_MW), engine=engine).warnings == []


def test_a_set_point_verdict_in_the_summary_and_the_analyses(tmp_path):
    result = nks.solve(conflicting(), engine="embedded", check=False)
    result.write(tmp_path / "out")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["loadability"], summary["pv_curve"]) == (0, {"scale": [], "vm_pu": {}})

    changes = nks.restore(conflicting(), engine="embedded").changes
    np.testing.assert_allclose(changes, [[2, LEAST_MW - 0.1, 0]], atol=1e-6)
    (row,) = nks.study("loadability", conflicting(), engine="embedded").to_dict("records")
    assert row["status"] != "solved"


def test_a_set_point_verdict_has_a_report(tmp_path):
    nks.solve(conflicting(), engine="embedded", check=False).write(tmp_path / "report.html")
    assert "Bus 2 cannot hold" in (tmp_path / "report.html").read_text()


def test_an_outage_can_leave_a_set_point_out_of_reach():
    network = conflicting()
    reactance = grid([(3, 0, 0), (1, 0, 0)], [(1, 0, 1)], [(1, 2, 0, 0.02, 0)]).branches
    network.branches = network.branches.joined(reactance)
    found = nks.contingency(network, engine="embedded")
    (failed,) = found.outages.query("status != 'solved'").to_dict("records")
    assert (failed["status"], failed["loadability"]) == ("no_solution", 0)
    assert "no solution" in str(found)
