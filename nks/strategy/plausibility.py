"""Cheap signs that a solution is not the one at which the grid operates.

A sign is a reason to check, not a verdict: a stressed grid shows some of them too.
"""

import math

import numpy as np

from nks.engines.base import Breakdown
from nks.jit import kernel
from nks.methods.system import System
from nks.model.admittance import between_nodes
from nks.model.equations import Equations
from nks_cases.table import Flags, Floats, Rows

#: Beyond the first of each pair the sensitivities are checked; beyond the second there is doubt.
_LOW_VOLTAGE = (0.75, 0.5)
_WIDE_ANGLE = (math.radians(45), math.radians(80))
#: Near a series resonance there are further solutions, with voltages that are too high.
_HIGH_VOLTAGE = 1.4
#: Injections move some buses the wrong way even at a sound solution, but not by this share.
_CONTRARY = 0.2


def doubt(
    system: System, x: Floats, trusted_start: Floats | None, direct: bool = True
) -> str | None:
    """What is odd about a solution, if anything. Collective.

    Newton's method stays on the operating branch when it comes `direct` from the estimate or from
    stored voltages that fit, so there the check costs one pass over the branches. Such a start may
    also hold angles that are wrapped to ±180°.
    """
    equations = system.equations
    angle, turns = _branch_angles(equations, x, trusted_start)
    # A start that is already a solution may be the wrong one, however well it fits.
    stepped = trusted_start is not None and not np.array_equal(x, trusted_start)
    own = -x[1::2].min(initial=1.0), x[1::2].max(initial=1.0), angle, turns, stepped
    negated_lowest, highest, angle, turns, stepped = system.ranks.max(own)
    lowest = -negated_lowest
    if lowest < _LOW_VOLTAGE[1] or highest > _HIGH_VOLTAGE:
        return f"a voltage of {lowest if lowest < _LOW_VOLTAGE[1] else highest:.3f} pu"
    if angle > _WIDE_ANGLE[1]:
        return f"{math.degrees(angle):.0f}° across a branch"
    if turns:
        return "angles that wrap around by 360°"
    calm = lowest > _LOW_VOLTAGE[0] and angle < _WIDE_ANGLE[0]
    if calm and stepped and direct and not _unexplained_pivots(system):
        return None
    return _contrary_sensitivity(system, x)


def _unexplained_pivots(system: System) -> bool:
    """Each nose that a state lies beyond turns a pivot, but so may each negative reactance."""
    if not (negative := system.engine.negative_pivots()):
        return False
    equations = system.equations
    reported = equations.grid.part.reported()[2]
    return negative > system.ranks.sum(np.count_nonzero(equations.network.branches.x[reported] < 0))


def _contrary_sensitivity(system: System, x: Floats) -> str | None:
    """Past a nose, more Mvar lower the voltages, or more MW the angles."""
    free = ~system.equations.fixed
    system.linearize(x)
    for value, sign in ((1, "voltages that fall"), (0, "angles that fall")):
        b = np.zeros_like(free, float)
        b[:, value] = free[:, value]
        try:
            response = system.solve(b.reshape(-1), rtol=1e-4)[value::2]
        except Breakdown:
            return "a singular Jacobian"
        extremes = response.max(initial=0.0), -response.min(initial=0.0)
        rise, fall = system.ranks.max(extremes)
        if fall > _CONTRARY * rise:
            return f"{sign} as power is injected"
    return None


def _branch_angles(equations: Equations, x: Floats, start: Floats | None) -> tuple[float, int]:
    grid = equations.grid
    branches = between_nodes(grid, equations.network.branches)
    now = grid.halo.extended(x.reshape(-1, 2))
    before = now[:0] if start is None else grid.halo.extended(start.reshape(-1, 2))
    ends = branches.from_bus, branches.to_bus, branches.in_service
    return _widest(grid.node, *ends, branches.shift, now, before)


@kernel
def _widest(
    node: Rows,
    from_bus: Rows,
    to_bus: Rows,
    in_service: Flags,
    shift: Floats,
    now: Floats,
    before: Floats,
) -> tuple[float, int]:
    """The widest angle across a series impedance, and how many have gained whole turns."""
    widest, wrapped = 0.0, 0
    for k in range(len(shift)):
        f, t = node[from_bus[k]], node[to_bus[k]]
        if in_service[k] and f >= 0 and t >= 0:
            angle = now[f, 0] - now[t, 0] - math.radians(shift[k])
            if abs(angle) > math.pi:
                was = before[f, 0] - before[t, 0] - math.radians(shift[k]) if len(before) else 0.0
                wrapped += abs(angle - was) > math.pi
                angle -= 2 * math.pi * np.rint(angle / (2 * math.pi))
            widest = max(widest, abs(angle))
    return widest, wrapped
