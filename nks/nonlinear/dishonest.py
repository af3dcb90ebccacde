"""The dishonest Newton method, x ← x − J(x₀)⁻¹f(x), as Milano (2019) compares it."""

from nks.nonlinear.attempt import Attempt
from nks.nonlinear.system import System
from nks_cases.table import Floats


def dishonest_newton(system: System, x: Floats, attempt: Attempt) -> None:
    system.linearize(x)
    while attempt.goes_on(x, f := system.residual(x)):
        x -= system.solve(f)
