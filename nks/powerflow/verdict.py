"""Deciding by continuation whether the operating solution exists at the requested loading.

The operating solution is the one on the PV curve that rises from a lighter loading. If that curve
turns back short of the request, there is none, and its nose gives the loadability.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from nks.linear.base import Breakdown
from nks.model.indices import ANGLE, ANGLES, MAGNITUDE, P
from nks.nonlinear.methods import MethodSettings
from nks.nonlinear.system import System
from nks.powerflow import starts
from nks.powerflow.continuation import Curve, follow
from nks.powerflow.estimate import no_load
from nks.powerflow.outcome import NO_SOLUTION, SOLVED, Conflict, Outcome
from nks.powerflow.slack import dispatch
from nks.powerflow.starts import ESTIMATE, Start
from nks.powerflow.state import State
from nks.powerflow.trial import try_loading, try_newton
from nks_cases.table import Floats

_NO_LOAD = "no load"
#: Ends the search for the loading at which the dispatch covers the losses.
_MOST_TRIALS = 6
#: A bus leads a collapse if it moves by over this share of the null vector's largest entry.
_LEADING = 0.5


def decide(system: System, suspect: str | None) -> Outcome | None:
    """The operating solution, or the proof of a nose before it, or None. Collective.

    `suspect` is what is wrong with a solution that has been found already.
    """
    curve = None
    for name, origin in origins(system):
        curve = follow(origin, system.p.loading, name)
        if curve.reached or curve.turned:
            break
    if not _conclusive(curve):
        lowest = curve.last.loading if curve and curve.turned else 0.0
        if covered := _where_losses_are_covered(system, lowest):
            curve = follow(covered, system.p.loading)
        if suspect and not _conclusive(curve):
            return None
    if curve is None:
        return _without_origin(system)
    other = [f"A solution with {suspect} lies on another curve."] if suspect else []
    return Outcome.at_the_end_of(curve, other) if curve.reached or curve.turned else None


def origins(system: System) -> Iterator[tuple[str, State]]:
    """Operating solutions at lighter loadings: the case as it was written, and then no load.

    The first only saves steps. The second counts even if it looks suspect: it comes from a linear
    solution, which is unique, so its odd voltages are the network's own.
    """
    if system.p.loading > 1 and (trial := try_loading(system, 1.0)).plausible:
        yield "lighter loading", trial.state
    unloaded = system.at_loading(0.0)
    if (linear := _linear_solution(unloaded)) is not None:
        trial = try_newton(unloaded, Start(_NO_LOAD, linear), MethodSettings())
        if trial.converged:
            yield _NO_LOAD, trial.state


def _linear_solution(unloaded: System) -> Floats | None:
    """The voltages without load, at whichever angles of the PV buses ask less power of them."""
    held = unloaded.p.fixed[:, MAGNITUDE]
    try:
        solutions = [no_load(unloaded, guess, held) for guess in _angle_guesses(unloaded)]
    except Breakdown:
        return None

    def power(x: Floats) -> float:
        balance = State(unloaded, x).balance[~unloaded.p.fixed[:, ANGLE]]
        return unloaded.ranks.norm(balance.reshape(-1))

    return min(solutions, key=power)


def _angle_guesses(unloaded: System) -> list[Floats]:
    """The estimate's angles, and those that the slack alone would give the grid.

    Only the second knows how far heavy charging turns the voltages. But a large grid resonates
    without its generators, and there the first is better.
    """
    guesses = [starts.estimated(unloaded)]
    with suppress(Breakdown):
        guesses.append(no_load(unloaded, guesses[0], unloaded.p.fixed[:, ANGLE]))
    return guesses


def _conclusive(curve: Curve | None) -> bool:
    return curve is not None and (curve.reached or (curve.turned and not _ends_by_surplus(curve)))


def _ends_by_surplus(curve: Curve) -> bool:
    """Whether the curve ends because the slack cannot take in what was meant for the losses.

    The angles then run ahead of the slack's. Losses grow as the square of the loading, so a heavier
    one may have a solution again.
    """
    system, turn = curve.last.state.system, curve.last.dx[ANGLES]
    return bool(min(system.ranks.sum((turn.sum(), dispatch(system).losses.sum()))) > 0)


def _where_losses_are_covered(system: System, lowest: float) -> State | None:
    """A solution above the `lowest` loading, near that at which the dispatch covers the losses.

    A huge grid, or one with a weak slack, has solutions only there. If the losses at λ are c times
    the surplus, they equal it at about λ / c. Where c is unknown or that fails, this bisects.
    """
    highest = loading = system.p.loading
    for _ in range(_MOST_TRIALS):
        if (trial := try_loading(system, loading, ESTIMATE)).plausible:
            return trial.state
        if trial.coverage is not None and trial.coverage < 1:
            lowest = loading
        else:
            highest = loading
        if lowest >= highest:
            break
        guess = loading / trial.coverage if trial.coverage else highest
        loading = guess if lowest < guess < highest else (lowest + highest) / 2
    return None


def _without_origin(system: System) -> Outcome | None:
    """When not even no load has a solution, follow the linear solution straight to the case.

    To hold their set points in the linear solution x₀, the PV buses give the powers f₀ = f(x₀, 0).
    The path f(x, λ) = (1 − λ / requested) f₀ takes those away as it adds the loading.
    """
    p, unloaded = system.p, system.at_loading(0.0)
    if p.loading == 0 or (linear := _linear_solution(unloaded)) is None:
        return None
    extra = unloaded.residual(linear).reshape(-1, 2)
    path = replace(unloaded.p, constant=p.constant + extra, scalable=p.scalable - extra / p.loading)
    curve = follow(State(system.at(path), linear), p.loading, _NO_LOAD)
    state = State(system, curve.last.state.x)
    if curve.reached:
        return Outcome(SOLVED, state)
    conflict = _conflict(state, curve.last.dx) if curve.turned else None
    return Outcome(NO_SOLUTION, state, conflict=conflict) if conflict else None


def _conflict(state: State, null: Floats) -> Conflict | None:
    """The PV bus that still needs extra power where the path ends, if the path ends by that bus.

    Its angle is then among the largest parts of the null vector. Otherwise something else gave way.
    """
    system, p, balance = state.system, state.p, state.balance[:, P]
    scheduled = system.equations.injection(state.x, p)[:, P]
    short = p.fixed[:, MAGNITUDE] & ~p.fixed[:, ANGLE] & (balance > 0)
    turn, found = abs(null[ANGLES]) * short, None
    largest = system.ranks.max_norm(turn)
    if largest <= _LEADING * system.ranks.max_norm(null):
        return None
    if turn.max(initial=0.0) == largest:
        node = turn.argmax()
        mw = p.network.base_mva * (scheduled[node] + np.array([balance[node], 0]))
        set_point = float(p.set_points[node, MAGNITUDE])
        found = Conflict(int(system.grid.numbers[node]), set_point, *mw.tolist())
    return next(filter(None, system.ranks.each(found)))
