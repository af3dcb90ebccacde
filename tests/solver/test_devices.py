"""A new kind of device needs only its data and its own file. Here that is a simple DC link."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import nks
from case_support import pypower_solution
from nks.analyses.restoration.problem import Problem
from nks.model import devices
from nks.model.devices.base import Device
from nks.model.indices import ANGLE, MAGNITUDE
from nks.parallel import Ranks, world
from nks.powerflow import starts
from nks_cases import schema
from nks_cases.controls import ControlData, Devices
from nks_cases.table import Floats, column
from solver_support import ENGINES, assert_voltages, case, changed, common_folder, prepared


@dataclass(kw_only=True, eq=False, repr=False)
class Links(Devices):
    mw: Floats = column()


@dataclass(kw_only=True, eq=False)
class WithLinks(ControlData):
    links: Links | None = None


@dataclass
class DcLinks(Device):
    """It carries P = P₀ |V₁| |V₂| cos(θ₁ − θ₂), and draws P/2 of Mvar at each end."""

    buses: np.ndarray
    rated: np.ndarray

    @classmethod
    def of(cls, part, network):
        if (links := getattr(network.controls, "links", None)) is None:
            return None
        here, buses = part.terminals(links.terminals)
        return cls(buses, links.mw[here, None] / network.base_mva * [1 + 0.5j, -1 + 0.5j])

    def power(self, angle, magnitude, loading):
        return self.rated * (magnitude.prod(axis=1) * np.cos(angle @ [1, -1]))[:, None]

    def derivatives(self, angle, magnitude, loading):
        slopes, across = np.empty((len(angle), 2, 2)), angle @ [1, -1]
        slopes[..., ANGLE] = np.outer(magnitude.prod(axis=1) * np.sin(across), [-1, 1])
        slopes[..., MAGNITUDE] = magnitude[:, ::-1] * np.cos(across)[:, None]
        return self.rated[:, :, None, None] * slopes[:, None]


#: Far apart, so on different ranks, and with no branch between them.
LINKS = Links(terminals=[[2, 117], [105, 13], [4, 68]], mw=[40, 25, 30])


@pytest.fixture
def network(monkeypatch):
    monkeypatch.setattr(devices, "KINDS", [*devices.KINDS, DcLinks])
    return replace(case("case118"), controls=WithLinks(links=LINKS))


def assert_is_the_solution(result):
    """PYPOWER finds the same voltages with the links' powers at them as plain loads."""
    plain, (near, far) = case("case118"), LINKS.terminals.T
    vm, va = result.vm_pu, np.radians(result.va_deg)
    mw = LINKS.mw * vm[near] * vm[far] * np.cos(va[near] - va[far])
    at = np.append(near, far)
    loads = {
        "pd": plain.buses.pd[at] + np.r_[mw, -mw],
        "qd": plain.buses.qd[at] + np.r_[mw, mw] / 2,
    }
    expected = pypower_solution(changed(plain, "buses", at, **loads))
    assert_voltages(result, expected.buses.vm, expected.buses.va)
    assert result.gen.p_mw.sum() == pytest.approx(expected.units.pg.sum(), abs=1e-3)
    assert abs(result.va_deg - nks.solve(plain).va_deg).max() > 1


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("method", ["auto", "icnm-jh", "dogleg"])
def test_it_solves(network, method, engine):
    assert_is_the_solution(nks.solve(network, method=method, engine=engine, start="estimate"))


@pytest.mark.petsc
@pytest.mark.collective
@pytest.mark.parametrize("coarse", ["none", "aggregate", "interface"])
def test_it_solves_across_subdomains(network, coarse):
    assert_is_the_solution(nks.solve(network, subdomains=6, coarse=coarse))


@pytest.mark.collective
@pytest.mark.parametrize("suffix", [".npz", ".m"])
def test_it_is_stored_and_loaded_in_parts(network, suffix, monkeypatch, tmp_path):
    monkeypatch.setitem(schema.CONTROL_TABLES, "links", Links)
    for module in ("native", "matpower.extension"):
        monkeypatch.setattr(f"nks_cases.{module}.ControlData", WithLinks)
    monkeypatch.setattr(ControlData, "links", None, raising=False)
    path = common_folder(tmp_path) / f"linked{suffix}"
    world().from_first(lambda: nks.write(network, path))
    assert_is_the_solution(nks.solve(path))


@pytest.mark.collective
def test_the_derivatives_on_all_ranks(network):
    with prepared(network) as linked:
        system = linked.system
        equations, p, x, size = system.equations, system.p, starts.stored(system), system.grid.size
        d, w = (np.repeat(system.grid.uniform(0, stream), 2) - 0.5 for stream in (0, 1))

        def assert_slope(exact, function):
            slope = (function(x + 1e-6 * d) - function(x - 1e-6 * d)) / 2e-6
            assert system.ranks.max_norm(exact - slope) < 1e-6

        jacobian = equations.jacobian(x, p)
        assert_slope(jacobian.multiply(d), system.residual)
        curved = equations.jacobian(x, p, curvature=d).multiply(w) - jacobian.multiply(w)
        assert_slope(curved, lambda at: equations.jacobian(at, p).multiply(w))
        nodes = np.arange(0, size, 2)
        rows = equations.balance_jacobian(x, p, nodes)
        assert_slope(rows.multiply(d), lambda at: equations.balance(at, p)[nodes].ravel())


def test_restoration_has_its_second_derivatives(network):
    with prepared(network, Ranks()) as linked:
        system = linked.system
        problem = Problem(system.equations, system.p, np.zeros(118, bool))
        x = starts.stored(system)[problem.free]
    d, w = np.random.default_rng(0).normal(size=(2, len(x)))
    slope = (problem.jacobian(x + 1e-6 * d) - problem.jacobian(x - 1e-6 * d)).T @ w / 2e-6
    np.testing.assert_allclose(problem.hessian(x, w) @ d, slope, atol=1e-5)
