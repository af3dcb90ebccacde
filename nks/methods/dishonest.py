"""The dishonest Newton method: the first Jacobian serves for every step."""

from nks.methods.attempt import Attempt
from nks.methods.system import System
from nks_cases.table import Floats


def dishonest_newton(system: System, x: Floats, attempt: Attempt) -> None:
    system.linearize(x)
    while attempt.goes_on(f := system.residual(x)):
        x -= system.solve(f)
