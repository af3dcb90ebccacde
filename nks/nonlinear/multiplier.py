"""Newton's method with the optimal multiplier (Iwamoto and Tamura, 1981), in polar coordinates.

To second order, the residual after μ times the Newton step d is (1 − μ) f + μ² c, where
c = ½ H(d, d). The multiplier is the first minimum of its norm.
"""

import numpy as np

from nks.nonlinear.attempt import Attempt
from nks.nonlinear.system import System
from nks_cases.table import Floats

#: The multiplier goes to zero at a local minimum of ‖f‖.
_VANISHED = 1e-6


def optimal_multiplier(system: System, x: Floats, attempt: Attempt) -> None:
    while attempt.goes_on(x, f := system.residual(x)):
        system.linearize(x)
        step = -system.solve(f)
        first_order = system.multiply(step)
        system.linearize(x, curvature=step)
        c = (system.multiply(step) - first_order) / 2
        multiplier = _first_minimum(
            system.ranks.dot(f, f), system.ranks.dot(f, c), system.ranks.dot(c, c)
        )
        if multiplier < _VANISHED:
            return
        x += multiplier * step


def _first_minimum(ff: float, fc: float, cc: float) -> float:
    slope = np.array([2 * cc, -3 * fc, ff + 2 * fc, -ff])
    if not np.isfinite(slope).all():
        return 0.0
    # In 1/μ the leading coefficient stays away from zero as c vanishes.
    roots = np.roots(slope[::-1])
    return float(1 / roots.real[abs(roots.imag) <= 1e-9 * abs(roots)].max())
