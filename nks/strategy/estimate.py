"""A start that needs no stored voltages: DC angles and the no-load magnitudes.

The two linear problems are the two diagonal halves of one block system, so the solver's own
preconditioner solves them together, on any number of ranks.
"""

import dataclasses

import numpy as np

from nks.grid.topology import joins
from nks.methods.system import System
from nks.model.admittance import assemble, between_nodes, closed_branches
from nks.strategy.balance import dispatch
from nks_cases.table import Floats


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
    net, losses = dispatch(equations)  # left to the slack, the losses would overload its branches
    b[:, 0] += net - losses
    b[:, 0] += grid.total(pushed, branches.from_bus[shifted])
    b[:, 0] -= grid.total(pushed, branches.to_bus[shifted])

    b[equations.fixed] = 0
    values[np.repeat(equations.fixed, np.diff(grid.pattern.indptr), axis=0)] = 0
    values[grid.pattern.diagonal] += equations.fixed[:, :, None] * np.eye(2)
    system.engine.matrix_changed()
    return flat + system.solve(b.reshape(-1), rtol=1e-5)
