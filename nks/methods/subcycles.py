"""Tinney and Hart's reuse of the factored Jacobian for sub-cycles after each Newton step."""

from nks.methods.attempt import Attempt
from nks.methods.system import System
from nks_cases.table import Floats


def newton_with_subcycles(system: System, x: Floats, attempt: Attempt) -> None:
    f, subcycles = system.residual(x), 0
    while attempt.goes_on(f, inner=subcycles):
        system.linearize(x)
        for subcycles in range(system.options.reuse + 1):  # noqa: B007
            x -= system.solve(f)
            f = system.residual(x)
            if system.equations.size(f).converged:
                break
