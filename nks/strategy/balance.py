"""Getting a huge grid past its first Newton steps with only one slack.

Each step misjudges the losses by a few percent, and sends the error through the slack's own
branches. With a million buses that is more than they can carry, and the next step is lost. So the
first steps hold the slack at its schedule, and leave the error with the loads.
"""

from typing import NamedTuple

import numpy as np

from nks.grid.demand import nominal_mw
from nks.methods.attempt import Attempt
from nks.methods.system import System
from nks.model.equations import Equations
from nks_cases.table import Floats

#: A surplus above this share of an island's load is no estimate of its losses.
_MOST_LOSSES = 0.15
#: The losses dwarf the slack when they are this many times the largest net injection.
_DWARFED = 20
#: Newton's method takes over once the error would turn the grid by less than this (radians).
_SAFE_TURN = 0.05
_MOST_STEPS, _FORCING, _PROBE = 6, 1e-2, 1e-6


class Dispatch(NamedTuple):
    """Active power in per unit, for each own node."""

    net: Floats
    #: The island's surplus, taken as its losses and spread over its loads. Where the dispatch
    #: falls short the slack really does supply the rest, and nothing is spread.
    losses: Floats


def dispatch(equations: Equations) -> Dispatch:
    grid, network, scale = equations.grid, equations.network, equations.scale
    buses, units = network.buses, network.units
    demand = nominal_mw(buses)
    output = np.where(units.in_service, units.pg, 0.0)
    output *= np.where(units.filled("converter"), 1.0, scale)
    net = (grid.total(output, units.bus) - grid.total(scale * demand + buses.gs)) / network.base_mva
    load = np.maximum(grid.total(scale * demand), 0) / network.base_mva

    surplus, total_load = _by_island(equations, net), _by_island(equations, load)
    share = np.divide(surplus, total_load, out=np.zeros(len(net)), where=total_load > 0)
    return Dispatch(net, np.clip(share, 0, _MOST_LOSSES) * load)


def slack_is_dwarfed(equations: Equations) -> bool:
    net, losses = dispatch(equations)
    ranks = equations.ranks
    return bool(ranks.sum(losses.sum()) > _DWARFED * ranks.max(net.max(initial=0.0)))


def balanced_steps(system: System, x: Floats, attempt: Attempt) -> None:
    """Newton steps on the system bordered by each island's error in its losses."""
    equations = system.equations
    net, losses = dispatch(equations)
    slack = equations.fixed[:, 0]
    shunts = equations.grid.total(equations.network.buses.gs) / equations.network.base_mva

    def excess(at: Floats) -> Floats:
        """What the island's slacks send beyond their schedule, at each of its nodes."""
        return _by_island(equations, slack * (equations.sent(at)[:, 0] - net - shunts))

    response, turn = None, np.inf
    while attempt.goes_on(f := system.residual(x)):
        if turn < _SAFE_TURN or attempt.steps == _MOST_STEPS:
            attempt.close("handed over")
            return
        system.linearize(x)
        step = -system.solve(f, _FORCING)
        now = excess(x)
        if response is None:
            spread = np.column_stack([losses * ~slack, np.zeros(len(net))])
            response = system.solve(spread.reshape(-1), _FORCING)
            probe = _PROBE / max(system.max_norm(response), 1.0)
            gain = (excess(x + probe * response) - now) / probe
        after = now + (excess(x + _PROBE * step) - now) / _PROBE
        error = np.divide(after, gain, out=np.zeros(len(net)), where=gain != 0)
        relief = np.repeat(error, 2) * response
        x += step - relief
        turn = system.max_norm(relief)


def _by_island(equations: Equations, values: Floats) -> Floats:
    """For each own node, the total over its island."""
    grid = equations.grid
    island = grid.part.topology.island[grid.bus]
    totals = np.bincount(island, values, grid.part.outline.islands).astype(np.float64)
    return grid.ranks.sum(totals)[island]
