"""Newton's method as the engine runs it (in PETSc, the SNES), after any ICNM pre-iterations."""

from nks.engines.base import NewtonPlan
from nks.methods.attempt import Attempt
from nks.methods.icnm import BackwardEuler
from nks.methods.system import System
from nks_cases.table import Floats


def newton(
    system: System,
    x: Floats,
    attempt: Attempt,
    *,
    line_search: bool = False,
    icnm_steps: int = 0,
    may_lag: bool = False,
) -> None:
    """The first `icnm_steps` corrections are replaced by steps of ICNM, which start from them."""
    variant = system.options.icnm_variant
    euler = BackwardEuler(system, variant)
    inner = 0

    def amend(x: Floats, correction: Floats) -> None:
        nonlocal inner
        inner = 0
        if attempt.steps < icnm_steps:
            following, inner = euler.step(x, correction)
            correction[:] = x - following

    def goes_on(f: Floats) -> bool:
        return attempt.goes_on(f, variant if inner else "newton", inner)

    lags = may_lag and not icnm_steps
    system.engine.newton(x, NewtonPlan(goes_on, line_search, amend if icnm_steps else None, lags))
