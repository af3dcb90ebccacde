"""Newton's method in one process on the block LU, for installs without PETSc."""

import math

from nks.linear.base import LinearSolver
from nks.linear.direct import DirectSolver
from nks.model.equations import Equations
from nks.nonlinear.system import NewtonPlan, System
from nks_cases.table import Floats

#: Armijo's constant and the most trial steps, about as in the SNES.
_SUFFICIENT_DECREASE, _BACKTRACKS = 1e-4, 12


class EmbeddedEngine:
    """See `Engine` for the methods."""

    name = "embedded"
    snes_type = None

    def __init__(self, equations: Equations) -> None:
        self.jacobian = equations.new_matrix()
        self.linear: LinearSolver = DirectSolver(equations.grid.pattern)

    def newton(self, system: System, x: Floats, plan: NewtonPlan) -> None:
        f: Floats | None = system.residual(x)
        while f is not None and plan.goes_on(x, f):
            system.linearize(x)
            correction = system.solve(f)
            if plan.amend:
                plan.amend(x, correction)
            if plan.line_search:
                f = _backtrack(system, x, correction, float(f @ f))
            else:
                x -= correction
                f = system.residual(x)

    def warnings(self) -> list[str]:
        return []

    def close(self) -> None:
        """There is nothing outside Python's collector."""


def _backtrack(system: System, x: Floats, correction: Floats, merit: float) -> Floats | None:
    """Shorten the step until φ = ‖f‖² falls enough, take it, and give its residual.

    After a length t fails, the next is the minimum of the parabola through φ(0), φ′(0) = −2φ(0)
    and φ(t), kept between t/10 and t/2 (Dennis and Schnabel, 1983, section 6.3.2).
    """
    length = 1.0
    for _ in range(_BACKTRACKS):
        trial = x - length * correction
        f = system.residual(trial)
        reached = float(f @ f)
        if reached <= (1 - 2 * _SUFFICIENT_DECREASE * length) * merit:
            x[:] = trial
            return f
        best = merit * length**2 / (reached - merit + 2 * merit * length)
        length = min(max(best, length / 10), length / 2) if math.isfinite(best) else length / 10
    return None
