"""`--method auto`: the cheapest thing first, then ever stronger ones, and last a verdict."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from nks.methods import run_method
from nks.methods.attempt import Attempt
from nks.methods.newton import newton
from nks.methods.system import System
from nks.strategy import starts
from nks.strategy.balance import balanced_steps, slack_is_dwarfed
from nks.strategy.continuation import Branch, follow
from nks.strategy.plausibility import doubt
from nks_cases.table import Floats

SOLVED, NOT_CONVERGED, NO_SOLUTION = "solved", "not_converged", "no_solution"
_NEWTON_LIMIT, _ICNM_STEPS = 40, 6
#: In more steps than this, Newton's method may have wandered off the operating branch.
_FEW_STEPS = 7
#: Where to look for a solution to continue from, as shares of the requested loading.
_LIGHTER = (0.5, 0.8, 0.2, 0.95, 0.05, 1e-2, 1e-3, 1e-5)


@dataclass
class Start:
    name: str
    x: Floats
    #: Whether Newton's method can be expected to reach the operating solution from here.
    trusted: bool = False


@dataclass
class Outcome:
    status: str
    #: The solution; without one, the point that says most about why.
    x: Floats
    warnings: list[str] = field(default_factory=list)
    #: With NO_SOLUTION, the operating branch up to its nose.
    branch: Branch | None = None
    #: Further entries for the summary.
    details: dict[str, Any] = field(default_factory=dict)


def climb(system: System, start: Start) -> Outcome:
    """Look for the operating solution, or else for the nose before it. Collective.

    A limit on iterations is taken as a wish to stop early, and ends the ladder after Newton.
    """
    options = system.options
    doubted: tuple[Floats, str] | None = None
    for rung, icnm_steps in _newton_rungs(system, start):
        tried = len(system.attempts)
        x, attempt = try_newton(system, rung, icnm_steps)
        if attempt.converged:
            direct = len(system.attempts) == tried + 1 and attempt.steps <= _FEW_STEPS
            odd = doubt(system, x, rung.x if rung.trusted else None, direct)
            if odd is None:
                return Outcome(SOLVED, x)
            attempt.close(f"converged, but with {odd}")
            doubted = x, odd
            if rung.name == "estimate":
                break  # shorter steps from there would only find it again
    last = x

    if options.max_iterations is None:
        branch = _from_lighter_loading(system)
        if branch and branch.end == "reached":
            return Outcome(SOLVED, branch.last.x)
        if branch and branch.end == "nose":
            other = [f"A solution with {doubted[1]} lies on another branch."] if doubted else []
            return Outcome(NO_SOLUTION, branch.last.x, other, branch)
        if not doubted:
            x, attempt = run_method(system, "sgd-hybrid", rung.x, rung.name)
            if attempt.converged:
                if (odd := doubt(system, x, None)) is None:
                    return Outcome(SOLVED, x)
                doubted = x, odd

    if doubted:
        return Outcome(SOLVED, doubted[0], [_unconfirmed(doubted[1])])
    closer = system.max_norm(system.residual(last)) < system.max_norm(system.residual(rung.x))
    return Outcome(NOT_CONVERGED, last if closer else rung.x)


def try_newton(system: System, start: Start, icnm_steps: int = 0) -> tuple[Floats, Attempt]:
    """Newton's method, given up as soon as it makes no headway."""
    options, x = system.options, start.x
    if start.name == "estimate" and not icnm_steps and slack_is_dwarfed(system.equations):
        x = Attempt(system, "balanced", start.name, _NEWTON_LIMIT).run(balanced_steps, x)
    limit = _NEWTON_LIMIT + icnm_steps if options.max_iterations is None else options.max_iterations
    name = f"{options.icnm_variant} and newton" if icnm_steps else "newton"
    attempt = Attempt(system, name, start.name, limit, impatient=True)
    method = partial(
        newton,
        line_search=not icnm_steps,  # ICNM may have to raise the mismatch on its way
        icnm_steps=icnm_steps,
        may_lag=options.local_solver == "auto",
    )
    return attempt.run(method, x), attempt


def _newton_rungs(system: System, start: Start) -> Iterator[tuple[Start, int]]:
    """Starts, each with its number of ICNM pre-iterations."""
    asked = system.options.icnm_steps
    yield start, asked or 0
    if start.name != "estimate":
        yield (start := named_start(system, "estimate")), asked or 0
    if asked is None and system.options.max_iterations is None:
        yield start, _ICNM_STEPS


def lighter_solution(system: System) -> Floats | None:
    """The operating solution at some lighter loading, at which the equations are then left."""
    equations = system.equations
    requested = equations.scale
    # A case is most likely to solve as it was written.
    scales = [1.0] * (requested > 1) + [share * requested for share in _LIGHTER if requested > 0]
    for equations.scale in scales:
        start = named_start(system, "auto")
        x, attempt = try_newton(system, start)
        if attempt.converged and doubt(system, x, start.x) is None:
            return x
    equations.scale = requested
    return None


def _from_lighter_loading(system: System) -> Branch | None:
    requested = system.equations.scale
    x = lighter_solution(system)
    branch = None if x is None else follow(system, x, requested)
    system.equations.scale = requested
    return branch


def named_start(system: System, name: str) -> Start:
    """For "auto", the stored voltages if they fit the case, and otherwise the estimate."""
    equations = system.equations
    if name in ("auto", "case"):
        x = starts.stored(equations)
        if (fits := starts.stored_fit(equations, x)) or name == "case":
            return Start("case", x, trusted=fits)
    if name == "flat":
        return Start(name, starts.flat(equations))
    if name == "displacement":
        return Start(name, starts.displaced(equations))
    if name == "random":
        with system.off_the_record():  # the draws take their range from the solution
            found = climb(system, named_start(system, "auto"))
        return Start(name, starts.random(system, found.x))
    return Start("estimate", starts.estimated(system), trusted=True)


def run_chosen(system: System, start: Start) -> Outcome:
    """Run the user's method, and warn if what it finds is not the operating solution."""
    x, attempt = run_method(system, system.options.method, start.x, start.name)
    if not attempt.converged:
        finite = system.max_norm(system.residual(x)) < float("inf")
        return Outcome(NOT_CONVERGED, x if finite else start.x)
    with system.off_the_record():
        odd = doubt(system, x, start.x if start.trusted else None)
        if odd is None:
            return Outcome(SOLVED, x)
        check = climb(system, named_start(system, "estimate"))
    if check.status == NOT_CONVERGED or check.warnings:
        return Outcome(SOLVED, x, [_unconfirmed(odd)])
    if check.status == SOLVED and system.max_norm(_phasors(x) - _phasors(check.x)) < 1e-4:
        return Outcome(SOLVED, x)
    wrong = f"This is not the operating solution: it has {odd}. Method auto looks for that one."
    return Outcome(SOLVED, x, [wrong])


def _phasors(x: Floats) -> Floats:
    return (x[1::2] * np.exp(1j * x[::2])).view(np.float64)


def _unconfirmed(odd: str) -> str:
    return f"This may not be the operating solution: it has {odd}, and no check confirmed it."
