"""The admittance matrix against PYPOWER's, and every derivative against finite differences."""

import numpy as np
import pytest
from pypower.makeYbus import makeYbus

from nks.model import kernels
from nks.model.parameters import edited
from nks.powerflow import starts
from nks_cases.matpower.encode import encode
from solver_support import case, prepared

STEP = 1e-6


@pytest.fixture
def system():
    """case89pegase has taps, shifts and shunts; this adds voltage-dependent loads."""
    network = case("case89pegase")
    loads = {"pd_current": network.buses.pd / 3, "qd_admittance": network.buses.qd / 2}
    with prepared(edited(network, buses=loads), scale=0.9) as solver:
        yield solver.system


def noise(system, stream):
    return (
        np.column_stack(
            [system.grid.uniform(0, stream), system.grid.uniform(0, stream + 1)]
        ).ravel()
        - 0.5
    )


def assert_close(system, actual, expected):
    assert system.ranks.max_norm(actual - expected) < 1e-8 * system.ranks.max_norm(expected)


@pytest.mark.parametrize("name", ["case89pegase", "case300"])
def test_admittances_are_pypowers(name):
    network = case(name)
    tables = encode(network)[0]
    tables["bus"][:, 0] = np.arange(len(network.buses))
    tables["branch"][:, :2] = np.column_stack([network.branches.from_bus, network.branches.to_bus])
    expected = makeYbus(network.base_mva, tables["bus"], tables["branch"])[0].toarray()
    system = prepared(network).system
    rows = system.grid.bus
    actual = system.grid.pattern.to_scipy(system.p.y).toarray()
    np.testing.assert_allclose(actual, expected[np.ix_(rows, rows)], rtol=1e-12)


def test_every_entry_of_the_jacobian(system):
    x = starts.stored(system) + 0.1 * noise(system, 0)
    system.linearize(x)
    matrix = system.engine.jacobian
    columns = [
        (system.residual(x + step) - system.residual(x - step)) / (2 * STEP)
        for step in STEP * np.eye(len(x))
    ]
    assert_close(system, matrix.pattern.to_scipy(matrix.values).toarray().T, np.array(columns))


@pytest.mark.collective
def test_derivatives_along_a_direction_on_all_ranks(system):
    equations = system.equations
    x = starts.stored(system) + 0.1 * noise(system, 0)
    d, w = noise(system, 2), noise(system, 4)

    def central(function):
        return (function(STEP) - function(-STEP)) / (2 * STEP)

    def product(at, curvature=None):
        system.linearize(at, curvature)
        return system.multiply(w)

    def at_scale(scale):
        return system.at_loading(scale).residual(x)

    assert_close(system, product(x), central(lambda t: system.residual(x + t * w)))
    transposed = system.engine.jacobian.multiply_transposed(d)
    assert system.ranks.dot(transposed, w) == pytest.approx(
        system.ranks.dot(d, product(x)), rel=1e-12
    )
    assert_close(system, product(x, d) - product(x), central(lambda t: product(x + t * d)))
    assert_close(system, equations.loading_derivative(x, system.p), (at_scale(1.5) - at_scale(0.5)))


def test_phasors_are_exact_to_round_off():
    angles = np.r_[
        np.random.default_rng(0).uniform(-1000, 1000, 9999), np.arange(-9, 9) * np.pi / 4
    ]
    u = np.empty(len(angles), complex)
    kernels.unit_phasors(np.repeat(angles, 2), u.view(float))
    assert abs(u - np.exp(1j * angles)).max() < 4e-16


@pytest.mark.collective
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_nan_on_one_rank_is_never_convergence(system, bad):
    f = np.zeros(2 * system.grid.size)
    assert system.mismatch(np.ones(len(f)), f) == (0, True)
    if system.ranks.rank == system.ranks.size - 1:
        f[3] = bad
    assert system.mismatch(np.ones(len(f)), f) == (np.inf, False)
