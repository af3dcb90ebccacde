"""One try of Newton's method, judged and logged."""

from functools import partial
from typing import NamedTuple

from nks.nonlinear.attempt import Attempt
from nks.nonlinear.methods import MethodSettings
from nks.nonlinear.newton import newton
from nks.nonlinear.system import System
from nks.powerflow import starts
from nks.powerflow.check import suspicion
from nks.powerflow.resonance import HeldVoltages
from nks.powerflow.slack import DistributedSlack
from nks.powerflow.starts import ESTIMATE, Start
from nks.powerflow.state import State
from nks_cases.table import Floats

#: Only a guard: an attempt that makes no headway is given up long before.
NEWTON_LIMIT = 40


class Trial(NamedTuple):
    state: State
    converged: bool
    #: What is wrong with the solution, if there is one.
    suspicion: str | None
    #: As `DistributedSlack` gives it.
    coverage: float | None

    @property
    def plausible(self) -> bool:
        return self.converged and self.suspicion is None


def try_newton(system: System, start: Start, settings: MethodSettings) -> Trial:
    """After any ICNM pre-iterations that the user asks for. Given up if it makes no headway.

    From the estimate the safeguards are a distributed slack and held voltages, and from other
    starts a line search. The two do not go together: like a step of ICNM, the step that hands the
    distributed power back to the slack has to raise the mismatch.
    """
    slack, icnm_steps = DistributedSlack(system), settings.icnm_steps or 0
    hold = HeldVoltages(system)

    def safeguard(x: Floats, correction: Floats) -> str | None:
        name = slack(x, correction)
        hold(x, correction)
        return name

    method = partial(
        newton,
        line_search=not icnm_steps and start.name != ESTIMATE,
        may_lag=True,
        icnm_steps=icnm_steps,
        icnm_variant=settings.icnm_variant,
        safeguard=safeguard if start.name == ESTIMATE else None,
    )
    name = f"{settings.icnm_variant} and newton" if icnm_steps else "newton"
    attempt = Attempt(system, name, settings.limit(NEWTON_LIMIT + icnm_steps), impatient=True)
    x, found = attempt.run(method, start.x).x, None
    if attempt.converged:
        found = suspicion(system, x, start.x if start.trusted else None)
    attempt.record(start.name, found)
    return Trial(State(system, x), attempt.converged, found, slack.coverage)


def try_loading(system: System, loading: float, start: str = "auto") -> Trial:
    """The same at another loading, from a start by name."""
    system = system.at_loading(loading)
    return try_newton(system, starts.named(system, start), MethodSettings())
