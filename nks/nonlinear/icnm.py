"""Milano's implicit continuous Newton method (2019): backward Euler on J(x) dx/dt = −f(x).

A step from x₀ solves φ(x) = J(x)(x − x₀) + h f(x) = 0 by an inner Newton loop, whose matrix is

    icnm-jh   (1 + h) J + H·(x − x₀), the true derivative of φ
    icnm-j    (1 + h) J
    icnm-j1   (1 + h) J, for one iteration only
    icnm-j0   (1 + h) J₀, with J₀ also in φ: the first Jacobian, factored once
"""

import math

from nks.linear.base import Breakdown
from nks.nonlinear.attempt import Attempt
from nks.nonlinear.system import System
from nks_cases.table import Floats

VARIANTS = ("icnm-jh", "icnm-j", "icnm-j1", "icnm-j0")
#: The paper's.
_INNER_TOLERANCE = 1e-5
_INNER_LIMIT = 30
_SMALLEST_STEP = 1e-3


def integrate(system: System, x: Floats, attempt: Attempt, *, variant: str) -> None:
    euler = BackwardEuler(system, variant)
    inner = 0
    while attempt.goes_on(x, f := system.residual(x), inner=inner):
        if variant != "icnm-j0" or attempt.steps == 0:
            system.linearize(x)
        x[:], inner = euler.step(x, system.solve(f))


class BackwardEuler:
    """Takes steps, and adapts their size h by the paper's rule."""

    def __init__(self, system: System, variant: str) -> None:
        self._system, self._variant = system, variant
        self.h = 1.0

    def step(self, x0: Floats, newton: Floats) -> tuple[Floats, int]:
        """The next point and the inner iterations spent, given the correction J⁻¹f at x₀."""
        spent = 0
        while self.h >= _SMALLEST_STEP:
            x, iterations = self._inner_loop(x0, newton)
            spent += iterations
            if x is None or iterations > 10:
                self.h *= 0.75
            elif iterations < 4:
                self.h *= 1.25
            if x is not None:
                return x, spent
        raise Breakdown("shrank its step size to nothing")

    def _inner_loop(self, x0: Floats, newton: Floats) -> tuple[Floats | None, int]:
        change = self.h / (1 + self.h) * newton  # at x₀ all four variants agree
        x, first = x0 - change, self._system.ranks.max_norm(change)
        size, iterations = first, 1
        while self._variant != "icnm-j1" and size >= _INNER_TOLERANCE:
            if iterations == _INNER_LIMIT or size > 10 * first or math.isinf(size):
                return None, iterations
            change = self._correction(x, x - x0)
            x = x - change
            size, iterations = self._system.ranks.max_norm(change), iterations + 1
        return x, iterations

    def _correction(self, x: Floats, moved: Floats) -> Floats:
        system, h = self._system, self.h
        f = system.residual(x)
        if self._variant != "icnm-j0":
            system.linearize(x)
        if self._variant != "icnm-jh":
            return (moved + h * system.solve(f)) / (1 + h)
        phi = system.multiply(moved) + h * f
        system.linearize(x, curvature=moved / (1 + h))
        return system.solve(phi) / (1 + h)
