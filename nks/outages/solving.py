"""The state of a grid after one outage: on the base case's nodes if it can be, or else anew."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from nks.engines.base import Breakdown
from nks.engines.embedded import EmbeddedEngine
from nks.grid.subnetwork import Subnetwork
from nks.grid.topology import Topology, joins
from nks.methods.system import System
from nks.model.admittance import Phasors, closed_branches
from nks.model.equations import edited
from nks.model.flows import branch_flows
from nks.options import Options
from nks.outages.bridges import Bridges
from nks.outages.equations import OutagedEquations
from nks.parallel import Ranks
from nks.results.result import Result, solution_of
from nks.results.solution import evaluate
from nks.solver import Solver, system_of
from nks.strategy.ladder import SOLVED
from nks.strategy.plausibility import doubt
from nks_cases.network import PV, SLACK, Network
from nks_cases.table import Floats, Rows

_MOST_STEPS, _MOST_FACTORIZATIONS = 30, 6
#: The factors are kept while each step cuts the mismatch to this share.
_CONTRACTION = 0.3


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
    network: Network, branch: int, base: Result, before: Topology, options: dict[str, Any]
) -> State:
    """By the ordinary solver, with its controls and all its fallbacks, from the base voltages."""
    in_service = network.branches.in_service.copy()
    in_service[branch] = False
    outaged = edited(network, branches={"in_service": in_service})
    with Solver(outaged, comm=Ranks(), **options) as solver:
        result, part = solver.solve(base, check=False), system_of(solver).equations.grid.part
    after, known = part.topology, base.warnings + part.outline.warnings
    return State(
        result.status,
        part.rows.buses[(after.leader < 0) & (before.leader >= 0)],
        part.rows.buses[(after.kind == SLACK) & (before.kind != SLACK)],
        result.vm_pu,
        solution_of(result).flows,
        result.loadability,
        tuple(warning for warning in result.warnings if warning not in known),
    )


class OutageSolver:
    """Solves outages with the base case's ordering and pattern, from its solution."""

    def __init__(self, grid: Subnetwork, options: Options, base: Result) -> None:
        network, topology = grid.part.network, grid.part.topology
        self._equations = equations = OutagedEquations(grid, options.scale, options.tol, base)
        self._system = System(equations, EmbeddedEngine(equations), options)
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
        equations, x = self._equations, self._equations.start.copy()
        lost, slack = split
        equations.take_out(branch, self._node[np.concatenate(split)])
        with np.errstate(all="ignore"):  # divergence shows in the mismatch
            if not _broyden(self._system, x) or doubt(self._system, x, equations.start):
                return None

        vm, v = equations.voltages(x)
        closed = self._closed.copy()
        closed[branch] = False
        if len(lost):
            vm[lost] = np.nan
            closed &= ~np.isnan(vm)[equations.network.branches.from_bus]
        if self._rated_joins:  # their flows follow only from the balance of every bus
            flows = evaluate(equations, x)[0].flows * closed[:, None]
        else:
            flows = branch_flows(equations.network, closed, v)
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


def _broyden(system: System, x: Floats) -> bool:
    """Broyden's method in place, restarted with new factors when it slows. Says if it converged.

    The rank-one updates are never formed: the earlier steps are enough to apply them.
    """
    steps: list[tuple[Floats, float]] = []
    previous, factorizations = 0.0, 0
    for _ in range(_MOST_STEPS):
        f = system.residual(x)
        mismatch, converged = system.equations.size(f)
        if converged:
            return True
        if mismatch > _CONTRACTION * previous:
            if (factorizations := factorizations + 1) > _MOST_FACTORIZATIONS:
                break
            system.linearize(x)
            steps.clear()
        try:
            step = system.solve(f)
        except Breakdown:
            break
        for (earlier, square), (later, _) in pairwise(steps):
            step += later * (earlier @ step / square)
        if steps:
            last, square = steps[-1]
            step *= 1 / (1 - last @ step / square)
        steps.append((step, float(step @ step)))
        x -= step
        previous = mismatch
    return False
