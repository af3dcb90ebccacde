"""Restoration against closed forms, scipy.optimize on PYPOWER's matrices, and real solves."""

import json
from dataclasses import replace

import numpy as np
import pytest
from pypower.api import case9, ext2int, makeSbus, makeYbus
from scipy.optimize import minimize

import nks
from nks.analyses.restoration import minimization, problem, procedure, restore
from nks.analyses.restoration.problem import Problem
from nks.model.parameters import edited
from nks.parallel import Ranks
from nks_cases.controls import ControlData
from solver.test_closed_forms import open_cable, watts_as_megawatts
from solver_support import changed, prepared
from support import run_nks

#: The largest factor on Pd, Qd and Pg that solves, by MATPOWER's runcpf.
LIMITS = {"case9": 2.641240, "case118": 3.187100, "case300": 1.429341, "case2383wp": 1.893694}


def injections(network):
    buses, units = network.buses, network.units
    supplied = np.bincount(units.bus, units.pg * units.in_service, len(buses))
    return np.column_stack([supplied - buses.pd, -buses.qd])


def two_buses(pd, qd):
    """A load behind 0.5 pu of reactance from a slack at 1 pu."""
    case = {"version": "2", "baseMVA": 100.0}
    case["bus"] = np.array(
        [[1, 3, 0, 0, 0, 0, 1, 1, 0, 1, 1, 2, 0], [2, 1, pd, qd, 0, 0, 1, 1, 0, 1, 1, 2, 0]], float
    )
    case["gen"] = np.array([[1, 0, 0, 999, -999, 1, 100, 1, 999, 0]], float)
    case["branch"] = np.array([[1, 2, 0, 0.5, 0, 0, 0, 0, 0, 0, 1, -360, 360]], float)
    return nks.read(case)


def test_hessian_is_the_derivative_of_the_weighted_jacobian():
    network, rng = nks.read("example6"), np.random.default_rng(1)
    network.buses = replace(
        network.buses, pd_current=np.arange(6), pd_admittance=[9] * 6, qd_admittance=np.arange(6)
    )
    network.branches.shift[2] = 7
    with prepared(network, scale=1.3, engine="embedded", comm=Ranks()) as solver:
        problem = Problem(solver.system.equations, solver.system.p, np.zeros(6, bool))
        x = problem.free % 2 + rng.uniform(-0.3, 0.3, 9)
        w = rng.normal(size=9)
        slopes = [
            (problem.jacobian(x + h) - problem.jacobian(x - h)).T @ w for h in 1e-6 * np.eye(9)
        ]
        np.testing.assert_allclose(
            problem.hessian(x, w).toarray(), np.array(slopes) / 2e-6, atol=1e-7
        )


@pytest.mark.collective
def test_two_buses_reach_the_nearest_point_of_the_parabola():
    # The boundary is Q = (1 − P²)/2, and its normal at (0.6, 0.32) is (0.6, 1).
    found = restore(two_buses(60 + 0.6 * 25, 32 + 25))
    np.testing.assert_allclose(found.changes, [[2, 0.6 * 25, 25]], atol=1e-5)
    p, q = found.network.buses.pd[1] / 100, found.network.buses.qd[1] / 100
    assert 0 < (1 - p**2) / 2 - q < 1e-4
    upper_root = np.sqrt((1 - q + np.sqrt(1 - 2 * q - p**2)) / 2)
    assert nks.solve(found.network).vm_pu[1] == pytest.approx(upper_root, abs=1e-5)


@pytest.mark.collective
@pytest.mark.parametrize("keep", [[], [9], [2, 5]])
def test_agrees_with_scipy(keep):
    scale, case = 1.1 * LIMITS["case9"], ext2int(case9())
    y = makeYbus(100, case["bus"], case["branch"])[0]
    case["gen"] = case["gen"].astype(float)
    wanted = scale * makeSbus(100, case["bus"], case["gen"])
    kept = np.isin(np.r_[2:10, 4:10], [4, 6, 8, *keep])

    def mismatch(x):
        v = np.r_[case["gen"][:, 5], x[8:]] * np.exp(1j * np.r_[0, x[:8]])
        power = v * (y @ v).conj() - wanted
        return np.r_[power.real[1:], power.imag[3:]]

    best = minimize(
        lambda x: (mismatch(x) ** 2).sum() / 2,
        np.r_[np.zeros(8), np.ones(6)],
        method="SLSQP",
        jac="3-point",
        constraints={"type": "eq", "fun": lambda x: mismatch(x)[kept]},
        options={"ftol": 1e-12, "maxiter": 500},
    )
    assert best.success
    changes = restore(case9(), scale=scale, keep=keep).changes
    assert not {4, 6, 8, *keep} & set(changes.index)
    changes = changes.reindex(range(2, 10), fill_value=0)
    found = np.r_[changes["p_mw"], changes["q_mvar"].loc[4:]]
    np.testing.assert_allclose(found, 100 * mismatch(best.x), atol=1e-4)


@pytest.mark.parametrize("name", ["case118", "case300", "case2383wp"])
def test_at_110_percent_of_the_limit(name, tmp_path):
    network, scale = nks.read(name), 1.1 * LIMITS[name]
    found = restore(network, scale=scale, engine="embedded")
    history, changes = found.history, found.changes
    assert history["gradient"].iloc[-1] < 1e-6
    assert history["kept_mismatch_pu"].iloc[-1] < 1e-8
    kinds = list(history["kind"])
    assert kinds[:2] + kinds[-1:] == ["start", "GN", "N"]
    assert "GN" not in kinds[kinds.index("N") :]
    assert np.hypot(changes["p_mw"], changes["q_mvar"]).is_monotonic_decreasing

    # The written case differs by the reported changes, apart from what the slack makes up.
    found.write(tmp_path / "restored.m")
    restored, others = nks.read(tmp_path / "restored.m"), network.buses.type != 3
    reported = changes.reindex(network.buses.number, fill_value=0)[["p_mw", "q_mvar"]].to_numpy()
    actual = injections(restored) - scale * injections(network)
    np.testing.assert_allclose(actual[others], reported[others], rtol=2e-4, atol=2e-6)

    # It has an operating solution, from any start, and lies at the edge.
    stored, flat = nks.solve(restored), nks.solve(restored, start="flat")
    assert found.warnings == stored.warnings == flat.warnings == []
    np.testing.assert_allclose(stored.vm_pu, flat.vm_pu, atol=1e-5)
    assert nks.solve(restored, scale=1.001, check=False).status == "no_solution"


def test_a_heavy_overload_is_approached_in_stages():
    found = restore("case118", scale=2 * LIMITS["case118"])
    assert found.history["scale"].nunique() > 1
    assert found.history["scale"].iloc[-1] == 2 * LIMITS["case118"]
    assert nks.solve(found.network).warnings == []
    assert "another PV curve" in found.warnings[0]


@pytest.mark.parametrize(
    ("network", "scale", "owner", "name", "instead"),
    [
        (open_cable()[0], 1, procedure, "_NEAR_NOSE", 10),
        (
            watts_as_megawatts(),
            1,
            procedure,
            "_MARGINS",
            procedure._MARGINS[:-1],
        ),
        ("case2869pegase", 1.98, procedure, "_MARGINS", procedure._MARGINS[:1]),
        ("case145", 1.272, minimization, "_MOST_SHIFT", 0),
        (changed(nks.read("case14"), "branches", 6, r=0, x=2e-10), 4.5, problem, "ROUND_OFF", 0),
    ],
    ids=["start", "small margin", "large margin", "shift", "round-off"],
)
def test_what_it_takes_to_restore(network, scale, owner, name, instead, monkeypatch):
    options = {"scale": scale, "engine": "embedded", "max_iterations": 90, "check": False}
    assert restore(network, **options).status == "solved"
    monkeypatch.setattr(owner, name, instead)
    assert restore(network, **options).status == "not_converged"


def test_a_minimum_that_restores_nothing_is_not_passed_off():
    with pytest.raises(nks.NotConverged, match="does not solve just inside"):
        restore("case300", scale=2 * LIMITS["case300"])


@pytest.mark.collective
def test_a_solvable_case_changes_nothing():
    found, result = restore("example6", scale=2), nks.solve("example6", scale=2)
    assert (found.status, len(found.changes), len(found.history)) == ("solved", 0, 0)
    np.testing.assert_array_equal(found.network.buses.pd, 2 * nks.read("example6").buses.pd)
    np.testing.assert_allclose(found.network.buses.vm, result.vm_pu, atol=1e-8)


@pytest.mark.collective
def test_joined_and_dead_buses():
    # The load of the parabola's test, split over buses 2 and 3, which a switch joins.
    network = two_buses(75, 57)
    buses = network.buses.take(np.array([0, 1, 1, 1]))
    network.buses = replace(buses, number=[1, 2, 3, 4], pd=[0, 50, 25, 9], qd=[0, 50, 7, 9])
    branches = network.branches.take(np.array([0, 0]))
    network.branches = replace(branches, from_bus=[0, 1], to_bus=[1, 2], x=[0.5, 0])
    np.testing.assert_allclose(restore(network).changes, [[2, 15, 25]], atol=1e-5)
    found = restore(network, keep=2)
    np.testing.assert_allclose(found.changes, [[3, 15, 25]], atol=1e-5)
    assert "No supply" in found.warnings[0]
    assert list(network.buses.pd) == [0, 50, 25, 9]


def test_controls_are_switched_off_with_a_warning():
    network = replace(two_buses(75, 57), controls=ControlData(default=("q-limits",)))
    found = restore(network)
    assert "q-limits" in found.warnings[0]
    assert found.network.controls.default == ()


@pytest.mark.collective
def test_kept_buses_that_cannot_be_balanced():
    with pytest.raises(nks.NotConverged, match="no bus is left to change"):
        restore(two_buses(75, 57), keep=[2])
    # Bus 6 asks too much of its transformer, and the only bus that may change is behind a PV bus.
    network = nks.read("example6")
    network = edited(network, buses={"pd": network.buses.pd * [1, 1, 1, 1, 1, 30]})
    found = restore(network, keep=[3, 4, 5, 6], check=False)
    assert (found.status, len(found.changes)) == ("not_converged", 0)
    assert "could not balance the kept buses: bus 6" in found.message
    with pytest.raises(nks.InputError, match="no restored case"):
        found.write("unwritten.m")


@pytest.mark.collective
def test_the_limit_on_steps():
    with pytest.raises(nks.NotConverged, match="reached its limit after 2 steps"):
        restore(two_buses(75, 57), max_iterations=2)


@pytest.mark.collective
@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"keep": [3, 77]}, "no bus 77 to keep"),
        ({"keep": "3,4"}, "takes bus numbers"),
        ({"keep": [2.5]}, "takes bus numbers"),
        ({"controls": "all"}, "no use for controls"),
        ({"scal": 2}, "did you mean 'scale'"),
    ],
)
def test_bad_input(keywords, words):
    with pytest.raises(nks.InputError, match=words):
        restore("example6", **keywords)


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.petsc)])
def test_command(ranks, tmp_path):
    out = tmp_path / "restored.m"
    flags = "--scale", 6, "--keep", "3,4", "--json", "--out", out
    done = run_nks("restore", "example6", *flags, ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert {change["bus"] for change in json.loads(done.stdout)["changes"]} == {2, 5, 6}
    assert nks.solve(out).warnings == []


def test_command_fails_clearly(tmp_path):
    flags = "--scale", 6, "--max-iterations", 1, "--out", tmp_path / "restored.m"
    done = run_nks("restore", "example6", *flags)
    assert (done.returncode, list(tmp_path.iterdir())) == (1, [])
    assert "GN" in done.stdout
    assert "no restored case to write" in done.stdout
    assert run_nks("restore", "example6", "--keep", "3;4").returncode == 2
