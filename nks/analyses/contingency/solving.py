"""The state of a grid after one outage: on the base case's nodes if it can be, or else anew."""

from typing import NamedTuple

import numpy as np

from nks.analyses.contingency.bridges import Bridges
from nks.analyses.contingency.equations import BranchOutages
from nks.case import PreparedCase
from nks.grid.topology import Topology, joins
from nks.model.admittance import Phasors, closed_branches
from nks.model.flows import branch_flows
from nks.model.parameters import edited
from nks.model.solution import evaluate
from nks.nonlinear.broyden import broyden
from nks.nonlinear.embedded import EmbeddedEngine
from nks.nonlinear.system import System
from nks.options import Options
from nks.parallel import Ranks
from nks.powerflow import starts
from nks.powerflow.check import suspicion
from nks.powerflow.outcome import SOLVED
from nks.result import Result
from nks_cases.network import PV, SLACK, Network
from nks_cases.table import Floats, Rows


class State(NamedTuple):
    """Unless the status is "solved", voltages and flows are NaN."""

    status: str
    #: The buses that lose supply, and the one that takes over as a slack, if any.
    lost: Rows
    slack: Rows
    #: For each bus; NaN without supply.
    vm: Floats
    #: The MVA into each branch at its two ends.
    flows: Phasors
    loadability: float | None = None
    #: What the solver warned of, beyond the base case and the islands.
    warnings: tuple[str, ...] = ()


def solve_anew(
    network: Network, branch: int, base: Result, before: Topology, options: Options
) -> State:
    """By the ordinary solver, with its controls and all its fallbacks, from the base voltages."""
    in_service = network.branches.in_service.copy()
    in_service[branch] = False
    outaged = edited(network, branches={"in_service": in_service})
    with PreparedCase(outaged, options, Ranks()) as case:
        record, part = case.solve(base), case.system.grid.part
    result = Result(record)
    after, known = part.topology, base.warnings + part.outline.warnings
    return State(
        result.status,
        part.rows.buses[(after.leader < 0) & (before.leader >= 0)],
        part.rows.buses[(after.kind == SLACK) & (before.kind != SLACK)],
        result.vm_pu,
        record.solution.flows,
        result.loadability,
        tuple(warning for warning in result.warnings if warning not in known),
    )


class OutageSolver:
    """Solves outages with the base case's ordering and pattern, from its solution."""

    def __init__(self, system: System, base: Result) -> None:
        grid, equations = system.grid, system.equations
        network, topology = grid.part.network, grid.part.topology
        self._system = System(equations, system.p, EmbeddedEngine(equations), system.log)
        self._outages, turn = (
            BranchOutages(grid, system.p),
            np.angle(topology.filled("factor"), True),
        )
        self._start = starts.given(system, base.vm_pu / grid.gain, base.va_deg - turn)
        self._node, self._kind = grid.node, topology.kind

        branches, units = network.branches, network.units
        self._closed = closed_branches(grid, branches)
        self._joins = self._closed & joins(branches)
        self._rated_joins = (self._joins & (branches.rate_a > 0)).any()
        slacks = np.flatnonzero(self._kind == SLACK)
        self._bridges = Bridges(len(topology), branches, self._closed, slacks)
        able = units.in_service & units.filled("regulates") & ~units.filled("converter")
        self._sources = np.isin(grid.part.rows.buses, units.bus[able & (units.vg > 0)])

    def solve(self, branch: int) -> State | None:
        """None if the outage changes nodes or set points, or leaves doubt about its solution."""
        if self._joins[branch] or (split := self._split(branch)) is None:
            return None
        (lost, slack), x = split, self._start.copy()
        p = self._outages.without(branch, self._node[np.concatenate(split)], x)
        system = self._system.at(p)
        with np.errstate(all="ignore"):  # divergence shows in the mismatch
            if not broyden(system, x) or suspicion(system, x, self._start):
                return None

        vm, v = self._outages.voltages(x)
        closed = self._closed.copy()
        closed[branch] = False
        if len(lost):
            vm[lost] = np.nan
            closed &= ~np.isnan(vm)[p.network.branches.from_bus]
        if self._rated_joins:  # their flows follow only from the balance of every bus
            flows = evaluate(system.equations, x, p)[0].flows * closed[:, None]
        else:
            flows = branch_flows(p.network, closed, v)
        return State(SOLVED, lost, slack, vm, flows)

    def _split(self, branch: int) -> tuple[Rows, Rows] | None:
        """The buses that lose supply and the new slack, as `topology.analyse` would find them.

        None if that slack is not simply a PV bus that is alone in its node.
        """
        cut_off = self._bridges.cut_off(branch)
        none = cut_off[:0]
        if not len(cut_off) or (self._kind[cut_off] == SLACK).any():
            return none, none
        sources = cut_off[self._sources[cut_off]]
        if not len(sources):
            return np.sort(cut_off), none
        slack = np.sort(sources[self._kind[sources] == PV])[:1]
        alone = len(slack) and np.count_nonzero(self._node[cut_off] == self._node[slack]) == 1
        return (none, slack) if alone else None
