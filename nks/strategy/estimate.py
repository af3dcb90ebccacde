"""A start that needs no stored voltages: DC angles and the no-load magnitudes.

The two linear problems are the two diagonal halves of one block system, so the solver's own
preconditioner solves them together, on any number of ranks.
"""

import dataclasses

import numpy as np

from nks.grid.topology import joins
from nks.methods.system import System
from nks.model.admittance import assemble, between_nodes, closed_branches
from nks.model.equations import Equations
from nks_cases.table import Floats

#: A surplus above this share of an island's load is no estimate of its losses.
_MOST_LOSSES = 0.15


def estimate(system: System, flat: Floats) -> Floats:
    """Raises Breakdown if the linear solve fails."""
    equations = system.equations
    grid, values = equations.grid, equations.matrix.values
    branches = between_nodes(grid, equations.network.branches)
    closed = closed_branches(grid, branches) & ~joins(branches)
    impedance, none = np.hypot(branches.r, branches.x), np.zeros(len(branches))
    plain = dataclasses.replace(branches, x=none, b=none, shift=none, in_service=closed)

    ratio = np.where(branches.ratio == 0, 1.0, branches.ratio)
    reactance = np.where(branches.x < -abs(branches.r), -impedance, impedance) * ratio
    values[:] = 0
    values[:, 0, 0] = assemble(grid, dataclasses.replace(plain, r=reactance, ratio=none)).real
    values[:, 1, 1] = assemble(grid, dataclasses.replace(plain, r=impedance)).real

    shifted = np.flatnonzero(closed & (branches.shift != 0))
    pushed = np.radians(branches.shift[shifted]) / reactance[shifted]
    b = -system.multiply(flat).reshape(-1, 2)
    b[:, 0] += _active_injections(equations)
    b[:, 0] += grid.total(pushed, branches.from_bus[shifted])
    b[:, 0] -= grid.total(pushed, branches.to_bus[shifted])

    b[equations.fixed] = 0
    values[np.repeat(equations.fixed, np.diff(grid.pattern.indptr), axis=0)] = 0
    values[grid.pattern.diagonal] += equations.fixed[:, :, None] * np.eye(2)
    system.engine.matrix_changed()
    return flat + system.solve(b.reshape(-1), rtol=1e-6)


def _active_injections(equations: Equations) -> Floats:
    """Each node's net MW in per unit, with each island's surplus taken as losses at its loads.

    Left to the slack, the losses would all flow through its few branches. Where the dispatch
    falls short, the slack really does supply the rest, and nothing is spread.
    """
    grid, network, scale = equations.grid, equations.network, equations.scale
    buses, units = network.buses, network.units
    demand = buses.pd + buses.filled("pd_current") + buses.filled("pd_admittance")
    output = np.where(units.in_service, units.pg, 0.0)
    output *= np.where(units.filled("converter"), 1.0, scale)
    net = grid.total(output, units.bus) - grid.total(scale * demand + buses.gs)
    load = np.maximum(grid.total(scale * demand), 0)

    island, islands = grid.part.topology.island[grid.bus], grid.part.outline.islands
    totals = np.array([np.bincount(island, values, islands) for values in (net, load)], float)
    surplus, total_load = grid.ranks.sum(totals)
    share = np.divide(surplus, total_load, out=np.zeros(islands), where=total_load > 0)
    return (net - np.clip(share, 0, _MOST_LOSSES)[island] * load) / network.base_mva
