"""Electrical nodes, islands and slack buses of a whole network."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nks.errors import InputError
from nks.grid.demand import nominal_mw
from nks.jit import kernel
from nks.wording import SHOWN, counted, listed
from nks_cases.network import ISOLATED, PQ, PV, SLACK, Branches, Network, Units
from nks_cases.table import Flags, Floats, Ints, Rows, Table, column, optional

#: A branch with no more impedance than this (pu) joins its buses. Its voltage drop is far below
#: any tolerance, and its admittance would drown the mismatch in round-off.
NEGLIGIBLE_IMPEDANCE = 1e-10


@dataclass(kw_only=True, eq=False, repr=False)
class Topology(Table):
    """A row for each bus. Buses joined by zero impedance form one node."""

    #: The row of the node's first bus in the whole network; −1 without supply.
    leader: Rows = column(np.int32)
    #: The bus type in force.
    kind: NDArray[np.int8] = column(np.int8)
    #: Counts the islands that have a source; −1 in the others.
    island: Rows = column(np.int32)
    #: The angle of the island's first slack, in radians.
    reference: Floats = column()
    #: The bus's voltage over its leader's, which differ behind an ideal transformer.
    factor: NDArray[np.complex128] | None = optional(np.complex128, 1.0)


def joins(branches: Branches) -> Flags:
    """Which branches have zero impedance."""
    return branches.r**2 + branches.x**2 <= NEGLIGIBLE_IMPEDANCE**2


def complex_ratios(branches: Branches) -> NDArray[np.complex128]:
    ratio = np.where(branches.ratio == 0, 1.0, branches.ratio)
    return ratio * np.exp(1j * np.radians(branches.shift))


def analyse(network: Network) -> tuple[Topology, list[str]]:
    """The topology, and warnings of what has no supply and of slacks that had to be chosen."""
    buses, branches = network.buses, network.branches
    connected = buses.type != ISOLATED
    closed = branches.in_service
    if not connected.all():
        closed = closed & connected[branches.from_bus] & connected[branches.to_bus]
    first = components(len(buses), branches.from_bus, branches.to_bus, closed)
    kind, warnings = _bus_types(network, first)

    slacks = np.flatnonzero(kind == SLACK)
    if len(slacks) == 0:
        raise InputError("no running unit can hold a voltage, so nothing has supply", network.name)
    supplied, leading = np.unique(first[slacks], return_index=True)
    island = np.full(len(buses), -1, np.int32)
    island[supplied] = np.arange(len(supplied))
    island = island[first]
    dead = island < 0
    kind[dead] = ISOLATED
    warnings += _without_supply(network, first, dead)

    joining = closed & joins(branches)
    leader = components(len(buses), branches.from_bus, branches.to_bus, joining)
    factor = _factors(network, joining & ~dead[branches.from_bus]) if joining.any() else None
    leader[dead] = -1
    reference = np.radians(np.nan_to_num(buses.va[slacks[leading]], posinf=0, neginf=0))[island]
    topology = Topology(leader=leader, kind=kind, island=island, reference=reference, factor=factor)
    return topology, warnings


def running_types(types: NDArray[np.int8], units: Units) -> tuple[NDArray[np.int8], Ints]:
    """MATPOWER's rule: a bus holds its voltage only with a running generator.

    Gives the bus types in force, and the generators that could be a slack.
    """
    holding = units.in_service & units.filled("regulates") & (types[units.bus] != ISOLATED)
    sources = np.flatnonzero(holding & ~units.filled("converter"))
    kind = np.full(len(types), PQ, np.int8)
    kind[units.bus[holding]] = np.minimum(types[units.bus[holding]], PV)
    kind[units.bus[sources]] = types[units.bus[sources]]
    return kind, sources


def _bus_types(network: Network, first: Rows) -> tuple[NDArray[np.int8], list[str]]:
    """The types in force, with a slack for every island that has a source."""
    buses, units = network.buses, network.units
    kind, sources = running_types(buses.type, units)

    has_slack = np.zeros(len(buses), bool)
    has_slack[first[kind == SLACK]] = True
    lost = buses.number[(buses.type == SLACK) & (kind != SLACK)]
    warnings = []
    if len(lost):
        warnings.append(f"No unit is running on slack bus {listed(lost, len(lost))}.")

    # The first PV bus takes over; in an island without one, the bus of the largest unit.
    spare = sources[~has_slack[first[units.bus[sources]]] & (units.vg[sources] > 0)]
    if len(spare):
        at = units.bus[spare]
        at = at[np.lexsort((np.where(kind[at] == PV, at, -units.pmax[spare]), kind[at] != PV))]
        chosen = np.sort(at[np.unique(first[at], return_index=True)[1]])
        kind[chosen] = SLACK
        warnings.append(
            f"Bus {listed(buses.number[chosen], len(chosen))} takes over as the slack of an "
            "island that had none."
        )
    return kind, warnings


def _without_supply(network: Network, first: Rows, dead: Flags) -> list[str]:
    if not dead.any():
        return []
    buses = network.buses
    rows = np.flatnonzero(dead)
    lost = buses.take(rows)
    load = np.nan_to_num(nominal_mw(lost), posinf=0, neginf=0)
    labels, island = np.unique(first[rows], return_inverse=True)
    island_load = np.bincount(island, load)
    largest = np.argsort(-np.abs(island_load), kind="stable")[:SHOWN]
    islands = [
        f"[bus {listed(lost.number[island == k], int((island == k).sum()))}: "
        f"{island_load[k]:,.6g} MW]"
        for k in largest
    ]
    return [
        f"No supply at {counted(len(rows), 'bus')} with {load.sum():,.6g} MW of load, in "
        f"{counted(len(labels), 'island')} without a source: {listed(islands, len(labels))}."
    ]


def _factors(network: Network, joining: Flags) -> NDArray[np.complex128] | None:
    """Carry the ratios of zero-impedance transformers out from each node's leader."""
    ideal = network.branches.take(joining)
    ratio = complex_ratios(ideal)
    if (ratio == 1).all():
        return None
    n, f, t = len(network.buses), ideal.from_bus, ideal.to_bus
    leader = components(n, f, t, ideal.in_service)
    factor = np.where(leader == np.arange(n), 1 + 0j, np.nan)
    while np.isnan(factor[f] + factor[t]).any():
        for near, far, step in ((f, t, 1 / ratio), (t, f, ratio)):
            reached = np.isnan(factor[far]) & ~np.isnan(factor[near])
            factor[far[reached]] = (factor[near] * step)[reached]
    clash = np.flatnonzero(np.abs(factor[f] / ratio - factor[t]) > 1e-9)
    if len(clash):
        ends = network.buses.number[[f[clash[0]], t[clash[0]]]]
        raise InputError(
            f"branch {ends[0]}-{ends[1]} closes a loop of zero impedance whose ratios disagree, "
            "so its current would be infinite",
            network.name,
        )
    return factor


@kernel
def components(n: int, u: Rows, v: Rows, closed: Flags) -> Rows:
    """The lowest vertex that each vertex reaches through the closed edges."""
    root = np.arange(n, dtype=np.int32)
    for k in range(len(u)):
        if closed[k]:
            a, b = u[k], v[k]
            while root[a] != a:
                root[a] = root[root[a]]
                a = root[a]
            while root[b] != b:
                root[b] = root[root[b]]
                b = root[b]
            root[max(a, b)] = min(a, b)
    for i in range(n):
        root[i] = root[root[i]]
    return root
