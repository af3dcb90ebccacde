"""A bus between a reactor and a series capacitor of equal size has no admittance of its own."""

import numpy as np
import pytest

import nks
from control_support import grid
from solver_support import assert_voltages

PETSC = [pytest.mark.petsc, pytest.mark.collective]
SOLVERS = [
    {"engine": "embedded"},
    *(
        pytest.param(options, marks=PETSC, id=str(options))
        for options in ({}, {"fill": 1}, {"subdomains": 2}, {"overlap": 1}, {"coarse": "none"})
    ),
]


@pytest.mark.parametrize("options", SOLVERS)
@pytest.mark.parametrize("start", ["flat", "estimate"])
@pytest.mark.parametrize("reactor", [0.3, 0.1 + 0.2], ids=["exactly", "to round-off"])
def test_a_fully_compensated_line(reactor, start, options):
    """Bus 1 is eliminated first. The pair cancels, so the load stands behind 0.1 pu alone."""
    buses = [(1, 0, 0), (1, 0, 0), (1, 100, 0), (3, 0, 0)]
    lines = [(4, 2, 0, 0.1), (2, 1, 0, reactor), (1, 3, 0, -0.3)]
    network = grid(buses, [(4, 0, -999, 999, 1)], lines)
    result = nks.solve(network, method="newton", start=start, ordering="natural", **options)

    vm = np.sqrt(0.5 + np.sqrt(0.25 - 0.1**2))
    load = vm * np.exp(-1j * np.arcsin(0.1 / vm))
    v = np.array([load - 0.3j * np.conj(1 / load), load, load, 1])
    assert_voltages(result, abs(v), np.angle(v, deg=True))
