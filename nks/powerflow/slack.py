"""The slack of a grid that is far larger than the slack's own branches can serve.

All the losses that the dispatch does not cover come from the slack. On a million buses, the error
that one Newton step makes in them is more than the slack's branches can carry. So is the change
that a small injection at every bus makes. In both cases the cure is a distributed slack: one more
unknown for each island, which spreads the difference over its buses, and one more equation, which
holds the slack's power.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from nks.grid.demand import nominal_mw
from nks.linear.matrix import Matrix
from nks.model.indices import ANGLE, ANGLES, P
from nks.nonlinear.bordered import border_step
from nks.nonlinear.system import System
from nks_cases.table import Floats

#: A surplus above this share of an island's load is no estimate of its losses, but a stale
#: schedule of the slack or a true export to it.
_MOST_LOSSES = 0.15
#: A turn of the angles (radians) over which the equations are still as good as linear.
_SAFE_TURN = 0.05
#: Any smooth pattern of load will do to spread the error, so it need not be solved for closely.
_SPREAD_RTOL = 1e-2


class Dispatch(NamedTuple):
    """Scheduled active power at 1 pu, in per unit."""

    #: For each own node.
    net: Floats
    #: The island's surplus, taken as its losses and spread over its loads. Where the dispatch
    #: falls short the slack really does supply the rest, and nothing is spread.
    losses: Floats


def dispatch(system: System) -> Dispatch:
    grid, p, buses = system.grid, system.p, system.p.network.buses
    nominal = np.tile([0.0, 1.0], grid.size)
    net = system.equations.injection(nominal, p)[:, P] - grid.total(buses.gs) / p.network.base_mva
    load = np.maximum(grid.total(nominal_mw(buses)), 0) * (p.loading / p.network.base_mva)
    surplus, total_load = grid.by_island(net), grid.by_island(load)
    share = np.divide(surplus, total_load, out=np.zeros(len(surplus)), where=total_load > 0)
    return Dispatch(net, np.clip(share, 0, _MOST_LOSSES)[grid.island] * load)


class SlackPower:
    """The active power that each island's slack buses give beyond their schedule, near x."""

    def __init__(self, system: System, x: Floats) -> None:
        self._system, self._x = system, x
        self._nodes = np.flatnonzero(system.p.fixed[:, ANGLE])

    def excess(self) -> Floats:
        balance = self._system.equations.balance(self._x, self._system.p)
        return self._system.grid.by_island(balance[self._nodes, P], self._nodes)

    def change(self, dx: Floats) -> Floats:
        """To first order."""
        rows = self._gradient.multiply(dx).reshape(-1, 2)
        return self._system.grid.by_island(rows[:, P], self._nodes)

    def relief(self, correction: Floats, response: Floats, excess: Floats | float) -> Floats:
        """What to take from a correction so that x − correction removes just this excess.

        It is a multiple, for each island, of the `response` to an injection spread over it.
        """
        multiples = border_step(correction, response, self.change, 0.0, excess)
        return np.repeat(multiples[self._system.grid.island], 2) * response

    @cached_property
    def _gradient(self) -> Matrix:
        return self._system.equations.balance_jacobian(self._x, self._system.p, self._nodes)


class DistributedSlack:
    """A safeguard on Newton's steps: the slack takes up only what two steps in a row agree on.

    A step that would turn the grid by more than `_SAFE_TURN` is taken on the bordered system

        J d + ν w = f,    P_slack(x − d) = its schedule

    where w spreads the losses over the loads. Once ν has settled, it is the true shortfall of the
    dispatch and no longer an error, and ordinary steps hand it to the slack.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        self._relief: Floats | None = None
        #: The losses over the dispatch's surplus, once that has settled.
        self.coverage: float | None = None

    def __call__(self, x: Floats, correction: Floats) -> str | None:
        system, ranks = self._system, self._system.ranks
        if self.coverage is not None or ranks.max_norm(correction[ANGLES]) <= _SAFE_TURN:
            return None
        if not (surplus := self._surplus):
            return None
        slack = SlackPower(system, x)
        response = system.solve(self._spread, _SPREAD_RTOL)
        excess = slack.excess() + self._unspread
        last, self._relief = self._relief, slack.relief(correction, response, excess)
        if ranks.max_norm(self._relief) <= _SAFE_TURN:
            return None
        if last is not None and ranks.max_norm(self._relief - last) <= _SAFE_TURN:
            self.coverage = 1 + float(np.sum(excess - slack.change(correction))) / surplus
            return None
        correction -= self._relief
        return "distributed-slack"

    @cached_property
    def _dispatch(self) -> Dispatch:
        return dispatch(self._system)

    @cached_property
    def _unspread(self) -> Floats:
        """Each island's surplus beyond its likely losses, which is left to its slack."""
        return self._system.grid.by_island(self._dispatch.net - self._dispatch.losses)

    @cached_property
    def _spread(self) -> Floats:
        spread = np.zeros(self._system.p.fixed.shape)
        spread[:, P] = self._dispatch.losses * ~self._system.p.fixed[:, ANGLE]
        return spread.reshape(-1)

    @cached_property
    def _surplus(self) -> float:
        return float(self._system.ranks.sum(self._spread.sum()))
