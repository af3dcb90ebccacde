"""Deciding by continuation whether the operating solution exists at the requested loading."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from nks.linear.base import Breakdown
from nks.model.indices import ANGLE, MAGNITUDE, P
from nks.nonlinear.methods import MethodSettings
from nks.nonlinear.system import System
from nks.powerflow import starts
from nks.powerflow.check import suspicion
from nks.powerflow.continuation import Curve, follow
from nks.powerflow.estimate import no_load
from nks.powerflow.outcome import NO_SOLUTION, SOLVED, Conflict, Outcome
from nks.powerflow.slack import SlackPower, dispatch
from nks.powerflow.starts import ESTIMATE, Start
from nks.powerflow.state import State
from nks.powerflow.trial import try_loading, try_newton
from nks_cases.table import Floats

_NO_LOAD = "no load"
#: Tries to find the loading at which the dispatch covers the losses.
_MOST_BALANCING = 6


def decide(system: System, suspect: str | None) -> Outcome | None:
    """The operating solution, or the proof of a nose before it, or None. Collective.

    `suspect` is what is wrong with a solution that has been found already.
    """
    curve = None
    for name, origin in origins(system):
        curve = follow(origin, system.p.loading, name)
        if curve.reached or curve.turned:
            break
    if curve and curve.reached:
        return Outcome.at_the_end_of(curve)
    if not (curve and curve.turned) or _ends_by_surplus(curve):
        if suspect:
            return None
        lowest = curve.last.loading if curve and curve.turned else 0.0
        if balanced := _balanced(system, lowest):
            curve = follow(balanced, system.p.loading)
    if curve is None:
        return _without_origin(system)
    other = [f"A solution with {suspect} lies on another curve."] if suspect else []
    return Outcome.at_the_end_of(curve, other) if curve.reached or curve.turned else None


def origins(system: System) -> Iterator[tuple[str, State]]:
    """Operating solutions at lighter loadings: the case as it was written, and then no load."""
    if system.p.loading > 1 and (trial := try_loading(system, 1.0)).plausible:
        yield "lighter loading", trial.state
    unloaded = system.at_loading(0.0)
    if (linear := _linear_solution(unloaded)) is not None:
        trial = try_newton(unloaded, Start(_NO_LOAD, linear), MethodSettings())
        # The linear solution is unique, so what is suspect in it is the network's own nature.
        if trial.plausible or (trial.converged and suspicion(unloaded, linear)):
            yield _NO_LOAD, trial.state


def _linear_solution(unloaded: System) -> Floats | None:
    """The voltages without load, at those angles of the PV buses that ask less power of them.

    The estimate's angles suit most grids. But heavy charging can turn the voltages by any angle,
    and then those do better that the slack alone would give them.
    """
    fixed, guesses = unloaded.p.fixed, [starts.estimated(unloaded)]
    with suppress(Breakdown):
        guesses.append(no_load(unloaded, guesses[0], fixed[:, ANGLE]))
    try:
        solutions = [no_load(unloaded, guess, fixed[:, MAGNITUDE]) for guess in guesses]
    except Breakdown:
        return None
    return min(
        solutions,
        key=lambda x: unloaded.ranks.norm(State(unloaded, x).balance[~fixed[:, ANGLE]].ravel()),
    )


def _ends_by_surplus(curve: Curve) -> bool:
    """Whether the slack, at the nose, is taking in what the dispatch meant for the losses.

    Losses grow as the square of the loading, so a heavier one may then have a solution again.
    """
    system, x = curve.last.state.system, curve.last.state.x
    net, losses = system.ranks.sum([values.sum() for values in dispatch(system)])
    return bool(losses > 0.999 * net > 0 and SlackPower(system, x).excess().sum() < 0)


def _balanced(system: System, lowest: float) -> State | None:
    """A solution above the `lowest` loading, near that at which the dispatch covers the losses.

    A huge grid, or one with a weak slack, has solutions only there. If the losses at λ are c times
    the surplus, they equal it at about λ / c. Where c is unknown or that fails, this bisects.
    """
    highest = loading = system.p.loading
    for _ in range(_MOST_BALANCING):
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
    conflict = _conflict(state, extra, curve.last.dx) if curve.turned else None
    return Outcome(NO_SOLUTION, state, conflict=conflict) if conflict else None


def _conflict(state: State, extra: Floats, null: Floats) -> Conflict | None:
    """The PV bus whose extra power does more to end the path than all others', if there is one."""
    system, p = state.system, state.p
    blame, balance = abs(null.reshape(-1, 2) * extra), state.balance
    scheduled = system.equations.injection(state.x, p)
    found, total = None, system.ranks.sum(blame.sum())
    if blame.max(initial=0.0) > total / 2:
        node, power = np.unravel_index(blame.argmax(), blame.shape)
        is_pv = p.fixed[node, MAGNITUDE] and not p.fixed[node, ANGLE]
        if is_pv and power == P and balance[node, P] > 0:
            mw = p.network.base_mva * (scheduled[node, P] + np.array([balance[node, P], 0]))
            set_point = float(p.set_points[node, MAGNITUDE])
            found = Conflict(int(system.grid.numbers[node]), set_point, *mw.tolist())
    return next(filter(None, system.ranks.each(found)), None)
