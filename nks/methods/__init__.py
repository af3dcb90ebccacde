"""The nonlinear methods, one a file, each on the protocol of `system` and `attempt`."""

from functools import partial

from nks.methods import icnm
from nks.methods.attempt import Attempt, Method
from nks.methods.dishonest import dishonest_newton
from nks.methods.dogleg import dogleg
from nks.methods.multiplier import optimal_multiplier
from nks.methods.newton import newton
from nks.methods.rk4 import runge_kutta
from nks.methods.sgd_hybrid import sgd_hybrid
from nks.methods.subcycles import newton_with_subcycles
from nks.methods.system import System
from nks.options import ICNM_VARIANTS
from nks_cases.table import Floats

#: Each method, and its limit of main iterations unless the user sets one.
_METHODS: dict[str, tuple[Method, int]] = {
    "newton": (newton, 30),
    "linesearch": (partial(newton, line_search=True), 50),
    "dogleg": (dogleg, 100),
    "dishonest": (dishonest_newton, 300),
    "multiplier": (optimal_multiplier, 50),
    "rk4": (runge_kutta, 100),
    **{variant: (partial(icnm.integrate, variant=variant), 100) for variant in ICNM_VARIANTS},
    "sgd-hybrid": (sgd_hybrid, 100),
}


def run_method(system: System, name: str, x: Floats, start: str) -> tuple[Floats, Attempt]:
    """Run one method by name from x, with the user's options for it."""
    options = system.options
    method, limit = _METHODS[name]
    if name in ("newton", "linesearch") and options.icnm_steps:
        method = partial(newton, line_search=name == "linesearch", icnm_steps=options.icnm_steps)
        limit += options.icnm_steps
    if name == "newton" and options.reuse:
        method = newton_with_subcycles
    limit = limit if options.max_iterations is None else options.max_iterations
    attempt = Attempt(system, name, start, limit)
    return attempt.run(method, x), attempt
