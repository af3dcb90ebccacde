"""Tinney and Hart's sub-cycles (1967): each Jacobian serves for 1 + `reuse` steps x ← x − J⁻¹f."""

from nks.nonlinear.attempt import Attempt
from nks.nonlinear.system import System
from nks_cases.table import Floats


def newton_with_subcycles(system: System, x: Floats, attempt: Attempt, *, reuse: int) -> None:
    f, subcycles = system.residual(x), 0
    while attempt.goes_on(x, f, inner=subcycles):
        system.linearize(x)
        for subcycles in range(reuse + 1):  # noqa: B007
            x -= system.solve(f)
            f = system.residual(x)
            if system.mismatch(x, f).converged:
                break
