"""The user's quantities and parameters as partial derivatives on a rank's part, in their units."""

import numpy as np

from nks.grid.located import Indices, Located
from nks.grid.part import BRANCHES, BUSES
from nks.model.admittance import closed_branches
from nks.model.indices import ANGLE, FROM, MAGNITUDE, RATIO, SHIFT, TO, P, Q
from nks.model.partials import BALANCE, PART, STATE, Flows, Partials
from nks.powerflow.state import State

VOLTAGES = {"vm_pu": MAGNITUDE, "va_deg": ANGLE}
FLOWS = {"pf_mw": (FROM, P), "qf_mvar": (FROM, Q), "pt_mw": (TO, P), "qt_mvar": (TO, Q)}
LOSSES = {"losses_mw": P, "losses_mvar": Q}
INJECTIONS = {"p_mw": P, "q_mvar": Q}
TAPS = {"ratio": (RATIO, 1.0), "shift_deg": (SHIFT, np.radians(1))}
SET_POINT = "vg_pu"


def gradients(state: State, of: str, rows: Indices) -> list[Partials]:
    """Of the quantities at these rows of the whole network's buses or branches."""
    grid, mva = state.system.grid, state.p.network.base_mva
    if of in VOLTAGES:
        items, buses = _own_buses(state, rows)
        unit = grid.gain[buses] if VOLTAGES[of] == MAGNITUDE else np.degrees(1)
        return [Partials(items, STATE, grid.node[buses], VOLTAGES[of], unit)]
    if of in FLOWS:
        (items, flows), (end, power) = _flows(state, rows, own=True), FLOWS[of]
        return flows.gradient(items, end, mva * PART[power])
    items, flows = _flows(state, grid.part.rows.branches, own=True)
    weight = mva * PART[LOSSES[of]]
    return [each for end in (FROM, TO) for each in flows.gradient(0 * items, end, weight)]


def causes(state: State, to: str, rows: Indices) -> list[Partials]:
    """Of the parameters, likewise."""
    if to in TAPS:
        items, flows = _flows(state, rows, own=False)
        return flows.causes(items, *TAPS[to])
    grid, (items, buses) = state.system.grid, _own_buses(state, rows)
    if to == SET_POINT:
        return [Partials(items, STATE, grid.node[buses], MAGNITUDE, 1 / grid.gain[buses])]
    mva = state.p.network.base_mva
    return [Partials(items, BALANCE, grid.node[buses], INJECTIONS[to], -1 / mva)]


def _own_buses(state: State, rows: Indices) -> tuple[Indices, Indices]:
    at = Located(state.system.grid, BUSES, rows)
    kept = state.system.grid.supplied[at.rows]
    return at.items[kept], at.rows[kept]


def _flows(state: State, rows: Indices, own: bool) -> tuple[Indices, Flows]:
    """The closed branches among these that the part has, or only those that it answers for."""
    grid, branches = state.system.grid, state.p.network.branches
    at = Located(grid, BRANCHES, rows)
    kept = closed_branches(grid, branches)[at.rows] & (at.own | (not own))
    return at.items[kept], Flows(grid, branches, state.nodes, at.rows[kept])
