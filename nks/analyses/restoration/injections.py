"""Which buses may change their injection, and how a change enters the case."""

import numbers
from collections.abc import Iterable

import numpy as np

from nks.errors import InputError
from nks.grid.demand import load_columns
from nks.grid.subnetwork import Subnetwork
from nks.model.parameters import edited
from nks.wording import listed
from nks_cases import Network
from nks_cases.table import Flags, Floats, Rows


def named_buses(network: Network, keep: int | Iterable[int]) -> Flags:
    """Mark the buses with these numbers."""
    wanted = list(keep) if isinstance(keep, Iterable) and not isinstance(keep, str) else [keep]
    for number in wanted:
        if isinstance(number, bool) or not isinstance(number, numbers.Integral):
            raise InputError(f"keep takes bus numbers, not {number!r}")
    if unknown := sorted(set(wanted).difference(network.buses.number.tolist())):
        raise InputError(f"there is no bus {listed(unknown, len(unknown))} to keep", network.name)
    return np.isin(network.buses.number, np.array(wanted, np.int64))


def adjustable_buses(grid: Subnetwork, network: Network, named: Flags) -> Rows:
    """For each node the bus that takes its change, or −1 if the node must stay balanced.

    Of joined buses it is the one with the most load and generation that is not to be kept.
    """
    running = network.units.take(network.units.in_service)
    size = _load(network) + np.bincount(running.bus, abs(running.pg), len(named))
    injects = size > 0
    injects[running.bus] = True
    able = np.flatnonzero(injects & ~named & grid.supplied)
    able = able[np.argsort(-size[able], kind="stable")]
    nodes, first = np.unique(grid.node[able], return_index=True)
    bus = np.full(grid.size, -1, np.int32)
    bus[nodes] = able[first]
    return bus


def with_changes(network: Network, changes: Floats) -> Network:
    """The case with a row (MW, Mvar) added to each bus's net injection.

    The MW go to the bus's largest generator if they are negative or there is no load to shed.
    All else comes off the constant-power load.
    """
    buses, units, (p, q) = network.buses, network.units, changes.T
    able = np.flatnonzero(units.in_service & ~units.filled("converter"))
    able = able[((p < 0) | (_load(network) == 0))[units.bus[able]]]
    able = able[np.argsort(-units.pg[able], kind="stable")]
    at, first = np.unique(units.bus[able], return_index=True)
    pg, shed = units.pg.copy(), p.copy()
    pg[able[first]] += p[at]
    shed[at] = 0
    return edited(network, buses={"pd": buses.pd - shed, "qd": buses.qd - q}, units={"pg": pg})


def _load(network: Network) -> Floats:
    """Zero at a bus without load of any kind."""
    return np.sum([abs(load) for load in load_columns(network.buses).values()], axis=0)
