"""The explicit continuous Newton method: classical Runge–Kutta on dx/dt = −J(x)⁻¹f(x).

The step is 1, as in Newton's method, which is forward Euler on the same equation (Milano, 2009).
"""

from nks.nonlinear.attempt import Attempt
from nks.nonlinear.system import System
from nks_cases.table import Floats


def runge_kutta(system: System, x: Floats, attempt: Attempt) -> None:
    def rate(at: Floats) -> Floats:
        system.linearize(at)
        return -system.solve(system.residual(at))

    while attempt.goes_on(x, system.residual(x)):
        k1 = rate(x)
        k2 = rate(x + k1 / 2)
        k3 = rate(x + k2 / 2)
        k4 = rate(x + k3)
        x += (k1 + 2 * k2 + 2 * k3 + k4) / 6
