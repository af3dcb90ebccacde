"""The fallback sequence of `--method auto`: Newton's method from two starts, then continuation."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from nks.model.indices import ANGLES, MAGNITUDES
from nks.nonlinear.methods import MethodSettings, run_method
from nks.nonlinear.system import System
from nks.powerflow import starts, verdict
from nks.powerflow.check import HIGHEST, suspicion
from nks.powerflow.outcome import NOT_CONVERGED, SOLVED, Outcome
from nks.powerflow.slack import DistributedSlack
from nks.powerflow.starts import ESTIMATE, Start
from nks.powerflow.state import State
from nks.powerflow.trial import Trial, try_newton
from nks_cases.table import Floats

#: Voltages this close (pu) are one solution: at a nose, a mismatch of 1e-8 leaves its square root.
_SAME = 1e-4


class Search:
    """What the stages share."""

    def __init__(self, system: System, start: Start, settings: MethodSettings) -> None:
        self.system, self.start, self.settings = system, start, settings
        #: The latest trial, and the latest that found a suspect solution.
        self.last: Trial | None = None
        self.suspect: Trial | None = None

    @cached_property
    def estimate(self) -> Start:
        return self.start if self.start.name == ESTIMATE else starts.named(self.system, ESTIMATE)

    def newton(self, start: Start) -> Outcome | None:
        self.last = trial = try_newton(self.system, start, self.settings)
        self.suspect = trial if trial.suspicion else self.suspect
        return Outcome(SOLVED, trial.state, start=start.name) if trial.plausible else None


def newton_from_the_start(search: Search) -> Outcome | None:
    return search.newton(search.start)


def newton_from_the_estimate(search: Search) -> Outcome | None:
    if search.start.name == ESTIMATE:
        return None
    return search.newton(search.estimate)


def continuation(search: Search) -> Outcome | None:
    """A limit on iterations is taken as a wish to stop early.

    An outage can leave a grid that resonates at no load, so that its PV curve runs at voltages
    that no equipment stands. If the start was a state of the grid, the solution near that is kept.
    """
    if search.settings.max_iterations is not None:
        return None
    system, suspect = search.system, search.suspect
    outcome = verdict.decide(system, suspect and suspect.suspicion)
    from_a_state = search.start.trusted and search.start.name != ESTIMATE
    if outcome and outcome.status == SOLVED and suspect and from_a_state:
        near, far = (system.ranks.max_norm(each.state.x[MAGNITUDES]) for each in (suspect, outcome))
        if near <= HIGHEST < far:
            warning = (
                f"This may not be the operating solution: it has {suspect.suspicion}, and the PV "
                f"curve from no load leads to another, with a voltage of {far:.3f} pu."
            )
            return Outcome(SOLVED, suspect.state, [warning])
    return outcome


#: Each stage gives the outcome, or leaves it to the next.
SEQUENCE: list[Callable[[Search], Outcome | None]] = [
    newton_from_the_start,
    newton_from_the_estimate,
    continuation,
]


def solve(system: System, start: Start, settings: MethodSettings) -> Outcome:
    """By the fallback sequence, or by the method that the user chose. Collective."""
    if settings.method != "auto" or system.engine.snes_type:
        return _by_chosen_method(system, start, settings)
    return _by_sequence(system, start, settings)


def _by_sequence(system: System, start: Start, settings: MethodSettings) -> Outcome:
    search = Search(system, start, settings)
    for stage in SEQUENCE:
        if outcome := stage(search):
            return outcome
    if search.suspect:
        return Outcome(SOLVED, search.suspect.state, [_unconfirmed(search.suspect.suspicion)])
    # The mismatches of a diverged iterate would say nothing of the case.
    tried = [search.estimate.x, *([search.last.state.x] if search.last else [])]
    nearest = min(tried, key=lambda x: system.ranks.max_norm(system.residual(x)))
    return Outcome(NOT_CONVERGED, State(system, nearest))


def named_start(system: System, name: str, seed: int) -> Start:
    """A random start takes its ranges from the solution, so that is found first."""
    if name != "random":
        return starts.named(system, name)
    return Start(name, starts.random(system, by_default(system).state.x, seed))


def by_default(system: System, start: str = "auto") -> Outcome:
    """What a solve with no options finds. Its work is not counted."""
    system = system.with_new_log()
    return _by_sequence(system, starts.named(system, start), MethodSettings())


def distance(system: System, x: Floats, other: Floats) -> float:
    """The largest difference between two states' phasors, in per unit."""
    first, second = (each[MAGNITUDES] * np.exp(1j * each[ANGLES]) for each in (x, other))
    return system.ranks.max_norm(abs(first - second))


def _by_chosen_method(system: System, start: Start, settings: MethodSettings) -> Outcome:
    """Give what the method finds, with a warning if that is not the operating solution."""
    guarded = settings.method == "auto" and start.name == ESTIMATE
    attempt = run_method(system, settings, start.x, DistributedSlack(system) if guarded else None)
    attempt.record(start.name)
    x = attempt.x
    if not attempt.converged:
        finite = system.ranks.max_norm(system.residual(x)) < np.inf
        return Outcome(NOT_CONVERGED, State(system, x if finite else start.x))
    warnings = []
    if found := suspicion(system.with_new_log(), x, start.x if start.trusted else None):
        operating = by_default(system, ESTIMATE)
        if operating.status == NOT_CONVERGED or operating.warnings:
            warnings = [_unconfirmed(found)]
        elif operating.status != SOLVED or distance(system, x, operating.state.x) > _SAME:
            warnings = [
                f"This is not the operating solution: it has {found}. "
                "Method auto looks for that one."
            ]
    return Outcome(SOLVED, State(system, x), warnings, start=start.name)


def _unconfirmed(found: str | None) -> str:
    return f"This may not be the operating solution: it has {found}, and no check confirmed it."
