"""Newton's method, x ← x − J(x)⁻¹f(x), as the engine runs it (in PETSc, the SNES)."""

from collections.abc import Callable

from nks.nonlinear.attempt import Attempt
from nks.nonlinear.icnm import BackwardEuler
from nks.nonlinear.system import NewtonPlan, System
from nks_cases.table import Floats

#: Sees x and the Newton correction. If it changes that, it gives the name of the step it made.
Safeguard = Callable[[Floats, Floats], str | None]


def newton(
    system: System,
    x: Floats,
    attempt: Attempt,
    *,
    line_search: bool = False,
    may_lag: bool = False,
    icnm_steps: int = 0,
    icnm_variant: str = "icnm-j1",
    safeguard: Safeguard | None = None,
) -> None:
    """The first `icnm_steps` corrections are replaced by steps of ICNM, which start from them."""
    euler = BackwardEuler(system, icnm_variant)
    plain = system.engine.snes_type or "newton"
    name, inner = plain, 0

    def amend(x: Floats, correction: Floats) -> None:
        nonlocal name, inner
        if attempt.steps < icnm_steps:
            following, inner = euler.step(x, correction)
            correction[:], name = x - following, icnm_variant
        else:
            name, inner = (safeguard and safeguard(x, correction)) or plain, 0

    plan = NewtonPlan(
        goes_on=lambda x, f: attempt.goes_on(x, f, name, inner),
        line_search=line_search,
        amend=amend if icnm_steps or safeguard else None,
        may_lag=may_lag and not icnm_steps,
    )
    system.engine.newton(system, x, plan)
