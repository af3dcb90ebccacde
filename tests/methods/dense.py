"""The power flow equations in dense numpy on PYPOWER's matrices, for steps computed apart."""

import warnings

import numpy as np
import pytest
from pypower.api import bustypes, dSbus_dV, ext2int, makeSbus, makeYbus

from nks.nonlinear.methods import run_method
from solver_support import prepared

ENGINES = ["embedded", pytest.param("petsc", marks=pytest.mark.petsc)]


class Dense:
    """x holds the angles of the PV and PQ buses, then the magnitudes of the PQ buses."""

    def __init__(self, case, scale=1.0):
        self.case, self.scale = case, scale
        inner = ext2int(case)
        bus, gen = inner["bus"], inner["gen"]
        self.y = makeYbus(case["baseMVA"], bus, inner["branch"])[0].toarray()
        self.wanted = scale * makeSbus(case["baseMVA"], bus, gen)
        (slack,), self.pv, self.pq = bustypes(bus, gen)
        self.free = np.r_[self.pv, self.pq, len(bus) + self.pq]
        self._flat = np.repeat([np.radians(bus[slack, 8]), 1.0], len(bus))
        self._flat[len(bus) + gen[:, 0].astype(int)] = gen[:, 5]
        self.flat = self._flat[self.free]

    def polar(self, x):
        state = self._flat.copy()
        state[self.free] = x
        return state.reshape(2, -1)

    def voltages(self, x):
        angle, magnitude = self.polar(x)
        return magnitude * np.exp(1j * angle)

    def f(self, x):
        v = self.voltages(x)
        power = v * (self.y @ v).conj() - self.wanted
        return np.r_[power.real, power.imag][self.free]

    def jacobian(self, x):
        with warnings.catch_warnings(action="ignore", category=PendingDeprecationWarning):
            by_magnitude, by_angle = dSbus_dV(self.y, self.voltages(x))
        power = np.asarray(np.hstack([by_angle, by_magnitude]))
        return np.vstack([power.real, power.imag])[np.ix_(self.free, self.free)]

    def newton(self, x, at=None):
        """The step from x, with the Jacobian at x or at another point."""
        return -np.linalg.solve(self.jacobian(x if at is None else at), self.f(x))

    def curvature(self, x, d):
        """H·d, by differences."""
        return (self.jacobian(x + 1e-5 * d) - self.jacobian(x - 1e-5 * d)) / 2e-5

    def solver(self, **options):
        return prepared(self.case, scale=self.scale, **options)

    def from_nodes(self, system, x):
        return x.reshape(-1, 2)[system.grid.node].T.ravel()[self.free]

    def run(self, method, steps=None, start=None, **options):
        """nks's last iterate and its history, from a flat start unless given one."""
        with self.solver(method=method, max_iterations=steps, **options) as solver:
            system = solver.system
            x = self.polar(self.flat if start is None else start).T[system.grid.bus]
            attempt = run_method(system, solver.method, x.ravel())
            return self.from_nodes(system, attempt.x), attempt.iterates


def column(history, name):
    return np.array([getattr(iterate, name) for iterate in history])


def assert_same_point(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)
