"""Tinney and Hart's start by successive displacements, and the SGD paper's random start."""

import numpy as np
from pypower.api import case14, case118
from scipy.stats import kstest

import nks
from methods.dense import Dense, assert_same_point
from nks.powerflow.fallback import named_start


def start(model, name, **options):
    with model.solver(**options) as solver:
        system = solver.system
        return model.from_nodes(system, named_start(system, name, solver.method.seed).x)


def test_displacement_is_one_gauss_seidel_sweep():
    model = Dense(case14(), scale=1.5)
    v, y = model.voltages(model.flat), model.y
    for i in sorted([*model.pv, *model.pq]):
        power = model.wanted[i]
        if i in model.pv:
            power = complex(power.real, (v[i] * (y[i] @ v).conj()).imag)
        new = ((power / v[i]).conj() - y[i] @ v + y[i, i] * v[i]) / y[i, i]
        v[i] = new * abs(v[i] / new) if i in model.pv else new
    assert_same_point(start(model, "displacement"), np.r_[np.angle(v), abs(v)][model.free])


def test_random_is_uniform_over_the_ranges_of_the_solution():
    model = Dense(case118())
    solution = nks.solve(model.case)
    draws = np.array([start(model, "random", seed=seed) for seed in range(10)])
    assert len(np.unique(draws)) == draws.size
    np.testing.assert_array_equal(start(model, "random", seed=3), draws[3])
    for places, values in (
        (model.free < 118, np.radians(solution.va_deg)),
        (model.free >= 118, solution.vm_pu),
    ):
        shares = (draws[:, places].ravel() - values.min()) / np.ptp(values)
        assert 0 <= shares.min() < 0.01
        assert 0.99 < shares.max() <= 1
        assert kstest(shares, "uniform").pvalue > 0.01
